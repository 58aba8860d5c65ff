"""Many backtests at once."""
