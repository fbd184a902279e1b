"""Cells that are safe to open in a spreadsheet."""

from daq.files.text import looks_like_formula


def safe_cell(text: str) -> str:
    """`text`, behind an apostrophe if it could run as a formula. The table reader undoes this."""
    return f"'{text}" if looks_like_formula(text) else text
