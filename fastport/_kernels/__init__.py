"""Compiled kernels, built from ``csrc/``. Private: callers check values, kernels check shapes."""
