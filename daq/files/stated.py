"""What a table says of a column's unit outside its header: in rows, columns, cells or settings."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from daq.files.columns import R_OHM, RATIO, T90_C
from daq.files.formats import UNKNOWN, Format
from daq.files.names import Match, match_cell, squash, unknown_unit
from daq.files.numbers import unit_in
from daq.files.units import SAME, gives_other, is_unit, measured_by, unit_of

UNIT_HEADERS = ("unit", "units", "einheit", "unité", "unidad")
VALUE_HEADERS = ("reading", "value", "measurement", "messwert", "wert")
FUNCTION_HEADER = re.compile(
    r"(meas|measure|measurement|sense|mess|dmm|meter)?(func|function|funktion|mode|modus)"
    r"|meas(urement)?(type)?|quantity|parameter|messgrösse"
)


class Context(NamedTuple):
    """What the rest of the file says about the cells of a header."""

    format: Format = UNKNOWN
    units: Sequence[str] = ()  # of each column, from a row of units
    sample: Sequence[list[str]] = ()  # the first rows of data
    counts: bool = True  # whether the row may be taken for the sake of columns given by number
    unit_columns: bool = True
    function: str = ""  # the meter's, from a setting above the header

    def cells(self, position: int) -> list[str]:
        """The first values of a column."""
        cells = (row[position].strip() for row in self.sample if position < len(row))
        return [cell for cell in cells if cell]

    def has_units(self, position: int) -> bool:
        """Whether the first values of a column each have their own unit."""
        return all(map(unit_in, self.cells(position)[:20] or [""]))


def _unit_position(position: int, names: list[str], context: Context) -> int | None:
    """Of the column that gives the unit of each value at `position`."""
    places = [n for n, name in enumerate(names) if squash(name) in UNIT_HEADERS]
    values = [n for n, name in enumerate(names) if squash(name) in VALUE_HEADERS]
    if position + 1 in places and (position in values or position + 2 not in values):
        places = [position + 1]
    elif position not in values or len(places) != 1:
        return None
    # Such a column may also name the unit under test, by a letter or a serial.
    cells = set(context.cells(places[0]))
    units = {cell for cell in cells if is_unit(cell)}
    is_sure = context.format != UNKNOWN or any(
        len(unit) > 1 or not unit.isascii() for unit in units
    )
    return places[0] if context.unit_columns and (is_sure or units == cells) else None


def units_of(position: int, names: list[str], context: Context) -> Collection[str]:
    """The units that stand under a header: in a row of them, a column of them, or the cells."""
    if position < len(context.units) and context.units[position].strip():
        return [context.units[position].strip()]
    if (beside := _unit_position(position, names, context)) is not None:
        return dict.fromkeys(context.cells(beside))
    suffixes = dict.fromkeys(unit_in(cell) for cell in context.cells(position)[:20])
    return [] if "" in suffixes else [unit for unit in suffixes if unit]


def functions_of(position: int, names: list[str], context: Context) -> tuple[int | None, list[str]]:
    """The nearest column of a meter's functions, such as FRES and TEMP, and the first of those."""
    places = [n for n, name in enumerate(names) if FUNCTION_HEADER.fullmatch(squash(name))]
    for place in sorted(places * context.unit_columns, key=lambda n: abs(n - position)):
        if known := [c for c in dict.fromkeys(context.cells(place)) if measured_by(c) is not None]:
            return place, known
    is_set = context.function and squash(names[position]) in VALUE_HEADERS
    return None, [context.function] if is_set else []


def with_function(match: Match, names: list[str], context: Context) -> Match:
    """`match` with what the meter was measuring, unless that is about another column."""
    column = match.column
    if match.problem or column.name.split()[0] not in (R_OHM.name, T90_C.name, RATIO.name):
        return match
    place, functions = functions_of(match.position, names, context)
    others = [function for function in functions if gives_other(function, column.unit)]
    says_itself = match.unit or match_cell(column.named(None), match.header, False)
    has_both = (any(match_cell(c, name, False) for name in names) for c in (R_OHM, T90_C))
    if not functions or (says_itself and all(has_both)):
        return match
    if others != functions:
        return match._replace(function_position=place, is_mixed=bool(others))
    if says_itself or column.stated:
        return match
    return match._replace(
        problem=f"column {match.position + 1} holds no {column.name}, for the meter's function is "
        f"{others[0]!r}; if that is about something else, say --read-as unit=none"
    )


def with_stated_units(match: Match, names: list[str], context: Context) -> Match:
    """`match` with what the user and the rows below it say of its unit."""
    column, position = match.column, match.position
    if column.kind not in ("number", "time") or match.problem:
        return match
    if column.stated:
        match = in_unit(match, column.stated, "as the option says")
    units = units_of(position, names, context)
    if position < len(context.units) and context.units[position].strip():
        [unit] = units
        is_sure = context.format != UNKNOWN and column.kind == "number"
        return in_unit(match, unit) if is_sure or is_unit(unit) or is_bracketed(unit) else match
    if column.kind == "time":
        return match
    beside = _unit_position(position, names, context)
    known = [unit for unit in units if is_unit(unit) or beside is not None]
    if known and not any(unit_of(unit, column.unit) for unit in units):
        return match._replace(problem=unknown_unit(match, known[0]))
    return match._replace(unit_position=beside)


def in_unit(match: Match, text: str, source: str = "the unit that is stated for it") -> Match:
    unit = unit_of(text, match.column.unit)
    if unit and match.unit is None:
        return match._replace(unit=unit, header=f"{match.header} ({text.strip('()[]')})".strip())
    if match.column.kind == "time" and not unit and not match.column.stated:
        return match._replace(header=f"{match.header} {text}")  # a zone or a format
    if not unit or unit[:2] != (match.unit or SAME)[:2]:
        return match._replace(problem=f"{match.header!r} cannot be in {text!r}, {source}")
    return match


def is_bracketed(text: str) -> bool:
    return bool(re.fullmatch(r"[(\[][^\d]+[)\]]", text))
