"""Risk measures: their value, who contributes to it, and their part of a program."""
