"""Models of one series at a time: the GARCH family, ARMA, and those of arch."""
