"""Results from a log of readings."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from daq.errors import InputError
from daq.evaluation.logs import newest_rows
from daq.files.columns import (
    CHANNEL,
    CURRENT_MA,
    HYDROSTATIC_MK,
    R_OHM,
    REVISION,
    STATUS,
    T90_C,
    TIME,
    U_MK,
    Column,
)
from daq.files.table import Table
from daq.monitors.station import Watches, run_monitors
from daq.records import Event, Reading
from daq.settings.station import Station
from daq.store.reader import Period

_LOG = (
    TIME,
    CHANNEL,
    T90_C.with_gaps(),
    R_OHM.with_gaps(),
    STATUS.optional(),
    U_MK.with_gaps().optional(),
    CURRENT_MA.with_gaps().optional(),
    HYDROSTATIC_MK.with_gaps().optional(),
    REVISION.with_gaps().optional(),
    *(Column(name, "text").optional() for name in ("flags", "cell", "calibration")),
)
_COPIED = ("t90_c", "r_ohm", "current_ma", "cell", "hydrostatic_mk", "calibration")


def from_log(
    path: Path, read_as: Iterable[str] | None, station: Station, chosen: Watches, period: Period
) -> list[Event]:
    """Baths only: a log lacks what a plateau's budget needs, and `plateau` evaluates those."""
    watches = {source: watch for source, watch in chosen.items() if source.startswith("bath/")}
    if not watches:
        raise InputError("--input is for baths; `t90daq plateau` evaluates the log of a cell")
    baths = [station.baths[source.removeprefix("bath/")] for source in watches]
    low_us, high_us = period.bounds_us()
    references = {channel for bath in baths for channel in bath.references}
    readings = [
        r if r.channel in references else r._replace(budget={})  # a unit's is what is under test
        for r in _read(path, read_as, {c for bath in baths for c in bath.channels})
        if low_us <= 1e6 * r.time_s < high_us
    ]
    if not any(reading.ok and reading.channel in references for reading in readings):
        raise InputError(
            f"{path}: no reading of a reference ({', '.join(sorted(references))}), or none whose "
            "status is ok"
        )
    # A log may list one channel after another.
    readings.sort(key=lambda reading: reading.time_s)
    return list(run_monitors(watches, readings))


def _read(
    path: Path, read_as: Iterable[str] | None, channels: Collection[str]
) -> Iterator[Reading]:
    for values in newest_rows(Table(path, _LOG, read_as)):
        if values["channel"] not in channels:
            continue
        # A log has only the total of a budget. Its noise cannot be told apart, so all is common.
        budget = {"reading": values["u_mk"]}
        if "budget-incomplete" in (values["flags"] or ""):
            budget["other"] = None
        yield Reading(
            values["channel"],
            values["time"],
            values["status"] or "ok",
            values["flags"] or "",
            budget=budget,
            **{key: values[key] for key in _COPIED},
        )
