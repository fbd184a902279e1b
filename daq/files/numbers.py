"""Numbers as people and their programs write them."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from daq.files.columns import Column
from daq.files.hints import Doubt
from daq.files.text import TYPESET
from daq.files.units import SAME, Unit, unit_of
from daq.thermometry.real import Array

# Instruments say "overload" with 9.9E37 or 1E38.
OVERLOAD = 1e30

_PLAIN = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-]?[0-9]{1,3})?")
# A decimal fraction, or a whole number with a thousands separator?
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WRITTEN = re.compile(
    r"""'?(?P<sign>[+-]?)[ ]?(?=[.,]?[0-9])
    (?P<whole>[0-9]*|[1-9][0-9]{0,2}(?P<group>[., '])[0-9]{3}(?:(?P=group)[0-9]{3})*)
    (?:(?P<mark>[.,])(?P<fraction>[0-9]*|(?:[0-9]{3}[ ])+[0-9]{1,4}))?
    (?:[eED](?P<exponent>[+-]?[0-9]{1,3}))?
    [ ]*(?P<unit>(?:[^\W\d_]|[°℃℉˚])(?:[^\d]|[24]W){0,15})?""",
    re.VERBOSE,
)


class Fault(ValueError):
    """A cell holds no value. `status` says why in a word, and the message in a phrase."""

    def __init__(self, status: str, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class OtherUnit(Fault):
    """A cell holds a number, but of another quantity or in another unit than its column."""

    def __init__(self, unit: str, column: Column) -> None:
        super().__init__("unreadable", f"is not a number in the unit of its column, {column.name}")
        self.unit = unit


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _written(cell))


def unit_in(cell: str) -> str | None:
    """What follows the number in `cell`, if it is a number: its unit, or ""."""
    found = _written(cell)
    return found and (found["unit"] or "").strip()


def _written(cell: str) -> re.Match[str] | None:
    found = _WRITTEN.fullmatch(cell.translate(TYPESET).strip()) if len(cell) < 100 else None
    if found and found["group"] and found["mark"]:
        return found if found["fraction"] and found["mark"] != found["group"] else None
    return found


class Numbers:
    """Reads the cells of one column. `rows` goes through the whole table, to settle a doubt."""

    def __init__(
        self,
        column: Column,
        stated: Unit | None,
        is_decimal: dict[str, bool],
        index: int,
        rows: Callable[[], Iterable[Sequence[str]]],
    ) -> None:
        self._column, self._stated, self._index, self._rows = column, stated, index, rows
        self._unit = None if stated == SAME else stated
        self._is_decimal = is_decimal  # for each of point and comma of which that is known

    def __call__(self, cell: str) -> float:
        unit = self._unit
        if not _PLAIN.fullmatch(cell):
            number, unit = self._tidy(cell)
        elif cell[-4:-3] in (".", ","):
            number = self._settle(cell)
        else:
            number = cell.replace(",", ".")
        value = float(number)
        if abs(value) >= OVERLOAD:
            raise Fault("overload", "is an overload, not a measurement")
        return unit.convert(number) if unit else value

    def many(self, cells: Sequence[str], shapes: Iterable[str]) -> Array | None:
        """All of `cells` at once, if they are plain numbers that leave no doubt."""
        marks = set()
        for shape in map(str.strip, shapes):
            if self._unit or not _PLAIN.fullmatch(shape):
                return None
            if _TWO_WAYS.fullmatch(shape.replace("0", "1")) and not self._is_decimal.get(shape[-4]):
                return None
            marks |= set(shape)
        if "," in marks:
            cells = "\n".join(cells).replace(",", ".").split("\n")
        values = np.fromiter(map(float, cells), float, len(cells))
        return values if (abs(values) < OVERLOAD).all() else None

    def _tidy(self, cell: str) -> tuple[str, Unit | None]:
        found = _written(cell)
        if not found:
            overload = re.search(r"(?i)over|ovld|ovl|^[+-]?(ol|inf|infinity|∞)$", cell)
            raise Fault("overload" if overload else "unreadable", "is not a number")
        unit = self._unit
        if found["unit"]:
            unit = unit_of(found["unit"], self._column.unit)
            # A lone letter or ? after a number may be a prefix, a flag or a slip as well.
            if (
                unit is None
                or (found["unit"] in "?oO" and not cell.endswith(" O"))
                or self._stated not in (None, unit)
            ):
                raise OtherUnit(found["unit"].strip(), self._column)
        fraction = (found["fraction"] or "").replace(" ", "")
        whole = re.sub(r"\D", "", found["whole"])
        number = f"{found['sign']}{whole or 0}.{fraction}"
        if found["exponent"]:
            return f"{number}e{found['exponent']}", unit
        if found["mark"] and not found["group"]:
            return self._settle(number.replace(".", found["mark"])), unit
        return number, unit

    def _settle(self, number: str) -> str:
        if doubtful := _TWO_WAYS.fullmatch(number):
            mark = doubtful[1]
            if mark not in self._is_decimal:
                self._is_decimal[mark] = self._survey(mark, number)
            if not self._is_decimal[mark]:
                return number.replace(mark, "")
        return number.replace(",", ".")

    def _survey(self, mark: str, number: str) -> bool:
        """Whether `mark` is the decimal mark, going by this column and then by the others."""
        here: set[str] = set()
        elsewhere: set[str] = set()
        for cells in self._rows():
            # A point is a decimal point unless some comma says otherwise.
            if mark == "." and "," not in "".join(cells):
                if self._role_here(cells[self._index], mark) == "decimal":
                    return True
                continue
            here |= {self._role_here(cells[self._index], mark)} - {""}
            elsewhere |= {_role(cell, mark) for cell in cells} - {""}
            if here - {"other"}:
                break
        roles = here or elsewhere
        if "thousands" in roles and "decimal" not in roles:
            return False
        if "decimal" in here or roles == {"decimal"} or (mark == "." and not roles):
            return True
        raise Doubt(
            f"could be {number.replace(',', '.')} or {number.replace(mark, '')}, and the rest of "
            "the file does not tell; say --read-as decimal-point or --read-as decimal-comma"
        )

    def _role_here(self, cell: str, mark: str) -> str:
        if doubtful := _TWO_WAYS.fullmatch(cell.strip()):
            whole = (self._unit or SAME).convert(doubtful[0].replace(doubtful[1], ""))
            if abs(whole) > self._column.largest:
                return "decimal" if doubtful[1] == mark else "other"
        return _role(cell, mark)


def _role(cell: str, mark: str) -> str:
    """What `cell` shows of `mark`: that it is decimal, that it groups, or that the other is."""
    if _TWO_WAYS.fullmatch(cell) or not (found := _written(cell)):
        return ""
    if found["group"] == mark:
        return "thousands"
    digits = found.string[found.start("whole") : found.end("fraction")]
    if not found["fraction"] or (_TWO_WAYS.fullmatch(digits) and not found["exponent"]):
        return ""
    return "decimal" if found["mark"] == mark else "other"
