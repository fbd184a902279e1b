"""Where results go: a folder for each audience, and beside them what they share."""
