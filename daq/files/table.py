"""The one reader of tables: CSV, TSV, xlsx or a data frame, in constant memory.

    table = Table(path, [TIME, (T90_C.with_gaps(), R_OHM.with_gaps()), STATUS.optional()])
    for row in table:
        row.line, row.values["time"], row.values["t90_c"], row.fault

A tuple of columns asks for at least one of them. Whatever is assumed or left out is logged as
a warning, which reaches standard error unless the program sends it elsewhere.
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from daq.errors import InputError
from daq.files.columns import TIME
from daq.files.frames import TableLike, name_of
from daq.files.header import Header, Match, Wanted, flatten, near_misses
from daq.files.hints import Doubt, parse_hints
from daq.files.layout import find_layout
from daq.files.numbers import Fault, Numbers
from daq.files.rows import BLANK, damage_of, data_rows
from daq.files.sheets import Progress, Source, open_sheets
from daq.files.text import looks_like_formula
from daq.files.times import Clock, Times

MAX_REMARKS = 10

_log = logging.getLogger(__name__)
_SUMMER_TIME = "time goes back an hour; if summer time ended, say --read-as zone=AREA/CITY"
_NOT_GIVEN = ("", "-", "–", "—", "n/a")
# A time of day in some form, as opposed to a time that has its own date.
_UNDATED = re.compile(r"\d?\d:|\d?\d[.-]\d\d[.-]\d\d$|\d{1,6}([.,]\d+)?$")


class Row(NamedTuple):
    line: int
    # By the name of each wanted column. None where the column or its value is missing.
    values: dict[str, Any]
    # Why a column with gaps has no value: "empty", "overload" or "unreadable". Otherwise "".
    fault: str = ""


class Block(NamedTuple):
    """Rows that follow each other, column by column."""

    lines: Sequence[int]
    # Numbers and times are arrays with NaN for what is missing, and text is a list with None.
    values: dict[str, Any]
    faults: dict[int, str]  # as `Row.fault`, by the index of each row that has one


def plain(column: Any) -> list[Any]:
    """A column of a block as Python's own values, with None for what is missing."""
    if isinstance(column, np.ndarray):
        return [None if value != value else value for value in column.tolist()]
    return list(column)


