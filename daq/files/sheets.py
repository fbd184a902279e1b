"""From a file to rows of text cells: delimited text here, and workbooks and frames likewise."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Generator, Iterator
from itertools import chain, islice
from typing import NamedTuple

from daq.errors import InputError
from daq.files.frames import Frame, FrameSheet
from daq.files.hints import Hints
from daq.files.source import Progress, Source
from daq.files.structure import Record
from daq.files.text import WESTERN, is_legacy, shape_of
from daq.files.workbooks import WorkbookSheet, workbook_sheets

MAX_LINE_CHARACTERS = 100_000
MAX_LINES_IN_A_CELL = 20
# What a power failure leaves in place of the rows that had not reached the disk. It ends the last
# cell of a row that is in doubt on that account, and makes a row of its own.
ZEROS = "\0" * 4

# Two spaces or more come before one, since they leave the space in a header or a time alone.
DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
# Tried on the header if a file is not Unicode, since they differ on °, µ and Ω.
_CODE_PAGES = ("cp1253", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp437", "mac_roman")


class Grid(NamedTuple):
    """Whole lines with equally many cells, which can be read a column at a time."""

    lines: range
    cells: list[str]  # row after row
    shapes: list[list[str]]  # each shape of row that occurs; see `shape_of`

    def column(self, position: int) -> list[str]:
        return self.cells[position :: len(self.shapes[0])]

    def records(self) -> Iterator[Record]:
        width = len(self.shapes[0])
        return (
            (line, self.cells[n * width : (n + 1) * width]) for n, line in enumerate(self.lines)
        )


class TextSheet:
    delimiters = DELIMITERS
    title = ""
    unended_line = 0  # the last one, once it has been read, if it has no line end

    def __init__(self, source: Source, encoding: str, guessed: bool) -> None:
        self._source, self._encoding = source, encoding
        self.guessed_encoding = encoding.replace("utf-8-sig", "cp1252") if guessed else ""

    def place(self, line: int) -> str:
        return f"{self._source.name}, line {line}"

    def records(
        self, delimiter: str, progress: Progress | None = None
    ) -> Generator[Record, None, None]:
        for piece in self.pieces(delimiter, progress):
            yield from piece.records() if isinstance(piece, Grid) else [piece]

    def pieces(self, delimiter: str, progress: Progress | None = None) -> Iterator[Record | Grid]:
        """The rows, of which the regular stretches come as grids."""
        chunks, text = self._chunks(progress), ""
        for first, following in chunks:
            before, text = text, following
            if grid := _grid(first, text, delimiter):
                yield grid
                continue
            ahead = deque(_lines(first, text, before))
            while ahead:
                number, line = ahead.popleft()
                if delimiter[0] == " ":
                    cells = re.split(rf"{delimiter}+", line.strip().removeprefix("# ").strip())
                    cells[0] = "#" * line.lstrip().startswith("# ") + cells[0]
                    yield number, [cell.strip('"') for cell in cells]
                elif '"' not in line:
                    yield number, line.rstrip("\n").split(delimiter)
                elif (cells := _split(line, delimiter))[-1].endswith("\n"):
                    if len(ahead) < MAX_LINES_IN_A_CELL:
                        ahead.extend(_lines(*next(chunks, (0, ""))))
                    yield number, _split_over_lines(line, delimiter, ahead)
                else:
                    yield number, cells

    def _chunks(self, progress: Progress | None) -> Iterator[tuple[int, str]]:
        """Stretches of whole lines, each with the number of its first."""
        decoder = codecs.getincrementaldecoder(self._encoding)(WESTERN)
        decode = io.IncrementalNewlineDecoder(decoder, translate=True).decode
        number, rest = 1, ""
        for chunk in chain(self._source.chunks(progress), [b""]):
            try:
                text = rest + decode(chunk, final=not chunk)
            except UnicodeError:
                raise InputError(f"{self._source.name}: not in {self._encoding}") from None
            if ZEROS in text:
                text = re.sub(f"{ZEROS}+", ZEROS, text)
            for inside in range(0, len(text), MAX_LINE_CHARACTERS):
                start = text.rfind("\n", 0, inside) + 1
                if text.find("\n", inside) % (len(text) + 1) - start > MAX_LINE_CHARACTERS:
                    line = number + text.count("\n", 0, start)
                    raise InputError(
                        f"{self.place(line)}: longer than the limit of "
                        f"{MAX_LINE_CHARACTERS:,} characters"
                    )
            whole, end, rest = text.rpartition("\n")
            if end:
                yield number, whole + end
                number += whole.count("\n") + 1
        if rest:
            self.unended_line = number
            yield number, rest


Sheet = TextSheet | WorkbookSheet | FrameSheet


def open_sheets(source: Frame | Source, hints: Hints) -> list[Sheet]:
    """Each way to see a table as a sheet: a workbook's sheets, or a text's possible encodings."""
    if not isinstance(source, Source):
        return [FrameSheet(source)]
    if source.is_workbook:
        return [*workbook_sheets(source, hints.sheet)]
    if hints.encoding or not is_legacy(source.head, source.encoding):
        return [TextSheet(source, hints.encoding or source.encoding, guessed=False)]
    return [TextSheet(source, name, guessed=True) for name in (source.encoding, *_CODE_PAGES)]


def _grid(first: int, text: str, delimiter: str) -> Grid | None:
    """The lines as a grid, if they are regular and their quotes hide nothing."""
    if first == 1 or delimiter[0] == " " or text[-1] != "\n" or ZEROS in text or "\ufeff" in text:
        return None
    shapes: list[list[str]] = []
    for shape in set(shape_of(text[:-1]).split("\n")):
        shapes.append(cells := shape.replace('"', "").split(delimiter))
        if len(cells) != len(shapes[0]) or (
            '"' in shape and _split(shape + "\n", delimiter) != cells
        ):
            return None
    cells = text[:-1].replace('"', "").replace("\n", delimiter).split(delimiter)
    return Grid(range(first, first + len(cells) // len(shapes[0])), cells, shapes)


def _lines(first: int, text: str, before: str = "") -> Iterator[tuple[int, str]]:
    """Each line with its end. Zeros part a line, and put in doubt what is unlike its neighbours."""
    lines = re.findall(r".*\n|.+", text)
    for index, line in enumerate(lines):
        if ZEROS not in line:
            yield first + index, line.lstrip("\ufeff")  # joined files keep their byte-order marks
            continue
        beside = [*before.rsplit("\n", 3)[-3:], *lines[max(index - 2, 0) : index + 3]]
        near = {shape_of(each.rstrip("\n")) for each in beside}
        for count, part in enumerate(line.rstrip("\n").split(ZEROS)):
            if count:
                yield first + index, ZEROS
            is_whole = shape_of(part) in near or (count and part.lstrip('\ufeff"#')[:1].isalpha())
            if part:
                yield first + index, part.lstrip("\ufeff") + ZEROS * (not is_whole)


def _split(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return text.rstrip("\n").split(delimiter)


def _split_over_lines(line: str, delimiter: str, ahead: deque[tuple[int, str]]) -> list[str]:
    """The cells of a line with an open quote, which takes its other lines from `ahead`."""
    text = line
    for count, (_, more) in enumerate(islice(ahead, MAX_LINES_IN_A_CELL), 1):
        text += more
        cells = _split(text, delimiter)
        if cells[-1].endswith("\n") and text.count('"') % 2:
            continue
        # Two stray quotes, such as ditto marks, must not swallow the row between them.
        inside = "".join(cell for cell in cells if "\n" in cell)
        if inside and (inside.count(delimiter) < len(cells) - 1 or not re.search(r"\d", inside)):
            for _ in range(count):
                ahead.popleft()
            return cells
        break
    return line.rstrip("\n").split(delimiter)
