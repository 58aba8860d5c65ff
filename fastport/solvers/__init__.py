"""The `Program` type and what solves it. Knows no finance."""
