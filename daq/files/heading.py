"""What heads a table, going by its build: a row of names, a row of units, or only its cells."""

import re
from collections import Counter
from collections.abc import Sequence

from daq.files.columns import CHANNEL, CURRENT_MA, TIME
from daq.files.formats import Format
from daq.files.header import Context
from daq.files.numbers import unit_in
from daq.files.structure import Record, Section, has_data, kinds_of
from daq.files.units import is_unit, unit_of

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
        elif len(beside) == 1 and unit_of(beside[0], "s"):
            names.append(f"{TIME.name} ({beside[0]})")
        elif all(unit_of(unit_in(cell) or "", "s") for cell in cells[:3]):
            names.append(TIME.name)
        elif all(unit_of(unit_in(cell) or "", "mA") for cell in cells[:3]):
            names.append(CURRENT_MA.name)
        else:
            names.append("")
    return names


def has_units(cells: list[str]) -> bool:
    return is_units(cells) or any(is_unit(cell) and len(cell.strip()) > 1 for cell in cells)


def is_units(cells: list[str]) -> bool:
    """Whether at least half of a row's cells are units."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"[(\[]\D+[)\]]", cell)]
    return bool(units) and 2 * len(units) >= len(filled)
