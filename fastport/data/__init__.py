"""Files, samples and returns."""
