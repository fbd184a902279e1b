"""Asking the instruments: the measuring sequence, its supervision, and first contact."""
