"""The results of baths and plateaus as rows for `fit`."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

from daq.evaluation.points import plateau_points
from daq.outputs.tables.spreadsheet import safe_cell
from daq.records import Event, Json, utc_seconds
from daq.store.reader import Period, Reader

KINDS = ("bath-point", "plateau-ended")
COLUMNS = (
    "serial",
    "t90_c",
    "r_ohm",
    "u_mk",
    "u_repeated_mk",
    "u_common_mk",
    "r_tpw_ohm",
    "u_r_tpw_ohm",
    "current_ma",
    "time",
    "source",
    "flags",
)


def point_rows(events: Sequence[Event]) -> list[Json]:
    """Oldest first. A thermometer without a serial goes by the name of its channel."""
    rows = [
        unit
        | {"serial": unit["serial"] or unit["channel"], "time": e.data["end"], "source": e.source}
        | {"u_repeated_mk": 0.0}
        for e in events
        if e.kind == "bath-point"
        for unit in e.data["units"]
        if unit["status"] == "ok"
    ]
    flags = {
        (e.source, e.data["end"]): e.data["flags"] for e in events if e.kind == "plateau-ended"
    }
    rows += [row | {"flags": flags[row["source"], row["time"]]} for row in plateau_points(events)]
    return [{key: row.get(key) for key in COLUMNS} for row in sorted(rows, key=lambda r: r["time"])]


def write_csv(rows: Iterable[Json], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in rows:
        writer.writerow(safe_cell(cell) if isinstance(cell, str) else cell for cell in row.values())


def is_outdated(reader: Reader, result: Mapping[str, Any]) -> bool:
    """Whether readings behind a stored point or plateau have been reprocessed since."""
    if not reader.meta("revision"):
        return False
    sensors = [result] if "channel" in result else [*result["references"], *result["units"]]
    times_s = (utc_seconds(result[key]) for key in ("start", "end"))
    period = Period([sensor["channel"] for sensor in sensors], *times_s)
    return any(row[0] for rows in reader.pages("revision", period, "newest") for row in rows)
