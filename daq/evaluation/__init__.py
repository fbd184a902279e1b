"""The one source of results: plateaus, bath points and fits, from a record or a log."""
