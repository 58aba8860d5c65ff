"""Files, samples, returns and calendars."""
