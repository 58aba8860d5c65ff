"""The formulation of a problem: its variables, parameters, terms and named rows."""
