"""What `convert --input` prints: CSV or JSON lines, one for each row or two-current cycle."""

import csv
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np

from daq.evaluation.log_conversions import LogConversion, Resistances
from daq.files.table import plain
from daq.files.times import time_text
from daq.outputs.tables import digits
from daq.outputs.text.conversions import budget_terms, results
from daq.records import Json
from daq.thermometry.budget import combine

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
    if as_json:
        return _write((line for rows in blocks for line in _lines(conversion, rows)), out, as_json)
    statuses: Counter[str] = Counter()
    for rows in blocks:
        text, counts = _csv(conversion, rows)
        if not statuses:
            out.write("time," * (rows.time_s is not None) + "r_ohm,t90_c,u_mk,status,flags\n")
        out.write(text)
        statuses += counts
    return statuses


def _csv(conversion: LogConversion, rows: Resistances) -> tuple[str, Counter[str]]:
    """The lines of `_lines` as CSV, a column at a time. One line of each kind lends its words."""
    converted = conversion.thermometer.convert(rows.r_ohm)
    terms = budget_terms(converted, conversion.u_r_ohm, conversion.u_t_k)
    marks = [np.isfinite(converted.t90_c), *converted.flags.values()]
    marks += [np.isfinite(u) for u in terms.values() if u is not None]
    kinds = np.zeros(len(rows.r_ohm), np.int64)
    for mark in marks:
        kinds = 2 * kinds + mark
    faults = sorted(set(rows.faults.values()))
    kinds[list(rows.faults)] = [-1 - faults.index(fault) for fault in rows.faults.values()]
    _, firsts, which, counts = np.unique(
        kinds, return_index=True, return_inverse=True, return_counts=True
    )
    faulty = {n: rows.faults[first] for n, first in enumerate(firsts) if first in rows.faults}
    samples = _lines(conversion, Resistances(None, rows.r_ohm[firsts], faulty))
    has_u = np.array([line["u_mk"] is not None for line in samples])[which]
    quoted = [f'"{line["flags"]}"' if "," in line["flags"] else line["flags"] for line in samples]
    columns = [
        digits.significant(rows.r_ohm, 12),
        digits.fixed(np.asarray(converted.t90_c), 6),
        digits.fixed(np.where(has_u, combine(terms, {}).u, np.nan), 4),
        digits.words([line["status"] for line in samples])[which],
        digits.words(quoted)[which],
    ]
    if rows.time_s is not None:
        columns.insert(0, digits.times(rows.time_s, conversion.log.table.clock))
    statuses: Counter[str] = Counter()
    for index in np.argsort(firsts):
        statuses[samples[index]["status"]] += int(counts[index])
    return digits.lines(columns), statuses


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
