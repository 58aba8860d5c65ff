"""Errors, input checks, labels and the forecast types."""
