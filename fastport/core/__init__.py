"""Errors, input checks, labels, dated values, seeds and threads, which every other folder uses."""
