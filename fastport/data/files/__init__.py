"""Parsing price files in vendors' formats. An ambiguous file is an error that names the option to set."""
