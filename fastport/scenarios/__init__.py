"""Scenario generators, moment matching, and the checks of scenarios."""
