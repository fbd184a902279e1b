"""From a file to rows of text cells, within limits: delimited text or the sheets of a workbook."""

import csv
import io
import os
import re
import stat
import tempfile
import warnings
import weakref
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

from daq.errors import InputError
from daq.files.frames import Frame, FrameSheet, TableLike
from daq.files.hints import Hints
from daq.files.text import WESTERN, encoding_of, is_legacy

MAX_FILE_BYTES = 8 << 30
MAX_PIPE_BYTES = 512 << 20
MAX_LINE_CHARACTERS = 100_000
MAX_UNPACKED_BYTES = 1 << 30
MAX_WHOLE_PART_BYTES = 128 << 20  # of a workbook's texts and styles, which are not streamed
MAX_PACKING_RATIO = 100  # real workbooks have 5 to 30
MAX_SHEET_ROWS = 1 << 20
MAX_LINES_IN_A_CELL = 20

Record = tuple[int, list[str]]  # the line or row number, and the cells
Progress = Callable[[float], None]  # is told the share of the file that has been read

# Two spaces or more come before one, since they leave the space in a header or a time alone.
DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
# Tried on the header if a file is not Unicode, since they differ on °, µ and Ω.
_CODE_PAGES = ("cp1253", "cp1251", "gbk", "cp932", "cp949", "cp950", "cp437", "mac_roman")
_PROGRESS_LINES = 4096


class Source:
    """A file that can be read more than once. A pipe is copied to make it so."""

    def __init__(self, path: Path) -> None:
        self.name = self._path = path
        try:
            with path.open("rb") as file:
                self.head = file.read(1 << 16)
                self.is_workbook = self.head.startswith(b"PK\x03\x04")
                self.encoding = "" if self.is_workbook else encoding_of(self.head, path)
                if not stat.S_ISREG(path.stat().st_mode):
                    self._copy(file)
            self.size = self._path.stat().st_size
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if self.size > MAX_FILE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 30} GiB")

    def open(self) -> io.BufferedReader:
        return self._path.open("rb")

    def _copy(self, pipe: IO[bytes]) -> None:
        # The file goes when this object does.
        self._spool = tempfile.NamedTemporaryFile(prefix="t90daq-")  # noqa: SIM115
        self._path = Path(self._spool.name)
        chunk = self.head
        while chunk:
            self._spool.write(chunk)
            if self._spool.tell() > MAX_PIPE_BYTES:
                raise InputError(
                    f"{self.name}: a pipe may carry {MAX_PIPE_BYTES >> 20} MiB; use a file"
                )
            chunk = pipe.read(1 << 20)
        self._spool.flush()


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
        with closing(self._lines(progress)) as lines:
            ahead: deque[tuple[int, str]] = deque()
            while numbered := ahead.popleft() if ahead else next(lines, None):
                number, line = numbered
                if delimiter[0] == " ":
                    cells = re.split(rf"{delimiter}+", line.strip().removeprefix("# ").strip())
                    cells[0] = "#" * line.lstrip().startswith("# ") + cells[0]
                    yield number, [cell.strip('"') for cell in cells]
                elif '"' not in line:
                    yield number, line.rstrip("\n").split(delimiter)
                elif (cells := _split(line, delimiter))[-1].endswith("\n"):
                    ahead.extend(islice(lines, MAX_LINES_IN_A_CELL - len(ahead)))
                    yield number, _split_over_lines(line, delimiter, ahead)
                else:
                    yield number, cells

    def _lines(self, progress: Progress | None) -> Generator[tuple[int, str], None, None]:
        with self._source.open() as raw, io.TextIOWrapper(raw, self._encoding, WESTERN) as text:
            lines = iter(partial(text.readline, MAX_LINE_CHARACTERS + 1), "")
            try:
                for number, line in enumerate(lines, 1):
                    if len(line) > MAX_LINE_CHARACTERS:
                        raise InputError(
                            f"{self.place(number)}: longer than the limit of "
                            f"{MAX_LINE_CHARACTERS:,} characters"
                        )
                    if line[-1] != "\n":
                        self.unended_line = number
                    if progress and number % _PROGRESS_LINES == 0:
                        progress(min(raw.tell() / self._source.size, 1))
                    yield number, line.lstrip("\ufeff")  # joined files keep their byte-order marks
            except UnicodeError:
                raise InputError(f"{self._source.name}: not in {self._encoding}") from None


