"""Telling the rows of data from what else stands below a header, and whole rows from damaged."""

import re
from collections.abc import Callable, Iterator, Sequence
from statistics import median_low
from typing import NamedTuple

from daq.files.columns import TIME
from daq.files.formats import text_of
from daq.files.header import Header, Wanted, flatten, match_header, with_units
from daq.files.layout import Layout
from daq.files.numbers import is_number
from daq.files.sheets import ZEROS, Grid, TextSheet
from daq.files.source import Progress
from daq.files.structure import Record, has_data, is_like, kinds_of
from daq.files.text import BLANK, shape_of
from daq.files.workbooks import UNCALCULATED

CUT_BY_ZEROS = "the row was cut where the file has zeros, as after a power failure"
OF_ANOTHER_TABLE = "the row belongs to another table, whose header stands above it"

_BATCH_ROWS = 1024
_MOST_NOTES = 200  # rows in a format's block of notes; after more, its end must have been lost
_LOGGED_ROWS = 20  # so many rows were written by a program, and not by hand
# A spreadsheet's errors, such as #N/A and #DIV/0!, are no comments.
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


Remark = Callable[[int, str], None]


class Batch(NamedTuple):
    """Rows of data under one header."""

    header: Header
    lines: Sequence[int]
    rows: Grid | list[list[str]]
    damage: dict[int, str]  # by the index of a row: why its cells may not be what they seem

    def column(self, position: int) -> list[str]:
        if not isinstance(self.rows, Grid):
            return [cells[position] if position < len(cells) else "" for cells in self.rows]
        is_there = position < len(self.rows.shapes[0])
        return self.rows.column(position) if is_there else [""] * len(self.lines)

    def shapes(self, position: int) -> set[str] | None:
        """The shapes of the cells in a column, if they are known already."""
        if isinstance(self.rows, Grid) and position < len(self.rows.shapes[0]):
            return {shapes[position] for shapes in self.rows.shapes}
        return None

    def all_rows(self) -> Iterator[list[str]]:
        """Each row, as wide as the header at least."""
        rows = (c for _, c in self.rows.records()) if isinstance(self.rows, Grid) else self.rows
        return (cells + [""] * (len(self.header.cells) - len(cells)) for cells in rows)


