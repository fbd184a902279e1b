"""Tables of readings and points, for spreadsheets and databases."""
