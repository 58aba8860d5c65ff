"""Estimates that outliers cannot move, and the cleaning of returns that rests on them."""