def _split(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return text.rstrip("\n").split(delimiter)


def _split_over_lines(line: str, delimiter: str, ahead: deque[tuple[int, str]]) -> list[str]:
    """The cells of a line with an open quote, which takes its other lines from `ahead`."""
    text = line
    for count, (_, more) in enumerate(ahead, 1):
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


class WorkbookSheet:
    delimiters = ("",)
    guessed_encoding = ""
    unended_line = 0

    def __init__(self, source: Source, title: str, sheet: Any) -> None:
        self._source, self._sheet, self.title = source, sheet, title
        self._rows = sheet.max_row or MAX_SHEET_ROWS
        sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost

    def place(self, line: int) -> str:
        return f"{self._source.name}, sheet {self.title!r}, row {line}"

    def records(
        self, delimiter: str, progress: Progress | None = None
    ) -> Generator[Record, None, None]:
        rows = enumerate(self._sheet.iter_rows(values_only=True), 1)
        while True:
            with _workbook_errors(self._source):
                block = list(islice(rows, 64))
            if not block:
                return
            if block[-1][0] > MAX_SHEET_ROWS:
                raise InputError(f"{self.place(block[-1][0])}: more rows than a sheet can have")
            if progress:
                progress(min(block[-1][0] / self._rows, 1))
            for number, values in block:
                yield number, [_cell_text(value) for value in values] or [""]


Sheet = TextSheet | WorkbookSheet | FrameSheet


def rereadable(table: TableLike | Source) -> Frame | Source:
    """`table` in a form that several `Table`s can read, even if it is a pipe."""
    return Source(Path(table)) if isinstance(table, str | os.PathLike) else table


def open_sheets(table: TableLike | Source, hints: Hints) -> list[Sheet]:
    """Each way to see `table` as a sheet: a workbook's sheets, or a text's possible encodings."""
    source = rereadable(table)
    if not isinstance(source, Source):
        return [FrameSheet(source)]
    if source.is_workbook:
        return [*_workbook_sheets(source, hints.sheet)]
    if hints.encoding or not is_legacy(source.head, source.encoding):
        return [TextSheet(source, hints.encoding or source.encoding, guessed=False)]
    return [TextSheet(source, name, guessed=True) for name in (source.encoding, *_CODE_PAGES)]


def _workbook_sheets(source: Source, title: str) -> list[WorkbookSheet]:
    import openpyxl

    file = source.open()
    weakref.finalize(source, file.close)
    with _workbook_errors(source):
        _check_archive(source, zipfile.ZipFile(file).infolist())
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [
            WorkbookSheet(source, sheet.title, sheet)
            for sheet in book.worksheets
            if (sheet.title.lower() == title.lower() if title else sheet.sheet_state == "visible")
        ]
    if not sheets:
        raise InputError(f"{source.name}: no sheet {title!r} among {book.sheetnames}")
    return sheets


def _check_archive(source: Source, parts: list[zipfile.ZipInfo]) -> None:
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError(f"{source.name}: not an xlsx workbook; save it as xlsx or CSV")
    unpacked = sum(part.file_size for part in parts)
    whole = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    limit = min(MAX_UNPACKED_BYTES, MAX_PACKING_RATIO * source.size + (1 << 20))
    if unpacked > limit or whole > MAX_WHOLE_PART_BYTES:
        raise InputError(
            f"{source.name}: unpacks to {unpacked:,} bytes, past the limit for a workbook of its "
            "size; save the sheet as CSV"
        )


@contextmanager
def _workbook_errors(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever zip, XML and its own code raise
        raise InputError(
            f"{source.name}: the workbook is damaged ({error!r:.100}); save it again"
        ) from None


def _cell_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime():
            return value.date().isoformat() if value.time() == time() else value.isoformat()
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        case _:
            return str(value)
