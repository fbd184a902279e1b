"""The files that particular instruments and programs write, and what is known of each.

Most of such a file is read by its structure, as any other. An entry adds only what the structure
cannot tell. docs/files.md says what each entry rests on.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from daq.files.structure import Record

_NEVER = "(?!)"


class Format(NamedTuple):
    """Patterns are matched against the start of a row, with a tab between its cells."""

    name: str = ""
    signature: str = _NEVER  # one of the file's first rows
    header: str = _NEVER  # the row of names
    names: tuple[str, ...] = ()  # of the columns, of a file without that row
    time: str = _NEVER  # the whole header of a column of times; it serves those to its right
    stamp: str = ""  # puts a time together from the cells of a row, if it is spread over them
    date_order: str = ""
    units_above: str = _NEVER  # a row above the header that has each column's unit
    rows_below: int = 0  # between the header and the data; the first has the units
    notes: tuple[str, str] = (_NEVER, _NEVER)  # the first and last row of a block amid the data
    missing: tuple[str, ...] = ()  # numbers that stand for no value


UNKNOWN = Format()
FORMATS = (
    Format(
        name="LabVIEW measurement",
        signature=r"LabVIEW Measurement\b",
        header=r"X_Value\t",
        time="X_Value",
        units_above=r"Y_Unit_Label\t",
        notes=(
            r"(LabVIEW Measurement|Notes\t|Channels\t|\*\*\*Start_Special)",
            r"\*\*\*End_(of_Header|Special)",
        ),
    ),
    Format(
        name="Keysight BenchLink",
        signature=r"Scan +Control:|Scan\t(Time|\d{3}.*Time stamp)",
        header=r"Scan\t",
        time=r"Time|\d+.*\(Time stamp\)",
        notes=(r"Name:(\t|$)", r"Scan +Control:"),
    ),
    Format(
        name="Keysight BenchVue",
        signature=r"Scan Sweep Time \(Sec\)\t",
        header=r"Scan Sweep Time \(Sec\)\t",
        time=r"Scan Sweep Time \(Sec\)",
    ),
    Format(
        name="Keysight 34972A",
        signature=r"Sweep #\tTime\t",
        header=r"Sweep #\t",
    ),
    Format(
        name="Keithley buffer",
        signature=r"Base Time Seconds\t",
        header=r"(Index\t)?Reading\t",
        time="Seconds",
        date_order="mdy",
        notes=(r"Style\t", r"Base Time Fractional\t"),
    ),
    Format(
        name="Keithley readings",
        signature=r"[+-][\d.]+E[+-]\d\d[A-Z]\w+\t[+-][\d.]+SECS",
    ),
    Format(
        name="Fluke scan",
        signature=r"Record #\tTime\tCh ",
        header=r"Record #\t",
    ),
    Format(
        name="Fluke readout",
        signature=r"t:\t-?[\d.]+\t[COFKR](\t|$)",
        names=("", "reading", "unit"),
        date_order="mdy",
    ),
    Format(
        name="Fluke stamped readings",
        signature=r"[01]\t[1-4]\t-?[\d.]+\t(O|KO|C|F|K|mV)(\t\d+){6}$",
        names=("", "channel", "reading", "unit", "time"),
        stamp="{7}-{8}-{9} {4}:{5}:{6}",
    ),
    Format(
        name="Campbell TOA5",
        signature=r"TOA5\t",
        header=r"TIMESTAMP\t",
        rows_below=2,
        missing=("-7999", "7999", "-6999", "-99999"),
    ),
    Format(
        name="PicoLog",
        signature=r"\t.* (Last|Ave\.) \(",
        header=r"\t.* (Last|Ave\.) \(",
        time="",
    ),
    Format(
        name="bridge log",
        signature=r"[\d.,]+\t\d{4}-[-\d]+ [\d:.]+\t[\d.,]+\t[\d.,]+ ?mA\tChannel ?\d",
    ),
)


def text_of(cells: Iterable[str]) -> str:
    """A row as the patterns see it."""
    return "\t".join(cell.strip() for cell in cells).rstrip("\t")[:2000]


def without_notes(rows: Iterable[Record], known: Format) -> Iterator[Record]:
    """The rows outside the format's blocks of notes."""
    inside = False
    for row in rows:
        text = text_of(row[1])
        inside = (inside or bool(re.match(known.notes[0], text))) and not re.match(
            known.header, text
        )
        if not inside:
            yield row
        inside = inside and not re.match(known.notes[1], text)


def format_of(rows: Iterable[list[str]]) -> Format:
    """The format whose signature is among these first rows of a file."""
    text = "\n".join(text_of(cells) for cells in rows)
    return next((f for f in FORMATS if re.search(f"(?m)^(?:{f.signature})", text)), UNKNOWN)
