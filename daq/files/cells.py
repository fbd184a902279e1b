"""From the cells of one column to its values: all at once where it can, else one by one."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from daq.files.columns import TIME
from daq.files.formats import Format
from daq.files.hints import Doubt
from daq.files.names import Match
from daq.files.numbers import Fault, Numbers
from daq.files.rows import CUT_BY_ZEROS, OF_ANOTHER_TABLE, Batch, Remark
from daq.files.stamps import runs_of
from daq.files.text import BLANK, looks_like_formula, shape_of
from daq.files.times import Times
from daq.files.units import SAME, gives_other, measured_by, unit_of
from daq.files.workbooks import UNCALCULATED

# A time of day in some form, as opposed to a time that has its own date.
_UNDATED = re.compile(r"\d?\d:|\d?\d[.-]\d\d[.-]\d\d$|\d{1,6}([.,]\d+)?$")


class Trouble(NamedTuple):
    """A cell that gave no value."""

    row: int  # its index in the batch
    cell: str
    match: Match
    error: Fault | Doubt


def read_column(
    batch: Batch, match: Match, read: Callable[[str], Any], known: Format, remark: Remark
) -> tuple[Any, list[Trouble]]:
    """An array with NaN for what is missing, or for text a list with None; and what went wrong."""
    cells, shapes = cells_of(batch, match, known)
    skipped = {index for index in batch.damage if not _survives(match, batch, index)}
    if isinstance(read, Numbers | Times) and not skipped:
        shapes = shapes or set(map(shape_of, set(cells)))
        if (values := read.many(cells, shapes)) is not None:
            return values, []
    troubles: list[Trouble] = []

    def attempt(index: int) -> Any:
        cell = cells[index].strip(BLANK)
        if index in skipped or (troubles and isinstance(troubles[-1].error, Doubt)):
            return None
        try:
            if cell.startswith(UNCALCULATED):
                raise Doubt("has no stored result; open the workbook in a spreadsheet and save it")
            if not cell:
                raise Fault("empty", "is empty")
            value = read(cell)
        except (Fault, Doubt) as error:
            troubles.append(Trouble(index, cell, match, error))
            return None
        if isinstance(read, Times) and read.remark:
            remark(batch.lines[index], read.remark)
        return value

    if isinstance(read, Times):
        return _stamps(cells, () if skipped else shapes or (), read, attempt), troubles
    seen: dict[str, Any] = {}
    found = []
    for index, cell in enumerate(cells):
        if (value := seen.get(cell)) is None or index in skipped:
            value = seen[cell] = attempt(index)
        found.append(value)
    return np.array(found, float) if isinstance(read, Numbers) else found, troubles


def cells_of(batch: Batch, match: Match, known: Format) -> tuple[list[str], set[str] | None]:
    """A column's cells with what other columns add to them, and their shapes if those are known."""
    cells, header = batch.column(match.position), batch.header
    written = cells
    if known.missing and match.column.kind == "number" and not set(known.missing).isdisjoint(cells):
        cells = ["overload" if cell in known.missing else cell for cell in cells]
    if match.unit_position is not None:
        units = batch.column(match.unit_position)
        own = {
            unit for unit in set(units) if unit_of(unit, match.column.unit) == (match.unit or SAME)
        }
        if not own.issuperset(units):
            pairs = zip(cells, units, strict=True)
            cells = [cell if unit in own or not cell else f"{cell} {unit}" for cell, unit in pairs]
    if match.function_position is not None:
        functions = batch.column(match.function_position)
        marks = {function: _mark(function, match) for function in set(functions)}
        if any(marks.values()):
            cells = [cell and cell + marks[f] for cell, f in zip(cells, functions, strict=True)]
    if match.column.name == TIME.name:
        if stamp := known.stamp or header.stamp:
            stamps = (stamp.format(*map(str.strip, row), *[""] * 10) for row in batch.all_rows())
            cells = [re.sub(r":(?=\d\b)", ":0", each) for each in stamps]
        if header.fraction_index is not None:
            fractions, per_second = batch.column(header.fraction_index), header.per_second
            cells = [
                _with_fraction(*pair, per_second) for pair in zip(cells, fractions, strict=True)
            ]
        if header.date_index is not None:
            cells = _with_dates(cells, batch.column(header.date_index))
    return cells, batch.shapes(match.position) if cells is written else None


def plain_text(cell: str) -> str:
    """Without the apostrophe that guards it from a spreadsheet, and without control codes."""
    if cell[0] == "'" and looks_like_formula(cell[1:]):
        cell = cell[1:]
    if cell.isascii() and cell.isprintable():
        return cell
    cell = re.sub(r"\x1b\[[0-9;]*m", "", unicodedata.normalize("NFC", cell))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\xa0\u202f]+", " ", cell).strip()


def _mark(function: str, match: Match) -> str:
    """What to put after a value that this function gave, if it does not belong in the column."""
    unit = measured_by(function)
    if not (gives_other(function, match.column.unit) or (unit is None and match.is_mixed)):
        return ""
    return f" {unit}" if unit in ("Ω", "°C") else f" from function {function.strip() or 'none'}"


def _stamps(
    cells: Sequence[str], shapes: Collection[str], times: Times, attempt: Callable[[int], Any]
) -> Any:
    firsts, within_ns = runs_of(cells, shapes)
    values, within_us = np.empty(len(cells)), within_ns // 1000
    for first, end in zip(firsts, [*firsts[1:], len(cells)], strict=True):
        values[first] = time_s = np.nan if (read_s := attempt(first)) is None else read_s
        if read_s is None:
            values[first + 1 : end] = np.array([*map(attempt, range(first + 1, end))], float)
        elif end > first + 1:
            hour_us = round(time_s - within_us[first] / 1e6) * 1_000_000
            values[first:end] = (hour_us + within_us[first:end]) / 1e6
            times.passed(float(values[end - 1]))
    return values


def _with_dates(times: Sequence[str], dates: Sequence[str]) -> list[str]:
    days = {date: re.sub(r"[T ]00:00(:00)?$", "", date.strip(BLANK)) for date in set(dates)}
    stripped = (time.strip(BLANK) for time in times)
    return [
        f"{days[date]} {time}" if _UNDATED.match(time) else time
        for time, date in zip(stripped, dates, strict=True)
    ]


def _with_fraction(time: str, fraction: str, per_second: int) -> str:
    """A time in whole seconds with the fraction that the next column has."""
    whole = re.search(r"\d:\d\d:\d\d(?![.,:\d])|^\s*\d{9,}(?=\s*$)", time)
    with suppress(ValueError):
        if whole and 0 <= (part := float(fraction.replace(",", ".")) / per_second) < 1:
            return (
                f"{time[: whole.end()]}.{min(round(part * 1e6), 999_999):06}{time[whole.end() :]}"
            )
    return time


def _survives(match: Match, batch: Batch, index: int) -> bool:
    """Of a damaged row only the time is read: if it leads the row, or if it must be."""
    assert isinstance(batch.rows, list)
    leads = match.position == 0 and len(batch.rows[index]) > 1
    is_sure = leads and batch.damage[index] not in (CUT_BY_ZEROS, OF_ANOTHER_TABLE)
    return match.column.kind == "time" and (is_sure or not match.column.gaps)
