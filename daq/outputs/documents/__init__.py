"""Reports and plots, for printing and filing."""
