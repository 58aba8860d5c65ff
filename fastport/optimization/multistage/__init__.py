"""Optimisation over scenario trees."""
