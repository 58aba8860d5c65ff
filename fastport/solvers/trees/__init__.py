"""Convex programs on trees, and what solves them node by node."""
