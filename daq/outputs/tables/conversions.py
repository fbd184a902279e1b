"""What `convert --input` prints: CSV or JSON lines, one for each row or two-current cycle."""

import csv
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TextIO

from daq.evaluation.log_conversions import LogConversion, Resistances
from daq.files.table import plain
from daq.files.times import time_text
from daq.outputs.text.conversions import results
from daq.records import Json

_CYCLE_FIELDS = ("r_ohm", "t90_c", "w", "u_mk", "k", "current_ma", "self_heating_mk")
_CSV_FORMATS = {
    "time": "",
    "r_ohm": ".12g",
    "t90_c": "z.6f",
    "u_mk": ".4f",
    "self_heating_mk": "z.4f",
    "status": "",
    "flags": "",
}


def write_conversion(conversion: LogConversion, out: TextIO, as_json: bool) -> Counter[str]:
    """Write the lines, and count them by status."""
    if conversion.has_cycles:
        return _write(_cycle_lines(conversion), out, as_json)
    blocks = conversion.resistances()
    return _write((line for rows in blocks for line in _lines(conversion, rows)), out, as_json)


def _lines(conversion: LogConversion, rows: Resistances) -> list[Json]:
    lines = results(conversion.thermometer, conversion.u_r_ohm, conversion.u_t_k, rows.r_ohm)
    for index, line in enumerate(lines):
        line["status"] = rows.faults.get(index, line["status"])
        if conversion.self_heating_uncorrected and line["status"] == "ok":
            line["flags"] = f"self-heating-uncorrected,{line['flags']}".rstrip(",")
    if rows.time_s is None:
        return lines
    clock = conversion.log.table.clock
    return [
        {"time": None if time_s is None else time_text(time_s, clock)} | line
        for time_s, line in zip(plain(rows.time_s), lines, strict=True)
    ]


def _cycle_lines(conversion: LogConversion) -> Iterator[Json]:
    for reading in conversion.readings():
        yield {
            "time": time_text(reading.time_s, conversion.log.table.clock),
            **{name: getattr(reading, name) for name in _CYCLE_FIELDS},
            "expanded_mk": reading.u_mk and reading.k and reading.k * reading.u_mk,
            "status": reading.status,
            "flags": reading.flags,
            "budget": dict(reading.budget),
        }


def _write(lines: Iterable[Json], out: TextIO, as_json: bool) -> Counter[str]:
    statuses: Counter[str] = Counter()
    writer = csv.writer(out, lineterminator="\n")
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    names: list[str] = []
    for line in lines:
        statuses[line["status"]] += 1
        if as_json:
            out.write(encode(line) + "\n")
            continue
        if not names:
            names = [name for name in _CSV_FORMATS if name in line]
            writer.writerow(names)
        writer.writerow(
            ["" if line[name] is None else format(line[name], _CSV_FORMATS[name]) for name in names]
        )
    return statuses
