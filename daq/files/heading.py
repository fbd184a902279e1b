"""What heads a table, going by its build: a row of names, a row of units, or only its cells."""

import re
from collections import Counter
from collections.abc import Sequence

from daq.files.columns import CHANNEL, CURRENT_MA, R_OHM, RATIO, T90_C, TIME, Column
from daq.files.formats import Format
from daq.files.names import GUESS, match_cell, squash
from daq.files.numbers import unit_in
from daq.files.stated import FUNCTION_HEADER, UNIT_HEADERS, VALUE_HEADERS, Context
from daq.files.structure import Record, Section, has_data, kinds_of
from daq.files.units import SAME, is_unit, measured_by, unit_of

_SETTING = re.compile(r"([^:=\t]+)[:=\t][:=\s]*([0-9]+(?:[.,][0-9]+)?)\s*(\D*)")
_RULE = re.compile(r"[-–=:|+_ \t]*")


def header_of(table: Section, delimiter: str) -> Record | None:
    """The row above the data that is built like their header, whatever it says."""
    width = len(table.kinds)
    for line, cells in reversed(table.above):
        if _RULE.fullmatch("".join(cells)) or (is_units(cells) and line > table.above[0][0]):
            continue
        if delimiter.startswith(" "):
            return (line, cells) if len(cells) == len(table.body[0][1]) else None
        is_note = has_data(cells) and len(kinds_of(cells)) != width
        return (line, cells) if len(kinds_of(cells)) >= min(width, 2) and not is_note else None
    return None


def names_for(sample: Sequence[list[str]], known: Format) -> list[str]:
    """A header for rows without one: it names the columns whose cells tell what they are."""
    width = Counter(map(len, sample)).most_common(1)[0][0]
    context, names = Context(sample=sample), list(known.names)
    for position in range(len(names), width):
        cells = context.cells(position) or [""]
        beside = [*set(context.cells(position + 1))]
        if all(re.fullmatch(r"(?i)ch(an|annel)? ?\d+", cell) for cell in cells):
            names.append(CHANNEL.name)
        elif all(is_unit(cell) for cell in cells):
            names.append("unit")
        elif all(measured_by(cell) is not None for cell in cells):
            names.append("function")
        elif len(beside) == 1 and unit_of(beside[0], "s"):
            names.append(f"{TIME.name} ({beside[0]})")
        elif all(unit_of(unit_in(cell) or "", "s") for cell in cells[:3]):
            names.append(TIME.name)
        elif all(unit_of(unit_in(cell) or "", "mA") for cell in cells[:3]):
            names.append(CURRENT_MA.name)
        else:
            names.append("")
    return names


def units_above(names: list[str], above: Sequence[list[str]]) -> list[str]:
    """Each column's unit, from a row of them just over the header or a setting `Units: °C`.

    Such a row may be about something else, so it never contradicts what a header says itself.
    """
    units = [""] * len(names)
    for cells in above:
        key, *rest = re.split(r"[\s:=]+", " ".join(cells).strip(" #"), maxsplit=1)
        is_setting = squash(key) in UNIT_HEADERS
        is_row = len(cells) == len(names) and cells in above[-3:] and is_units(cells)
        if is_setting and rest and any(unit_of(rest[0], c.unit) for c in (R_OHM, T90_C)):
            units = [rest[0] * (squash(name) in VALUE_HEADERS) for name in names]
        is_unlabelled = is_unit(cells[0]) or not cells[0].strip()
        if is_row and (is_setting or is_unlabelled) and _has_sure_unit(cells):
            units = [cell.strip() or unit for cell, unit in zip(cells, units, strict=True)]
    return [unit * _suits(name, unit) for name, unit in zip(names, units, strict=True)]


def function_above(above: Sequence[list[str]]) -> str:
    """The meter's function, if the settings state just one, as in `Function: DCV`."""
    pairs = (re.split(r"\s*[:=\t]+\s*", "\t".join(cells).strip(" #\t")) for cells in above)
    stated = {pair[-1] for pair in pairs if FUNCTION_HEADER.fullmatch(squash(pair[0]))}
    known = [function for function in stated if measured_by(function) is not None]
    return known[0] if len(known) == 1 else ""


def numbers_above(column: Column, above: Sequence[list[str]]) -> list[float]:
    """The values that settings such as `Rs: 100.0012 Ω` give for `column`, in its unit."""
    values = []
    for cells in above:
        found = _SETTING.fullmatch("\t".join(cells).strip(" #\t"))
        match = found and match_cell(column, found[1], False)
        if found and match and match.rank < GUESS and not match.problem:
            unit = unit_of(found[3], column.unit) if found[3] else match.unit or SAME
            values += [unit.convert(found[2].replace(",", "."))] if unit else []
    return values


def _suits(name: str, unit: str) -> bool:
    matches = (match_cell(c, name, False) for c in (TIME, R_OHM, T90_C, RATIO, CURRENT_MA))
    return all(not m.unit and unit_of(unit, m.column.unit) for m in matches if m)


def has_units(cells: list[str]) -> bool:
    return is_units(cells) or _has_sure_unit(cells)


def _has_sure_unit(cells: list[str]) -> bool:
    return any(is_unit(cell) and (len(cell.strip()) > 1 or not cell.isascii()) for cell in cells)


def is_units(cells: list[str]) -> bool:
    """Whether at least half of a row's cells are units."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"[(\[]\D+[)\]]", cell)]
    return bool(units) and 2 * len(units) >= len(filled)
