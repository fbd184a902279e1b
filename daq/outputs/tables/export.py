"""The record as CSV, JSON lines or line protocol, a row at a time."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TextIO

from daq.outputs import payloads
from daq.outputs.tables.line_protocol import reading_line
from daq.outputs.tables.spreadsheet import safe_cell
from daq.records import Reading, utc_text
from daq.store import salvage
from daq.store.packing import unpack_samples
from daq.store.reader import Period, Reader, Revision

_safe = lru_cache(maxsize=1024)(safe_cell)


class Rows(NamedTuple):
    keys: Sequence[str]
    values: Iterable[Sequence[Any]]
    free_text: Sequence[str]  # the keys whose text a user or an instrument may have chosen


def readings(reader: Reader, period: Period, revision: Revision, budget: bool = False) -> Rows:
    stored, station = reader.readings(period, revision, budgets=budget), reader.station
    if not budget:
        plain = (payloads.reading_values(station, reading) for reading in stored)
        return Rows(payloads.READING_KEYS, plain, ["calibration", "serial", "status"])
    terms = reader.term_names
    keys = ["u_noise_ohm", "u_systematic_ohm", *(f"u_{name}_mk" for name in terms), "unstated"]
    # Scripts count these columns from the left, and expect the budget just after `calibration`.
    split = payloads.READING_KEYS.index("calibration") + 1

    def values(r: Reading) -> Sequence[Any]:
        own = payloads.reading_values(station, r)
        unstated = ",".join(name for name, u_mk in r.budget.items() if u_mk is None)
        further = (r.u_noise_ohm, r.u_systematic_ohm, *map(r.budget.get, terms), unstated)
        return (*own[:split], *further, *own[split:])

    keys = [*payloads.READING_KEYS[:split], *keys, *payloads.READING_KEYS[split:]]
    return Rows(keys, map(values, stored), ["calibration", "serial", "status"])


def samples(reader: Reader, period: Period) -> Rows:
    keys = (
        "time",
        "channel",
        "seq",
        "elapsed_s",
        "current_ma",
        "ratio",
        "r_ohm",
        "status",
        "detail",
    )
    return Rows(keys, _samples(reader, period), ["status", "detail"])


def events(reader: Reader, period: Period) -> Rows:
    keys = ("time", "station", "store_id", "seq", "kind", "source", "message", "data")
    found = (payloads.event_payload(reader.station, e) for e in reader.events(period=period))
    return Rows(keys, ([event[key] for key in keys] for event in found), ["message"])


def write_salvaged(
    reader: Reader, period: Period, table: str, write: Callable[[Period, TextIO], None], out: TextIO
) -> list[int]:
    """Write the period a page at a time, and return the keys of the rows that are too damaged."""

    def text(first: int, last: int) -> str:
        write(period._replace(first_id=first, last_id=last), page := io.StringIO())
        return page.getvalue()

    lost: list[int] = []
    for span in reader.spans(period, table):
        out.writelines(salvage.salvaged(text, span, lost.append))
    return lost


def write_csv_header(rows: Rows, out: TextIO) -> None:
    csv.writer(out, lineterminator="\n").writerow(rows.keys)


def write_csv(rows: Rows, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    guarded = [rows.keys.index(key) for key in rows.free_text]
    for values in rows.values:
        cells = list(values)
        for i in guarded:
            cells[i] = cells[i] and _safe(cells[i])
        if isinstance(cells[-1], dict):
            cells[-1] = payloads.dumps(cells[-1])
        writer.writerow(cells)


def write_jsonl(rows: Rows, out: TextIO) -> None:
    for values in rows.values:
        out.write(payloads.dumps(dict(zip(rows.keys, values, strict=True))) + "\n")


def write_lines(reader: Reader, period: Period, revision: Revision, out: TextIO) -> None:
    out.writelines(
        reading_line(reader.station, r) + "\n" for r in reader.readings(period, revision)
    )


def _samples(reader: Reader, period: Period) -> Iterator[Sequence[Any]]:
    is_ratio = lru_cache(
        lambda settings: json.loads(reader.settings(settings))["quantity"] == "ratio"
    )
    for page in reader.raw_cycles(period):
        for cycle in page:
            which, fault = (cycle.channel, cycle.seq), (cycle.status, cycle.detail)
            for elapsed_s, current_ma, value in unpack_samples(cycle.samples):
                shown = (value, None) if is_ratio(cycle.settings) else (None, value)
                yield (
                    utc_text(cycle.start_s + elapsed_s),
                    *which,
                    elapsed_s,
                    current_ma,
                    *shown,
                    *fault,
                )
            if not cycle.samples:
                yield utc_text(cycle.start_s), *which, None, None, None, None, *fault