class Table:
    """Finds the wanted columns at once, and reads the rows each time that it is iterated."""

    def __init__(
        self,
        table: TableLike | Source,
        wanted: Sequence[Wanted],
        read_as: Iterable[str] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.names = [column.name for column in flatten(wanted)]
        self._hints = parse_hints(read_as or (), self.names)
        self._wanted = [item for item in map(self._as_hinted, wanted) if item]
        self._progress = progress
        self.name = name_of(table.name if isinstance(table, Source) else table)
        self._layout = find_layout(self.name, open_sheets(table, self._hints), self._wanted)
        self._remarks: set[str] = set()
        self._times: Times | None = None
        self._is_log = any(column.gaps for column in flatten(wanted))
        # The header as written, by the name of each column that the table has.
        self.headers = {name: match.header for name, match in self._layout.header.matches.items()}
        self.columns = [cell.strip() for cell in self._layout.header.cells]  # all, as written
        self._check(self._layout.line, self._layout.header, units_may_follow=True)

    def __contains__(self, name: str) -> bool:
        return name in self.headers

    @property
    def clock(self) -> Clock | None:
        """What the times count, once one has been read; see `times.Clock` and `time_text`."""
        return self._times.clock if self._times else None

    def place(self, line: int) -> str:
        """The file and the line or row, to begin a message with."""
        return self._layout.sheet.place(line)

    def remark(self, text: str) -> None:
        """Warn of something that was assumed or left out."""
        _log.warning("%s: %s", self.name, text)

    def __iter__(self) -> Iterator[Row]:
        return self.rows(self.names)

    def blocks(self, names: Collection[str]) -> Iterator[Block]:
        """The rows, many at a time."""
        rows = self.rows(names)
        counted = {c.name for c in flatten(self._wanted) if c.kind in ("number", "time")}
        while block := list(islice(rows, 1024)):
            values: dict[str, Any] = {
                name: [row.values[name] for row in block] for name in names if name in self
            }
            values |= {name: np.array(values[name], float) for name in counted & values.keys()}
            faults = {index: row.fault for index, row in enumerate(block) if row.fault}
            yield Block([row.line for row in block], values, faults)

    def rows(self, names: Collection[str]) -> Iterator[Row]:
        """The rows with only these columns read, which is quicker."""
        self._times = None
        for remark in near_misses(self._layout.header, self._wanted):
            self._remark(self._layout.line, remark)
        blank = dict.fromkeys(self.names)
        sheet, usual_width = self._layout.sheet, self._layout.usual_width
        current = None
        for line, cells, header in data_rows(
            self._layout, self._wanted, self._progress, self._remark
        ):
            if header is not current:
                current, width = header, len(header.cells)
                self._check(line, header)
                readers = [
                    (name, match.position, self._reader(match, header))
                    for name, match in header.matches.items()
                    if name in names
                ]
                if header.cells != self._layout.header.cells:
                    usual_width = width
            values, fault, usable = blank.copy(), "", readers
            if not len(cells) == width == usual_width or line == sheet.unended_line:
                if damage := damage_of(self._layout, line, cells, header, usual_width):
                    if not self._is_log:
                        raise InputError(f"{self.place(line)}: {damage}")
                    self._remark(line, damage)
                    fault = "unreadable"
                    usable = [r for r in readers if _survives(header.matches[r[0]], cells)]
                cells = cells + [""] * (width - len(cells))
            if header.date_index is not None:
                cells = _with_date(cells, header)
            for name, position, read in usable:
                cell = cells[position].strip(BLANK)
                try:
                    if not cell:
                        raise Fault("empty", "is empty")
                    values[name] = read(cell)
                except (Fault, Doubt) as error:
                    status = self._excuse(line, cell, header.matches[name], error)
                    fault = fault or status
            if self._times and self._times.went_back_an_hour:
                self._remark(line, _SUMMER_TIME)
            yield Row(line, values, fault)
        if current is None:
            raise InputError(f"{self.place(self._layout.line)}: no rows of data below this header")

    def _excuse(self, line: int, cell: str, match: Match, error: Fault | Doubt) -> str:
        """The fault that a cell without a value gives its row, if it may be without one."""
        column = match.column
        what = f"{cell!r:.60}" if cell else "the cell"
        message = f"{what} under {match.header!r} {error}"
        if isinstance(error, Fault) and column.gaps:
            if error.status == "unreadable":
                self._remark(line, message)
            # A value is none the worse for a gap in an optional column beside it.
            return error.status if column.required else ""
        if column.required or cell.lower() not in _NOT_GIVEN:
            raise InputError(f"{self.place(line)}: {message}") from None
        return ""

    def _as_hinted(self, item: Wanted) -> Wanted:
        """`item` with the headers that the user gave. One of several, once named, is the one."""
        group, headers = flatten([item]), self._hints.headers
        group = [c.named(headers.get(c.name, c.header)) for c in group]
        group = [c for c in group if c.header != "none" or (c.required and len(group) == 1)]
        named = [c for c in group if c.header is not None]
        return tuple(replace(c, required=True) for c in named) or tuple(group)

    def _remark(self, line: int, remark: str) -> None:
        if remark not in self._remarks and len(self._remarks) <= MAX_REMARKS:
            self._remarks.add(remark)
            more = " (no more remarks are shown)" * (len(self._remarks) > MAX_REMARKS)
            _log.warning("%s: %s%s", self.place(line), remark, more)

    def _check(self, line: int, header: Header, units_may_follow: bool = False) -> None:
        for match in header.matches.values():
            if match.problem:
                raise InputError(f"{self.place(line)}: {match.problem}")
            if match.remark and not units_may_follow:
                self._remark(line, match.remark)
            if match.unit or units_may_follow:
                continue
            if match.column.unit == "mK":
                raise InputError(
                    f"{self.place(self._layout.line)}: {match.header!r} could be in mK or in K; "
                    f"add the unit to the header, as in '{match.header} / mK'"
                )
            if match.column.unit == "°C":
                self._remark(self._layout.line, f"{match.header!r} states no unit; taking it as °C")

    def _reader(self, match: Match, header: Header) -> Callable[[str], Any]:
        if match.column.kind == "text":
            return self._text
        if match.column.kind == "keyword":
            return lru_cache(
                lambda cell: unicodedata.normalize("NFKC", self._text(cell)).lower().rstrip(".")
            )

        def rows() -> Iterator[list[str]]:
            for _, cells, above in data_rows(self._layout, self._wanted):
                if above.cells == header.cells:
                    yield cells + [""] * (len(header.cells) - len(cells))

        def times() -> Iterator[str]:
            return (_with_date(cells, header)[match.position].strip(BLANK) for cells in rows())

        said = self._hints.decimal_mark
        is_decimal = {mark: mark == said for mark in ".," if said}
        if not self._layout.delimiter:
            is_decimal["."] = True  # as a workbook's or a frame's numbers arrive
        numbers = Numbers(match.column, match.unit, is_decimal, match.position, rows)
        if match.column.kind == "number":
            return numbers
        before, self._times = (
            self._times,
            Times(match.header, match.unit is not None, numbers, self._hints, times),
        )
        if before:
            self._times.follow(before)
        return self._times

    def _text(self, cell: str) -> str:
        if cell[0] == "'" and looks_like_formula(cell[1:]):
            cell = cell[1:]
        if cell.isascii() and cell.isprintable():
            return cell
        if not cell.isascii() and (encoding := self._layout.sheet.guessed_encoding):
            self._remark(
                self._layout.line,
                f"the file is not Unicode, so its text is read as {encoding}; if that garbles it, "
                "say --read-as encoding=NAME, such as cp1251",
            )
        cell = re.sub(r"\x1b\[[0-9;]*m", "", unicodedata.normalize("NFC", cell))
        return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", cell).strip()


def _with_date(cells: list[str], header: Header) -> list[str]:
    """The row with its time of day joined to its date, if that has a column of its own."""
    if header.date_index is None:
        return cells
    position = header.matches[TIME.name].position
    if not _UNDATED.match(time := cells[position].strip(BLANK)):
        return cells
    date = re.sub(r"[T ]00:00(:00)?$", "", cells[header.date_index].strip(BLANK))
    return [*cells[:position], f"{date} {time}", *cells[position + 1 :]]


def _survives(match: Match, cells: list[str]) -> bool:
    """Of a damaged row only the time is read: if it leads the row, or if it must be."""
    leads = match.position == 0 and len(cells) > 1
    return match.column.kind == "time" and (leads or not match.column.gaps)
