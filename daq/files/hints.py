"""What the user may say about a table where the file itself leaves a doubt: `--read-as`."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from daq.errors import InputError

DECIMAL_MARKS = {"decimal-point": ".", "decimal-comma": ","}
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}

# Only abbreviations that mean one thing the world over, which CST, IST and BST do not.
_ZONE_HOURS = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?")


class Doubt(InputError):
    """A value can be read in two ways. Unlike a fault, this never passes as a gap in a log."""


@dataclass
class Hints:
    decimal_mark: str = ""
    date_order: str = ""
    zone: tzinfo | None = None
    encoding: str = ""
    sheet: str = ""
    separator: str = ""
    header_line: int | None = None  # 0 says that there is no header
    headers: dict[str, str] = field(default_factory=dict)  # by the name of the column
    units: dict[str, str] = field(default_factory=dict)  # likewise


def parse_hints(words: Iterable[str], columns: Collection[str]) -> Hints:
    hints = Hints()
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        name, _, unit = (part.strip() for part in word.partition(":"))
        if word in DECIMAL_MARKS:
            hints.decimal_mark = DECIMAL_MARKS[word]
        elif word in DATE_ORDERS:
            hints.date_order = DATE_ORDERS[word]
        elif key == "zone" and value:
            hints.zone = _zone(value)
        elif key == "encoding" and value:
            hints.encoding = _encoding(value)
        elif key == "sheet" and value:
            hints.sheet = value
        elif key == "separator" and value in SEPARATORS:
            hints.separator = SEPARATORS[value]
        elif key == "header" and re.fullmatch("none|[1-9][0-9]{0,8}", value):
            hints.header_line = 0 if value == "none" else int(value)
        elif (key in columns and value) or word == "unit=none":
            hints.headers[key] = value
        elif key == "t90_k" and "t90_c" in columns and value:
            hints.headers["t90_c"], hints.units["t90_c"] = value, "K"
        elif name in columns and unit:
            hints.units[name] = unit
        else:
            choices = [*DECIMAL_MARKS, *DATE_ORDERS, "zone=NAME", "encoding=NAME", "sheet=NAME"]
            choices += ["header=LINE", f"separator={'|'.join(SEPARATORS)}", "COLUMN:UNIT"]
            choices += [f"{name}=HEADER" for name in columns]
            raise InputError(f"--read-as {word!r}: choose from {', '.join(choices)}")
    return hints


def fixed_zone(text: str) -> tzinfo | None:
    """The zone of an offset such as +01:00 or UTC-5, or of a well-known abbreviation."""
    text = text.upper()
    if text in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text])) if _ZONE_HOURS[text] else UTC
    if offset := _OFFSET.fullmatch(text):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-span if offset[1] == "-" else span)
    return None


def _zone(name: str) -> tzinfo:
    try:
        return fixed_zone(name) or ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--read-as zone={name!r}: unknown time zone; give one such as Europe/Berlin or +01:00"
        ) from None


def _encoding(name: str) -> str:
    try:
        b"t90 ".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"--read-as encoding={name!r}: unknown encoding; give one such as cp1251 or shift_jis"
        ) from None
    return name
