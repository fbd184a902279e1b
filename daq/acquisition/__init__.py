"""The measuring sequence, its supervision, and the reduction of samples to readings."""
