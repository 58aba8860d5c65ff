"""Models: each is fitted to past returns, and the fit forecasts."""
