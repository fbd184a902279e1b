"""From measured points to coefficients, their uncertainty, and the choice of an equation."""
