"""Fuzzing of the parsers, outside CI: ``python -m tests.fuzz --help``."""
