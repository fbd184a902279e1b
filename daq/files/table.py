"""The one reader of tables: CSV, TSV and xlsx as people save them, in constant memory.

    table = Table(path, [TIME, (T90_C.with_gaps(), R_OHM.with_gaps()), STATUS.optional()])
    for row in table:
        row.line, row.values["time"], row.values["t90_c"], row.fault

A tuple of columns asks for at least one of them. Whatever is assumed or left out is logged as
a warning, which reaches standard error unless the program sends it elsewhere.
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from daq.errors import InputError
from daq.files.header import Header, Match, Wanted, flatten, match_header, near_misses, with_units
from daq.files.hints import Doubt, parse_hints
from daq.files.layout import find_layout
from daq.files.numbers import Fault, Numbers, is_number
from daq.files.sheets import Progress, Source, open_sheets
from daq.files.text import looks_like_formula
from daq.files.times import Clock, Times

MAX_REMARKS = 20

_log = logging.getLogger(__name__)
_BLANK = " \t\n\0\x1a\xa0\u3000\ufeff"
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|[A-Z/0]+[!?]|#+$)|//|```)")
_RULE = re.compile(r"[-–=:|+_ ]+|sep=.?")
_SUMMARIES = frozenset(
    spell(word) + end
    for word in (
        *("total", "totals", "grand total", "subtotal", "sum", "summe", "mean", "average", "avg"),
        *("mittelwert", "median", "min", "max", "minimum", "maximum", "stdev", "std dev", "count"),
    )
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
)


class Row(NamedTuple):
    line: int
    # By the name of each wanted column. None where the column or its value is missing.
    values: dict[str, Any]
    # Why a column with gaps has no value: "empty", "overload" or "unreadable". Otherwise "".
    fault: str = ""


class Table:
    """Finds the wanted columns at once, and reads the rows each time that it is iterated."""

    def __init__(
        self,
        path: Path,
        wanted: Sequence[Wanted],
        read_as: Iterable[str] | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._names = [column.name for column in flatten(wanted)]
        self._hints = parse_hints(read_as or (), self._names)
        self._wanted = [item for item in map(self._as_hinted, wanted) if item]
        self._progress = progress
        self._source = Source(path)
        sheets = open_sheets(self._source, self._hints)
        self._layout = find_layout(self._source, sheets, self._wanted)
        self._remarks: set[str] = set()
        self._times: Times | None = None
        self._is_log = any(column.gaps for column in flatten(wanted))
        # The header as written, by the name of each column that the table has.
        self.headers = {name: match.header for name, match in self._layout.header.matches.items()}
        self._check(self._layout.line, self._layout.header, units_may_follow=True)
        for remark in near_misses(self._layout.header, self._wanted):
            self._remark(self._layout.line, remark)

    def __contains__(self, name: str) -> bool:
        return name in self.headers

    @property
    def clock(self) -> Clock | None:
        """What the times count, once one has been read; see `times.Clock` and `time_text`."""
        return self._times.clock if self._times else None

    def place(self, line: int) -> str:
        """The file and the line or row, to begin a message with."""
        return f"{self._layout.sheet.place} {line}"

    def __iter__(self) -> Iterator[Row]:
        self._times = None
        blank = dict.fromkeys(self._names)
        usual_width = self._layout.usual_width
        current = None
        for line, cells, header in self._data(self._progress, self._remark):
            if header is not current:
                current, width = header, len(header.cells)
                self._check(line, header)
                readers = [
                    (name, match.position, self._reader(match, header))
                    for name, match in header.matches.items()
                ]
                if header.cells != self._layout.header.cells:
                    usual_width = width
            damage = ""
            if not len(cells) == width == usual_width:
                damage = self._damage(cells, width, usual_width)
                if damage and not self._is_log:
                    raise InputError(f"{self.place(line)}: {damage}")
                cells = cells + [""] * (width - len(cells))
            values, fault = blank.copy(), ""
            for name, index, read in readers:
                cell = cells[index].strip(_BLANK)
                column = header.matches[name].column
                try:
                    if damage and column.kind != "time":
                        fault = "unreadable"
                    elif not cell:
                        raise Fault("empty", "is empty")
                    elif column.kind == "time":
                        values[name] = read(_dated(cell, cells, header))
                    else:
                        values[name] = read(cell)
                except (Fault, Doubt) as error:
                    if isinstance(error, Fault) and column.gaps:
                        # A value is none the worse for a gap in an optional column beside it.
                        fault = fault or (error.status if column.required else "")
                    elif cell or column.required:
                        shown = _dated(cell, cells, header) if column.kind == "time" else cell
                        what = f"{shown!r:.60}" if cell else "the cell"
                        where = f"{what} under {header.matches[name].header!r}"
                        raise InputError(f"{self.place(line)}: {where} {error}") from None
            yield Row(line, values, fault)
        if current is None:
            raise InputError(f"{self.place(self._layout.line)}: no rows of data below this header")

    def _as_hinted(self, item: Wanted) -> Wanted:
        """`item` with the headers that the user gave. One of several, once named, is the one."""
        group, headers = flatten([item]), self._hints.headers
        group = [c.named(headers.get(c.name, c.header)) for c in group]
        group = [c for c in group if c.header != "none" or (c.required and len(group) == 1)]
        named = [c for c in group if c.header is not None]
        return tuple(replace(c, required=True) for c in named) or tuple(group)

    def _remark(self, line: int, remark: str) -> None:
        if remark not in self._remarks and len(self._remarks) < MAX_REMARKS:
            self._remarks.add(remark)
            _log.warning("%s: %s", self.place(line), remark)

    def _check(self, line: int, header: Header, units_may_follow: bool = False) -> None:
        for match in header.matches.values():
            if match.problem:
                raise InputError(f"{self.place(line)}: {match.problem}")
            if match.remark:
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

    def _data(
        self,
        progress: Progress | None = None,
        remark: Callable[[int, str], None] = lambda line, text: None,
    ) -> Iterator[tuple[int, list[str], Header]]:
        """The rows of data, each with the header above it."""
        layout = self._layout
        header, key, sample = layout.header, layout.header.key, layout.sample
        titles = [cells for line, cells in layout.head if line < layout.line]
        # What marks a comment or a summary elsewhere is a label in a table whose rows all have it.
        has_comments = not sample or not all(_COMMENT.match(cells[0]) for cells in sample)
        summaries = _SUMMARIES.difference(*sample[:1])
        below_header = True
        with closing(layout.sheet.records(layout.delimiter, progress)) as records:
            for line, cells in records:
                if line <= layout.line:
                    continue
                numeric = key < len(cells) and cells[key].lstrip("+- ")[:1].isdigit()
                if has_comments and not cells[0][:1].isdigit() and _COMMENT.match(cells[0]):
                    if len(cells) > max(key, 1) and is_number(cells[key].lstrip("#")):
                        remark(line, f"left out as a comment: {cells[0]!r:.40}")
                    if not header.cells[0].startswith("#") or self._header_in(cells) is None:
                        continue
                if not summaries.isdisjoint(cells):
                    label = next(cell for cell in cells if cell.strip() and not is_number(cell))
                    if label in summaries or "total" in "".join(cells).lower():
                        remark(line, f"left out as a summary: {' '.join(cells).strip()!r:.60}")
                        continue
                if not numeric or cells == header.cells or (titles and cells in titles):
                    text = "".join(cells).strip(_BLANK)
                    # In a log of one column, dashes stand for a missing reading.
                    ruled = _RULE.fullmatch(text) and (below_header or len(cells) > 1)
                    if not text or ruled or cells in titles:
                        continue
                    if below_header and (united := with_units(header, cells)):
                        header = united
                        continue
                    if cells == header.cells:
                        below_header = True
                        continue
                    if again := self._header_in(cells):
                        header, key, below_header = again, again.key, True
                        continue
                    if not self._is_log and _is_caption(cells, header):
                        remark(line, f"left out as a caption: {text!r:.60}")
                        continue
                below_header = False
                yield line, cells, header

    def _header_in(self, cells: list[str]) -> Header | None:
        """`cells` as a new header, such as where two files were joined."""
        if any(cell.strip()[:1].isdigit() for cell in cells):
            return None
        header, missing = match_header(cells, self._wanted)
        # The words of an error message may happen to name a column.
        guessed = any(match.remark.startswith("taking") for match in header.matches.values())
        if missing or not header.matches or (guessed and len(cells) == 1):
            return None
        return header

    def _damage(self, cells: list[str], width: int, usual_width: int) -> str:
        """Why the cells of this row may not stand under their headers."""
        delimiter = self._layout.delimiter
        if not delimiter:
            return ""
        extra = "".join(cells[width:]).strip(_BLANK)
        split_number = (
            delimiter == ","
            and len(cells) > max(width, usual_width)
            and re.search(r"(^|,)[+-]?\d+,\d+(,|$)", ",".join(cells))
        )
        if (extra and not extra.startswith("#")) or split_number:
            return (
                f"{len(cells)} cells under a header of {width}; if a number or a text holds "
                f"{delimiter!r}, put it in double quotes or save the file with another separator"
            )
        # People leave off the empty cells at the end of a row, but a logger was cut short.
        if len(cells) < min(width, usual_width) and (self._is_log or delimiter[0] == " "):
            return f"{len(cells)} cells under a header of {width}"
        return ""

    def _reader(self, match: Match, header: Header) -> Callable[[str], Any]:
        if match.column.kind == "text":
            return self._text
        if match.column.kind == "keyword":
            return lambda cell: unicodedata.normalize("NFKC", self._text(cell)).lower().rstrip(".")

        def rows() -> Iterator[list[str]]:
            for _, cells, above in self._data():
                if above.cells == header.cells:
                    yield cells + [""] * (len(header.cells) - len(cells))

        def times() -> Iterator[str]:
            return (_dated(cells[match.position].strip(_BLANK), cells, header) for cells in rows())

        mark = self._hints.decimal_mark
        numbers = Numbers(match.column, match.unit, mark, match.position, rows)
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


def _dated(cell: str, cells: list[str], header: Header) -> str:
    """The cell of a time column, joined to its date if that has a column of its own."""
    if header.date_index is None or not re.match(r"\d?\d:", cell):
        return cell
    date = cells[header.date_index].strip(_BLANK)
    return f"{re.sub(r'[T ]00:00(:00)?$', '', date)} {cell}".strip()


def _is_caption(cells: list[str], header: Header) -> bool:
    """Whether the row is a lone piece of text, such as a heading or a signature."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    lone = len(filled) == 1 and len(header.matches) > 1
    return lone and filled[0][0].isalpha() and len(re.findall(r"\d[.,]\d", filled[0])) < 2
