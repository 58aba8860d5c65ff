"""Objectives, constraints and costs, each turned into its part of a program."""
