"""Strategies, the run through time, and its result."""
