"""Oracles, twins and generators that several test modules share."""
