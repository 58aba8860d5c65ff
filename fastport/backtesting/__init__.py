"""Backtests and live runs: strategies, the engine that runs them, and results."""
