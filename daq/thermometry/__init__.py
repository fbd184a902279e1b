"""Scales, corrections, budgets and fits: pure functions on floats and arrays."""
