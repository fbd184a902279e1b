"""Tables that can be read in two ways. Each refusal shows both, and the option that settles it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from daq.errors import InputError
from daq.files.heading import header_of
from daq.files.sheets import Sheet
from daq.files.structure import Record, Section

_CHANNEL = re.compile(r"0*[1-9][0-9]{0,3}")


def refuse_counter(body: Sequence[Record], sheet: Sheet) -> None:
    """Rows such as `1 138.5055` are numbers with grouped digits, unless the first group counts."""
    leads = [re.match(r"\s*([0-9]+) [0-9]", cells[0]) for _, cells in body]
    steps = {int(b[1]) - int(a[1]) for a, b in pairwise(leads) if a and b}
    if len(body) > 2 and len(steps) == 1 and min(steps) > 0:
        line, cells = body[0]
        raise InputError(
            f"{sheet.place(line)}: {cells[0]!r:.40} could be one number, or a count and a value; "
            "say --column 1 or --column 2"
        )


def refuse_channel_numbers(body: Sequence[Record], sheet: Sheet) -> None:
    """A first row such as `101,205`, over values that all have fractions, may be a header."""
    first, *below = ([cell.strip() for cell in cells if cell.strip()] for _, cells in body[:2])
    may_be_channels = len(set(first)) == len(first) > 1 and all(map(_CHANNEL.fullmatch, first))
    if may_be_channels and below and not any(map(str.isdecimal, below[0])):
        line = body[0][0]
        raise InputError(
            f"{sheet.place(line)}: {', '.join(first)!r:.60} could be the channels' numbers or the "
            f"first values; say --read-as header={line} or --read-as header=none"
        )


def two_tables(header: Record, rival: Section, delimiter: str, sheet: Sheet) -> InputError:
    other = header_of(rival, delimiter or ",") or rival.above[-1]
    first, second = header[0], other[0]
    shown = [", ".join(cells).strip(", ") for _, cells in (header, other)]
    return InputError(
        f"{sheet.place(first)}: there are two tables, under {shown[0]!r:.100} here and under "
        f"{shown[1]!r:.100} in line {second}; choose one with --read-as header={first} or "
        f"--read-as header={second}"
    )
