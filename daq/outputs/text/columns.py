"""Tables as plain text, which print and pipe as they look."""

import math
from collections.abc import Iterable, Sequence


def aligned(rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> str:
    """The rows, with the columns in `left` flush left and the others flush right."""
    table = list(rows)
    widths = widths_of(table)
    return "\n".join(padded(row, widths, left) for row in table)


def widths_of(rows: Iterable[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def padded(row: Sequence[str], widths: Sequence[int], left: Sequence[int] = ()) -> str:
    """One row of a table, for those that are too long to hold."""
    return "  ".join(
        cell.ljust(width) if i in left else cell.rjust(width)
        for i, (cell, width) in enumerate(zip(row, widths, strict=True))
    ).rstrip()


def figure(value: float | None, style: str, unknown: str = "-") -> str:
    return unknown if value is None else format(value, style)


def places_for(uncertainty: float | None, most: int) -> int:
    """The decimal places that show two digits of an uncertainty."""
    return min(most, max(0, 1 - math.floor(math.log10(uncertainty)))) if uncertainty else most
