"""Conditional correlation models, DCC and CCC, on top of a volatility model for each asset."""
