"""The sheets of an xlsx workbook as rows of text cells, within limits."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice, repeat
from typing import Any

from daq.errors import InputError
from daq.files.source import Progress, Source
from daq.files.structure import Record

MAX_UNPACKED_BYTES = 1 << 30
MAX_WHOLE_PART_BYTES = 128 << 20  # of a workbook's texts and styles, which are not streamed
MAX_PACKING_RATIO = 100  # real workbooks have 5 to 30
MAX_SHEET_ROWS = 1 << 20
# Stands, with the cell's name, for the value of a formula that no spreadsheet has worked out.
UNCALCULATED = "the formula in cell "
_LONGEST = timedelta(days=3650)  # a date this close to the workbook's day zero is an elapsed time


class WorkbookSheet:
    """`formulas` is the same sheet with its formulas, if their stored results are in doubt."""

    delimiters = ("",)
    guessed_encoding = ""
    unended_line = 0

    def __init__(self, source: Source, sheet: Any, formulas: Any) -> None:
        self._source, self._sheet, self._formulas = source, sheet, formulas
        self.title: str = sheet.title
        self._rows = sheet.max_row or MAX_SHEET_ROWS
        for each in filter(None, [sheet, formulas]):
            each.reset_dimensions()  # some programs state them wrongly, and rows would be lost

    def place(self, line: int) -> str:
        return f"{self._source.name}, sheet {self.title!r}, row {line}"

    def records(
        self, delimiter: str, progress: Progress | None = None
    ) -> Generator[Record, None, None]:
        formulas = self._formulas.iter_rows() if self._formulas else repeat(())
        rows = enumerate(zip(self._sheet.iter_rows(values_only=True), formulas, strict=False), 1)
        while True:
            with _workbook_errors(self._source):
                block = list(islice(rows, 64))
            if not block:
                return
            if block[-1][0] > MAX_SHEET_ROWS:
                raise InputError(f"{self.place(block[-1][0])}: more rows than a sheet can have")
            if progress:
                progress(min(block[-1][0] / self._rows, 1))
            for number, (values, written) in block:
                cells = [self._text(value) for value in values] or [""]
                for position, cell in enumerate(written):
                    if cell.data_type == "f" and not values[position]:
                        cells[position] = UNCALCULATED + cell.coordinate
                yield number, cells

    def _text(self, value: object) -> str:
        if isinstance(value, datetime) and (since := value - self._sheet.parent.epoch) < _LONGEST:
            # Spreadsheets count a 29 February 1900, for which openpyxl moves the days before it.
            value = since - timedelta(days=value.year == 1900 and value.month < 3)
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


def workbook_sheets(source: Source, title: str) -> list[WorkbookSheet]:
    """The sheet of this title, or without one all that are visible."""
    import openpyxl

    def load(data_only: bool) -> Any:
        return openpyxl.load_workbook(
            source.file, read_only=True, data_only=data_only, keep_links=False
        )

    with _workbook_errors(source):
        archive = zipfile.ZipFile(source.file)
        _check_archive(source, archive.infolist())
        formulas = load(data_only=False) if _awaits_calculation(source, archive) else None
        book = load(data_only=True)
        sheets = [
            WorkbookSheet(source, sheet, formulas and formulas[sheet.title])
            for sheet in book.worksheets
            if (sheet.title.lower() == title.lower() if title else sheet.sheet_state == "visible")
        ]
    if not sheets:
        raise InputError(f"{source.name}: no sheet {title!r} among {book.sheetnames}")
    return sheets


def _awaits_calculation(source: Source, archive: zipfile.ZipFile) -> bool:
    """Whether it has formulas, and asks to have them worked out when it is opened.

    Libraries write such workbooks, with a zero or nothing in place of each result.
    """
    names = archive.namelist()
    book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    if b"purl.oclc.org/ooxml" in book:
        raise InputError(
            f"{source.name}: a Strict Open XML workbook; save it as an ordinary Excel workbook "
            "(xlsx), or as CSV"
        )
    if b"calcPr" in book and not re.search(rb'fullCalcOnLoad="(1|true)"', book):
        return False
    for name in (name for name in names if "worksheets/" in name):
        with archive.open(name) as part:
            tail = b""
            while chunk := part.read(1 << 20):
                if re.search(rb"[<:]f[ >]", tail + chunk):
                    return True
                tail = chunk[-2:]
    return False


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
