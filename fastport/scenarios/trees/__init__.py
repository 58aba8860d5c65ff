"""Models whose forecast is a scenario tree."""
