"""Files as people have them. What can be read in two ways is an error that names the option to settle it."""
