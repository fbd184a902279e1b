"""Pure: raw samples and their settings in, a reading with its budget out."""