class DataRows:
    """One pass over what stands below a table's header."""

    def __init__(
        self, layout: Layout, wanted: Sequence[Wanted], remark: Remark = lambda line, text: None
    ) -> None:
        self._layout, self._wanted, self._remark = layout, wanted, remark
        self._format, self._sample = layout.context.format, layout.sample
        self._is_log = any(column.gaps for column in flatten(wanted))
        self._titles = [cells for line, cells in layout.head if line < layout.line]
        # What marks a comment or a summary elsewhere is a label if the table's rows begin with it.
        sample = self._sample
        self._has_comments = not sample or not all(_COMMENT.match(cells[0]) for cells in sample)
        self._summaries = _SUMMARIES.difference(*sample[:1])
        self._header, self._width = layout.header, layout.usual_width
        self._kinds = layout.section.kinds
        self._below_header = True  # no row of data has come since
        self._to_skip = self._format.rows_below
        self._notes = 0  # how many more rows may belong to a format's block of notes
        self._units: list[str] = []  # from such a block
        # Under a row of words, which may head another table; and under one that surely does.
        self._foreign = self._lost = False

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        sheet, delimiter = self._layout.sheet, self._layout.delimiter
        read = sheet.pieces if isinstance(sheet, TextSheet) else sheet.records
        lines: list[int] = []
        rows: list[list[str]] = []
        batch = Batch(self._header, lines, rows, {})
        for piece in read(delimiter, progress):
            if isinstance(piece, Grid) and self._is_all_data(piece):
                yield from [batch] * bool(lines)
                yield Batch(self._header, piece.lines, piece, {})
                batch = Batch(self._header, lines := [], rows := [], {})
                continue
            for line, cells in piece.records() if isinstance(piece, Grid) else [piece]:
                if not self._layout.line < line <= self._layout.last_line:
                    continue
                if not self._is_data((line, cells)):
                    continue
                if self._header is not batch.header or len(lines) == _BATCH_ROWS:
                    yield from [batch] * bool(lines)
                    batch = Batch(self._header, lines := [], rows := [], {})
                if damage := self._damage(line, cells):
                    batch.damage[len(lines)] = damage
                lines.append(line)
                rows.append(cells)
        yield from [batch] * bool(lines)

    def _is_all_data(self, grid: Grid) -> bool:
        """Whether each row would pass as whole data, as its shape alone can tell."""
        if self._below_header or self._notes or self._foreign or self._lost:
            return False
        key, width = self._header.key, len(grid.shapes[0])
        if not key < width == self._width or grid.lines[-1] > self._layout.last_line:
            return False
        others = [[*map(shape_of, cells)] for cells in (self._header.cells, *self._titles)]
        return all(
            (
                cells[0][:1] == "0"
                or (_starts_as_number(cells[key]) and not _COMMENT.match(cells[0]))
            )
            and not "".join(cells[len(self._header.cells) :]).strip()
            and _SUMMARIES.isdisjoint(cells)
            and cells not in others
            and not self._is_note([cell.replace("0", "1") for cell in cells])
            for cells in grid.shapes
        ) and not any(re.match(self._format.notes[0], text_of(cells)) for cells in grid.shapes)

    def _is_data(self, record: Record) -> bool:
        """Whether the row is one of data. If not, learn from it what there is to learn."""
        (line, cells), header = record, self._header
        if cells == [ZEROS]:
            if line != self._layout.sheet.unended_line:
                self._remark(line, "the file has zeros here, where a power failure lost some rows")
            return False
        if self._format.name and self._is_of_format(line, cells):
            return False
        key = header.key
        if self._has_comments and not cells[0][:1].isdigit() and _COMMENT.match(cells[0]):
            if len(cells) > max(key, 1) and is_number(cells[key].lstrip("#")):
                self._remark(line, f"left out as a comment: {cells[0]!r:.40}")
            if not (header.cells[0].startswith("#") and self._new_header(cells)):
                return False
        united = with_units(header, cells) if self._below_header else None  # may begin with "min"
        if not (self._summaries.isdisjoint(cells) or united) and _is_summary(cells):
            self._remark(line, f"left out as a summary: {' '.join(cells).strip()!r:.60}")
            return False
        numeric = key < len(cells) and _starts_as_number(cells[key])
        if not numeric or cells == header.cells or cells in self._titles:
            text = "".join(cells).strip(BLANK)
            # In a log of one column, dashes stand for a missing reading.
            ruled = _RULE.fullmatch(text) and (self._below_header or len(cells) > 1)
            if not text or ruled or cells in self._titles:
                return False
            if united:
                self._header = united
                return False
            if again := self._new_header(cells):
                if again.cells != header.cells:
                    is_first = again.cells == self._layout.header.cells
                    self._width = self._layout.usual_width if is_first else len(cells)
                self._header, self._below_header = again, True
                self._foreign = self._lost = False
                self._to_skip = self._format.rows_below
                return False
            if not self._is_log and _is_caption(cells, header):
                self._remark(line, f"left out as a caption: {text!r:.60}")
                return False
            if not has_data(cells) and len(kinds_of(cells).replace(" ", "")) > 1:
                if self._below_header and line < self._layout.section.start and self._is_log:
                    self._remark(line, f"left out as part of the header: {text_of(cells)!r:.60}")
                    return False
                self._foreign = header.cells == self._layout.header.cells
                if self._is_log and any(
                    a == b != "" for a, b in zip(cells, header.cells, strict=False)
                ):
                    self._lost = True
                    self._remark(line, f"{text_of(cells)!r:.60} heads a table without the columns")
                    return False
        self._below_header = False
        return True

    def _is_of_format(self, line: int, cells: list[str]) -> bool:
        """Whether the row is one of those that the file's format puts around its data."""
        known = self._format
        if self._to_skip and self._below_header and not has_data(cells):
            if self._to_skip == known.rows_below and line > self._layout.section.start:
                self._units = cells
                again = self._new_header(self._header.cells)
                self._header, self._lost = again or self._header, not again
            self._to_skip -= 1
            return True
        if cells[0][:1].isdigit() and not self._notes:
            return False
        text = text_of(cells)
        if re.match(known.notes[0], text):
            self._notes = _MOST_NOTES
        elif re.match(known.notes[1], text):
            self._notes = 0
        elif self._notes and not (self._kinds and kinds_of(cells) == self._kinds):
            self._notes -= 1
            if re.match(known.units_above, text):
                self._units = ["", *cells[1:]]
        else:
            self._notes = 0
            return bool(re.match(known.signature, text) and known.rows_below)
        return True

    def _new_header(self, cells: list[str]) -> Header | None:
        """`cells` as a header, such as where two files were joined or a new segment begins."""
        first = self._layout
        if cells in (self._header.cells, first.header.cells) and not self._units:
            return self._header if cells == self._header.cells else first.header
        if has_data(cells):
            return None
        is_same = cells == first.header.cells
        context = first.context._replace(units=self._units, sample=self._sample if is_same else ())
        # Another table's header has as many cells, so only a format's counts for a number.
        is_known = re.match(self._format.header, text_of(cells))
        header, missing = match_header(cells, self._wanted, context._replace(counts=bool(is_known)))
        # The words of an error message may happen to name a column.
        guessed = any(match.remark for match in header.matches.values())
        return None if missing or not header.matches or (guessed and len(cells) == 1) else header

    def _damage(self, line: int, cells: list[str]) -> str:
        """Why the cells of this row may not be what their headers say."""
        delimiter, width = self._layout.delimiter, len(self._header.cells)
        if self._lost or (self._foreign and self._is_log and has_data(cells)):
            if self._lost or not is_like(kinds_of(cells), self._kinds):
                return OF_ANOTHER_TABLE
            self._foreign = False
        if self._is_note(cells):
            return f"{text_of(cells)!r:.60} is no reading: it has a word in place of its time"
        if cells[-1].endswith(ZEROS):
            return CUT_BY_ZEROS
        is_unended = line == self._layout.sheet.unended_line
        if not delimiter or (len(cells) == width == self._width and not is_unended):
            return ""
        extra = "".join(cells[width:]).strip(BLANK)
        split_number = (
            delimiter == ","
            and len(cells) > max(width, self._width)
            and re.search(r"(^|,)[+-]?\d+,\d+(,|$)", ",".join(cells))
        )
        if (extra and not extra.startswith("#")) or split_number:
            return (
                f"{len(cells)} cells under a header of {width}; if a number or a text holds "
                f"{delimiter!r}, put it in double quotes or save the file with another separator"
            )
        # People leave off the empty cells at the end of a row, but a logger was cut short.
        if len(cells) < min(width, self._width) and (self._is_log or delimiter[0] == " "):
            return f"only {len(cells)} of {width} cells"
        if self._is_log and is_unended and self._is_cut_short(cells):
            return "the file ends in the middle of a number; if that is whole, end its line"
        return ""

    def _is_note(self, cells: list[str]) -> bool:
        """Whether a row such as `Samples,100` stands amid a log's times and values."""
        time = self._header.matches.get(TIME.name)
        if not (self._is_log and time and cells[time.position :][:1] and self._sample):
            return False
        cell, usual = cells[time.position], self._sample[0][time.position :][:1]
        is_first = self._header.cells == self._layout.header.cells
        return cell[:1].isalpha() and is_first and has_data(usual) and not has_data([cell])

    def _is_cut_short(self, cells: list[str]) -> bool:
        """Whether the last cell is read, and is shorter than the first rows have it."""
        last = len(cells) - 1
        match = next((m for m in self._header.matches.values() if m.position == last), None)
        sample = [row[last] for row in self._sample if row != cells and len(row) > last]
        if not (match or last == self._header.fraction_index) or len(sample) < 2:
            return False
        if match and match.column.kind in ("text", "keyword"):
            return cells[-1] not in sample and any(cell.startswith(cells[-1]) for cell in sample)
        length = len if ":" in sample[0] else _fraction_length
        lengths = list(map(length, sample))
        usual = median_low(lengths) if len(sample) >= _LOGGED_ROWS else min(lengths)
        return length(cells[-1]) < usual


def _starts_as_number(cell: str) -> bool:
    return cell.lstrip("+- ")[:1].isdigit() or cell.startswith(UNCALCULATED)


def _fraction_length(cell: str) -> int:
    found = re.search(r"[.,]\d*([eE][+-]?\d*)?", cell.strip(BLANK))
    return len(found[0]) if found else 0


def _is_summary(cells: list[str]) -> bool:
    """Whether a word such as Mean leads the row. Total may stand anywhere in it."""
    first = next(cell for cell in cells if cell.strip())
    return first in _SUMMARIES or any(cell.lower().startswith("total") for cell in cells)


def _is_caption(cells: list[str], header: Header) -> bool:
    """Whether the row is a lone piece of text, such as a heading or a signature."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    lone = len(filled) == 1 and len(header.matches) > 1
    return lone and filled[0][0].isalpha() and len(re.findall(r"\d[.,]\d", filled[0])) < 2
