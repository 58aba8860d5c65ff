"""Robust estimates of mean and covariance, and the cleaning of outliers that uses them."""
