"""Conditional correlations on top of univariate margins."""
