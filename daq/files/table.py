"""The one reader of tables: CSV, TSV, xlsx or a data frame, in constant memory.

    table = Table(path, [TIME, (T90_C.with_gaps(), R_OHM.with_gaps()), STATUS.optional()])
    for row in table:
        row.line, row.values["time"], row.values["t90_c"], row.fault

A tuple of columns asks for at least one of them. Whatever is assumed or left out is logged as
a warning, which reaches standard error unless the program sends it elsewhere.
"""

import logging
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from daq.errors import InputError
from daq.files.cells import Trouble, cells_of, plain_text, read_column
from daq.files.columns import R_OHM, SERIAL, T90_C, Column
from daq.files.frames import TableLike, name_of
from daq.files.header import Header, Wanted, flatten, near_misses
from daq.files.heading import numbers_above
from daq.files.hints import Doubt, parse_hints
from daq.files.layout import find_layout
from daq.files.names import GUESS, Match
from daq.files.numbers import Fault, Numbers, OtherUnit
from daq.files.rows import Batch, DataRows
from daq.files.scales import likely_unit
from daq.files.sheets import open_sheets
from daq.files.source import Progress, Source, rereadable
from daq.files.text import BLANK
from daq.files.times import Clock, Times
from daq.files.units import SAME, spelling_of, unit_of
from daq.files.workbooks import UNCALCULATED

MAX_REMARKS = 10

