"""The record: raw samples, readings, events and the settings in force, in SQLite."""
