"""The tables in a file's first rows, found by where numbers stand, whatever they are called."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from daq.files.numbers import unit_in
from daq.files.text import BLANK, shape_of
from daq.files.times import is_time
from daq.files.units import is_unit

Record = tuple[int, list[str]]  # the line or row number, and the cells

# The kinds of cell. A word with digits, such as "5;25.1", hints at a wrong separator.
EMPTY, NUMBER, TIME, WORD, WITH_DIGITS = " ntwd"
_DATA = NUMBER + TIME


class Section(NamedTuple):
    """Rows of data that follow each other, and the other rows just above them."""

    above: list[Record]
    body: list[Record]

    @property
    def start(self) -> float:
        """The line of its first row of data."""
        return self.body[0][0] if self.body else float("inf")

    @property
    def kinds(self) -> str:
        """The kind of each cell in its usual row."""
        usual = Counter(kinds_of(cells) for _, cells in self.body).most_common(1)
        return usual[0][0] if usual else ""

    @property
    def places(self) -> list[int]:
        """Where its usual row has numbers and times."""
        return _places(self.kinds)

    @property
    def size(self) -> int:
        return len(self.body) * len(self.places)

    @property
    def is_headed(self) -> bool:
        """Whether a row of names stands over it, and no mere message or title."""
        places = self.places
        rows = (kinds_of(cells) for _, cells in self.above)
        return any(_heads(kinds, places) and len(kinds.replace(EMPTY, "")) > 1 for kinds in rows)


def kinds_of(cells: Sequence[str]) -> str:
    """A letter for each cell, up to the last one that is filled."""
    # Cells that differ only in their digits are of one kind, and ones make any date valid.
    return _kinds(shape_of("\x1f".join(cells)).replace("0", "1").replace("1W", "4W"))


def is_like(kinds: str, usual: str) -> bool:
    """Whether a row has numbers and times where the usual row has them, gaps apart."""
    padded = kinds.ljust(len(usual))
    return all(padded[place] in (usual[place], EMPTY) for place in _places(usual))


def has_data(cells: Sequence[str]) -> bool:
    return bool(_places(kinds_of(cells)))


def sections_of(head: Sequence[Record]) -> list[Section]:
    """The rows parted into sections. Titles and notes may make some of their own."""
    backwards: list[Section] = []
    below: list[str] = []  # the next row of data
    for record in reversed(head):
        if not (kinds := kinds_of(record[1])):
            continue
        is_data = bool(_places(kinds)) and not _labels(record[1], below)
        if not backwards or (is_data and backwards[-1].above):
            backwards.append(Section([], []))
        (backwards[-1].body if is_data else backwards[-1].above).append(record)
        below = record[1] if is_data else []
    return [Section(above[::-1], body[::-1]) for above, body in reversed(backwards)]


def joined(sections: Iterable[Section]) -> list[Section]:
    """The sections, with those joined that only a message or the same header again interrupts."""
    tables: list[Section] = []
    for section in sections:
        last = tables[-1] if tables else None
        if last and section.places == last.places:
            known = [cells for _, cells in last.above]
            if not section.is_headed or section.above[-1][1] in known:
                tables[-1] = Section(last.above, last.body + section.body)
                continue
        tables.append(section)
    return tables


def _places(kinds: str) -> list[int]:
    return [place for place, kind in enumerate(kinds) if kind in _DATA]


def _heads(kinds: str, places: list[int]) -> bool:
    return bool(places) and len(kinds) > places[-1] and all(kinds[p] not in _DATA for p in places)


def _labels(cells: Sequence[str], row_below: Sequence[str]) -> bool:
    """Whether a row with numbers is a header all the same, as `time,101,102` and `101,102` are."""
    kinds, below = kinds_of(cells), kinds_of(row_below)
    if len(cells) == len(row_below) > 1 and all(c.isdecimal() and len(c) < 5 for c in cells):
        is_counting = all(int(cell) == n for n, cell in enumerate(cells, int(cells[0])))
        return is_counting and not any(cell.strip().isdecimal() for cell in row_below)
    if not (places := _places(below)) or kinds.ljust(len(below))[places[0]] in _DATA:
        return False
    if kinds.ljust(len(below))[places[0]] == EMPTY:  # over an index, or a gap in a row of data
        return all(cells[place].strip().isdigit() for place in _places(kinds))
    return True


@lru_cache(maxsize=1 << 10)
def _kinds(row: str) -> str:
    return "".join(map(_kind, row.split("\x1f"))).rstrip(EMPTY)


@lru_cache(maxsize=1 << 10)
def _kind(cell: str) -> str:
    if not (cell := cell.strip(BLANK)):
        return EMPTY
    if not any(map(str.isdigit, cell[:100])):
        return WORD
    if cell[-1] in ",;":
        return WITH_DIGITS
    unit = unit_in(cell)
    if unit is not None and (not unit or is_unit(unit) or unit == "?"):
        return NUMBER
    return TIME if is_time(cell) else WITH_DIGITS