_log = logging.getLogger(__name__)
_NOT_GIVEN = ("", "-", "–", "—", "n/a")
_CLOCKS = {"utc": "as UTC", "wall": "in no stated zone", "elapsed": "as elapsed time", None: ""}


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
        self.name = name_of(table.name if isinstance(table, Source) else table)
        self.names = [column.name for column in flatten(wanted)]
        self._hints = hints = parse_hints(read_as or (), self.names)
        self._wanted = [item for item in map(self._as_hinted, wanted) if item]
        self._progress = progress
        sheets = open_sheets(rereadable(table), hints)
        self._layout = layout = find_layout(self.name, sheets, self._wanted, hints)
        hints.date_order = hints.date_order or layout.context.format.date_order
        self._header = layout.header  # with the units below it, once they have been read
        self._remarks: set[tuple[int, str]] = set()
        self._unsaid: list[int] = []  # the first and the last line of the remarks beyond the limit
        self._times: Times | None = None
        self._lost: set[str] = set()  # the columns that were a guess, and proved doubtful
        self._is_log = any(column.gaps for column in flatten(wanted))
        self.has_header = layout.has_header
        self.columns = [cell.strip() for cell in layout.header.cells]  # all, as written
        # The header as written, by the name of each column that the table has.
        self.headers = {name: _title(match) for name, match in layout.header.matches.items()}
        self._refuse_problems(layout.line, layout.header)

    def __contains__(self, name: str) -> bool:
        return name in self.headers

    @property
    def clock(self) -> Clock | None:
        """What the times count, once one has been read; see `times.Clock` and `time_text`."""
        return self._times.clock if self._times else None

    @property
    def taken(self) -> str:
        """What was taken as the header, the columns, their units and the time, in one line."""
        layout, parts = self._layout, []
        if layout.sheet.title:
            parts.append(f"sheet {layout.sheet.title!r}")
        if layout.context.format.name:
            parts.append(layout.context.format.name)
        unit = "line" if layout.delimiter else "row"
        start = f"header in {unit} {layout.line}"
        parts.append(start if self.has_header else f"no header, data from {unit} {layout.line + 1}")
        matches = sorted(self._header.matches.values(), key=lambda match: match.position)
        # The further columns of an export go by their own names, so they are only counted.
        named = [m for m in matches if m.column.aliases or m.header != m.column.name]
        parts += map(self._described, named)
        if len(named) < len(matches):
            parts.append(f"{len(matches) - len(named)} more by name")
        return "; ".join(parts)

    def settings(self, column: Column) -> list[float]:
        """The values that lines above the header give for `column`, as in `Rs: 100.0012 Ω`."""
        layout = self._layout
        return numbers_above(column, [cells for line, cells in layout.head if line < layout.line])

    def announce(self) -> None:
        """Log `taken`, which a command shows. The kind of time is known after the first row."""
        _log.info("%s: %s", self.name, self.taken)

    def place(self, line: int) -> str:
        """The file and the line or row, to begin a message with."""
        return self._layout.sheet.place(max(line, 1))

    def remark(self, text: str) -> None:
        """Warn of something that was assumed or left out."""
        _log.warning("%s: %s", self.name, text)

    def __iter__(self) -> Iterator[Row]:
        blank = dict.fromkeys(self.names)
        for block in self.blocks(self.names):
            rows = zip(block.lines, *map(plain, block.values.values()), strict=True)
            for index, (line, *values) in enumerate(rows):
                filled = blank | dict(zip(block.values, values, strict=True))
                yield Row(line, filled, block.faults.get(index, ""))

    def blocks(self, names: Collection[str]) -> Iterator[Block]:
        """The rows, many at a time, with only these columns read."""
        self._times, layout, header = None, self._layout, None
        for remark in near_misses(layout.header, self._wanted):
            self._remark(layout.line, remark)
        for batch in DataRows(layout, self._wanted, self._remark).batches(self._progress):
            if batch.header is not header:
                self._header = self._header if header else batch.header
                self._check(batch.lines[0] if header else layout.line, batch.header)
                header = batch.header
                matches = (match for name, match in header.matches.items() if name in names)
                readers = [(match, self._reader(match, header)) for match in matches]
            block = self._read(batch, readers)
            self._check_scale(batch, block)
            yield block
        if header is None:
            raise InputError(f"{self.place(layout.line)}: no rows of data below this header")
        if self._unsaid and len(names) == len(self.names):
            first, last = self._unsaid
            self.remark(f"there is more of the kind from line {first} to line {last}")

    def _read(self, batch: Batch, readers: Sequence[tuple[Match, Callable[[str], Any]]]) -> Block:
        faults = dict.fromkeys(batch.damage, "unreadable")
        if batch.damage and not self._is_log:
            index, damage = next(iter(batch.damage.items()))
            raise InputError(f"{self.place(batch.lines[index])}: {damage}")
        for index, damage in batch.damage.items():
            self._remark(batch.lines[index], damage)
        values, troubles = {}, []
        for match, read in readers:
            if (name := match.column.name) not in self._lost:
                known = self._layout.context.format
                values[name], more = read_column(batch, match, read, known, self._remark)
                troubles += more
        for trouble in sorted(troubles, key=lambda trouble: trouble.row):
            if status := self._excuse(batch, trouble):
                faults.setdefault(trouble.row, status)
        return Block(batch.lines, values, faults)

    def _excuse(self, batch: Batch, trouble: Trouble) -> str:
        """The fault that a cell without a value gives its row, if it may be without one."""
        index, cell, match, error = trouble
        column, line = match.column, batch.lines[index]
        if isinstance(error, Fault) and column.gaps and not cell:
            return error.status if column.required else ""
        what = cell if cell.startswith(UNCALCULATED) else f"{cell!r:.60}" if cell else "the cell"
        message = f"{what} under {_title(match)!r} {error}"
        if isinstance(error, OtherUnit):
            others = (m for m in batch.header.matches.values() if m.position == match.position)
            if any(m != match and unit_of(error.unit, m.column.unit) for m in others):
                return ""
        if isinstance(error, Doubt) and match.rank == GUESS and not column.required:
            self._lost.add(column.name)
            self._remark(line, f"{message}; the rest has no {column.name}")
            return ""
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
        group, headers, units = flatten([item]), self._hints.headers, self._hints.units
        group = [
            replace(c, header=headers.get(c.name, c.header), stated=units.get(c.name, c.stated))
            for c in group
        ]
        group = [c for c in group if c.header != "none" or (c.required and len(group) == 1)]
        for told in headers, units:
            chosen = [c for c in group if c.name in told]
            if chosen and (told is headers or chosen[0].header is not None):
                group = chosen
        named = [c for c in group if c.header is not None]
        return tuple(replace(c, required=True) for c in named) or tuple(group)

    def _described(self, match: Match) -> str:
        column = match.column
        header = self.columns[match.position] if self.has_header else ""
        text = f"{column.name} from column {match.position + 1}"
        if header and header != column.name:
            text += f" {header!r:.60}"
        if column.kind == "time" and self._header.stamp:
            text += " and those beside it"
        if column.kind == "time" and self.clock != "elapsed":
            return f"{text} {_CLOCKS[self.clock]}".rstrip()
        if match.unit_position is not None:
            return f"{text} in the unit of column {match.unit_position + 1}"
        if column.unit:
            text += f" in {spelling_of(match.unit or SAME, column.unit)}"
        return f"{text} {_CLOCKS[self.clock]}" if column.kind == "time" else text

    def _remark(self, line: int, remark: str) -> None:
        if (line, remark) in self._remarks:
            return
        if len(self._remarks) < MAX_REMARKS:
            self._remarks.add((line, remark))
            _log.warning("%s: %s", self.place(line), remark)
        else:
            self._unsaid = [min([line, *self._unsaid]), max([line, *self._unsaid])]

    def _refuse_problems(self, line: int, header: Header) -> None:
        for match in header.matches.values():
            if match.problem:
                raise InputError(f"{self.place(line)}: {match.problem}")

    def _check(self, line: int, header: Header) -> None:
        self._refuse_problems(line, header)
        line = self._layout.line if header.cells == self._layout.header.cells else line
        for match in header.matches.values():
            name = match.column.name
            if match.remark:
                self._remark(line, match.remark)
            if match.unit or match.unit_position is not None:
                continue
            if match.column.unit == "mK":
                raise InputError(
                    f"{self.place(line)}: {_title(match)!r} could be in mK or in K; add the unit "
                    f"to the header, as in '{match.header} / mK', or say --read-as {name}:mK"
                )
            if match.column.unit == "°C" and not self._layout.context.has_units(match.position):
                remark = f"{_title(match)!r} states no unit; taking it as °C"
                self._remark(line, f"{remark}. For kelvin, say --read-as {match.column.key}:K")

    def _check_scale(self, batch: Batch, block: Block) -> None:
        """Refuse temperatures without a unit that the resistances show to be in another."""
        match = batch.header.matches.get(T90_C.name)
        if not match or match.unit or not block.values.keys() >= {T90_C.name, R_OHM.name}:
            return
        if block.lines[0] > self._layout.section.start:
            return
        t90_c, r_ohm = block.values[T90_C.name], block.values[R_OHM.name]
        serials = np.array(block.values.get(SERIAL.name) or [None] * len(r_ohm))
        rows = ~np.isnan(t90_c + r_ohm) & (serials == serials[0])
        if unit := likely_unit(t90_c[rows].tolist(), r_ohm[rows].tolist()):
            word = {"K": "kelvin", "°F": "degrees Fahrenheit"}[unit]
            raise InputError(
                f"{self.place(self._layout.line)}: {_title(match)!r} states no unit, and the "
                f"resistances fit it as {word} but not as °C; say --read-as "
                f"t90_c:{unit.strip('°')}, or else --read-as t90_c:C"
            )

    def _reader(self, match: Match, header: Header) -> Callable[[str], Any]:
        if match.column.kind == "text":
            return self._text
        if match.column.kind == "keyword":
            return lambda cell: unicodedata.normalize("NFKC", self._text(cell)).lower().rstrip(".")

        def batches() -> Iterator[Batch]:
            every = DataRows(self._layout, self._wanted).batches()
            return (batch for batch in every if batch.header.cells == header.cells)

        def rows() -> Iterator[list[str]]:
            return (cells for batch in batches() for cells in batch.all_rows())

        def times() -> Iterator[str]:
            for batch in batches():
                cells, _ = cells_of(batch, match, self._layout.context.format)
                yield from (cell.strip(BLANK) for cell in cells)

        said = self._hints.decimal_mark
        is_decimal = {mark: mark == said for mark in ".," if said}
        if not self._layout.delimiter:
            is_decimal["."] = True  # as a workbook's or a frame's numbers arrive
        numbers = Numbers(match.column, match.unit, is_decimal, match.position, rows)
        if match.column.kind == "number":
            return numbers
        before = self._times
        self._times = Times(match.header, match.unit is not None, numbers, self._hints, times)
        if before:
            self._times.follow(before)
        return self._times

    def _text(self, cell: str) -> str:
        if not cell.isascii() and (encoding := self._layout.sheet.guessed_encoding):
            self._remark(
                self._layout.line,
                f"the file is not Unicode, so its text is read as {encoding}; if that garbles it, "
                "say --read-as encoding=NAME, such as cp1251",
            )
        return plain_text(cell)


def _title(match: Match) -> str:
    return match.header or f"column {match.position + 1}"
