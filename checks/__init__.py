"""Checks against other programs, too slow for the test suite."""
