"""Tuovila's (2016) economic model: asset classes whose returns follow from market invariants."""
