"""Plateaus and bath points from a log of readings."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from daq.errors import InputError
from daq.evaluation.log_readings import LogReadings, settings_of_other
from daq.evaluation.logs import Log, LogOptions
from daq.evaluation.plateaus import judge
from daq.files.frames import TableLike
from daq.files.times import Clock, time_text
from daq.monitors.station import Watches, run_monitors
from daq.records import Event, Json, Reading, utc_seconds
from daq.settings.cell import Cell, CellPoint
from daq.settings.chain import Chain
from daq.settings.station import Station
from daq.settings.thermometer import build_thermometer
from daq.settings.toml import nearest, read_toml, validate
from daq.thermometry.fixed_points import FIXED_POINTS

POINTS: tuple[str, ...] = get_args(CellPoint)
KINDS = ("freeze", "melt", "triple")

_UTC = re.compile(r"(\d{4}-\d\d-\d\dT[\d:.]+)Z")

# A time as ISO 8601 text, or a number on a log's own count of seconds.
Bound = str | float | None


def log_plateaus(
    table: TableLike,
    fixed_point: str,
    *,
    channel: str | None = None,
    start: Bound = None,
    end: Bound = None,
    kind: str | None = None,
    depth_m: float = 0.0,
    nominal_ohm: float | None = None,
    thermometer: str | os.PathLike[str] | None = None,
    resistor_ohm: float | None = None,
    read_as: Sequence[str] = (),
) -> list[Json]:
    """The melts, freezes and triple points in a log, with the keys of `plateau --json`.

    `table` is a file's path, or a mapping of column names to sequences, such as a data frame.
    It needs times, and temperatures, resistances or ratios. The keywords are the command's
    options; `start` and `end` are its --from and --to. Bad input raises InputError.

    >>> import daq
    >>> seconds = range(0, 1800, 10)
    >>> log = {"time": seconds, "t90_c": [0.0102 + 2e-5 * (-1) ** (s // 10) for s in seconds]}
    >>> [water] = daq.plateaus(log, "TPW", depth_m=0.25, kind="triple")
    >>> round(water["offset_mk"], 2)  # 0.2 mK as read, and the head makes it 0.18 mK colder
    0.38
    """
    options = LogOptions(channel=channel, resistor_ohm=resistor_ohm, read_as=read_as)
    cell = log_cell(fixed_point, {"depth_m": depth_m})
    chain = log_chain(thermometer, nominal_ohm)
    return plateaus_of_log(table, options, chain, cell, start=start, end=end, kind=kind)


def point_named(name: str) -> str:
    """The fixed point that the user means, as a cell spells it."""
    spellings = {point.lower(): point for point in POINTS} | {"h2o": "TPW", "wtp": "TPW"}
    if (point := spellings.get(name.strip().lower())) is None:
        raise InputError(f"--fixed-point: {name!r:.40} is unknown; {nearest(name, POINTS)}")
    return point


def log_cell(fixed_point: str, keys: Mapping[str, float]) -> Cell:
    """The cell of a log, of which only these keys are known."""
    table = {"fixed_point": point_named(fixed_point), "channel": "log", "depth_m": 0.0, **keys}
    return validate(Cell, table, "the options")


def log_chain(thermometer: str | os.PathLike[str] | None, nominal_ohm: float | None) -> Chain:
    """What is known of a log's thermometer: its file, its rough resistance, or nothing."""
    if nominal_ohm is not None and not 0 < nominal_ohm < 1e6:
        raise InputError(f"--nominal-ohm must be above 0, not {nominal_ohm:g}")
    if thermometer is not None and nominal_ohm is not None:
        raise InputError("--nominal-ohm is for a thermometer without a file")
    certificate = None if thermometer is None else read_toml(Path(thermometer))
    return Chain(
        channel="log",
        excitations=(),
        thermometer=None if certificate is None else build_thermometer(certificate, thermometer),
        certificate=certificate,
        equipment={"channel": {"nominal_ohm": nominal_ohm}},
    )


def plateaus_of_log(
    table: TableLike,
    options: LogOptions,
    chain: Chain,
    cell: Cell,
    *,
    start: Bound = None,
    end: Bound = None,
    kind: str | None = None,
) -> list[Json]:
    """The results of a log that no station describes."""
    log = Log(table, options, whole=True)
    readings = LogReadings(log, {"": chain}, start, end, convert=chain.thermometer is not None)

    has_lost_ohms = False

    def checked() -> Iterator[Reading]:
        nonlocal has_lost_ohms
        for reading in readings:
            if reading.cell and cell.depth_m:
                raise InputError("its readings are corrected for head already; drop --depth-m")
            if reading.cell and FIXED_POINTS[cell.fixed_point].kind != "triple":
                # Its temperature may have a correction for pressure, and its resistance has none.
                has_lost_ohms |= reading.r_ohm is not None
                yield reading._replace(r_ohm=None, w=None)
            else:
                yield reading

    results = _plateaus(readings, checked, "", cell.fixed_point, cell, chain, kind)
    if results and readings.has_lost_head and not cell.depth_m:
        raise InputError(
            f"{log.name}: its temperatures were corrected for head, but its resistances are not. "
            "To convert them anew, give the cell's depth too (--depth-m)"
        )
    if has_lost_ohms:
        log.table.remark(
            "the results have no r_ohm, as the readings do not say what pressure they were "
            "corrected for; plateau STATION --input gives it"
        )
    return [result | {"cell": None, "channel": options.channel} for result in results]


def station_plateaus_of_log(
    table: TableLike,
    options: LogOptions,
    station: Station,
    *,
    point: str | None = None,
    start: Bound = None,
    end: Bound = None,
    kind: str | None = None,
) -> list[Json]:
    """The results of a station's cells in a log, converted with the station's thermometers."""
    cells = {name: c for name, c in station.cells.items() if point in (None, c.fixed_point)}
    if options.channel in station.plans:
        cells = {name: cell for name, cell in cells.items() if cell.channel == options.channel}
    if not cells or (len(cells) > 1 and (kind or start is not None or end is not None)):
        listed = ", ".join(f"{c.fixed_point} on {c.channel}" for c in station.cells.values())
        wrong = "a period needs one cell" if cells else "there is no such cell"
        raise InputError(
            f"{station.path}: {wrong}; choose with --fixed-point and --channel. "
            f"It has {listed or 'none'}"
        )
    chains = {cell.channel: station.plans[cell.channel].chain for cell in cells.values()}
    readings = LogReadings(Log(table, options, chains, whole=True), chains, start, end)
    results = []
    for name, cell in cells.items():
        if len(cells) == 1 or readings.count(cell.channel):
            chain = chains[cell.channel]
            results += _plateaus(readings, readings.__iter__, cell.channel, name, cell, chain, kind)
    return sorted(results, key=lambda result: result["start"])


def from_log(
    table: TableLike,
    options: LogOptions,
    station: Station,
    watches: Watches,
    start: Bound = None,
    end: Bound = None,
) -> tuple[list[Event], Clock | None]:
    """The events of the watched baths over a log, and what the log's times count."""
    watches = {source: watch for source, watch in watches.items() if source.startswith("bath/")}
    baths = [bath for name, bath in station.baths.items() if f"bath/{name}" in watches]
    if not baths:
        raise InputError("--input is for baths; `t90daq plateau` evaluates the log of a cell")
    references = {channel for bath in baths for channel in bath.references}
    chains = {channel: station.plans[channel].chain for bath in baths for channel in bath.channels}
    log = Log(table, options, chains, whole=True)
    readings = LogReadings(log, chains, start, end)
    if not any(map(readings.count, references)):
        first = min(references)
        raise InputError(
            f"{log.name}: no reading of a reference ({', '.join(sorted(references))}), or none "
            f"whose status is ok. If the log has another name for it, say --read-as {first}=NAME"
        )
    if absent := [channel for channel in chains if not readings.count(channel)]:
        log.table.remark(
            f"there is no reading of {', '.join(absent)}. If the log has another name for it, "
            f"say --read-as {absent[0]}=NAME"
        )
    named = (_with_serial(each, chains[each.channel]) for each in readings)
    budgeted = (_with_total(each) if each.channel in references else each for each in named)
    return list(run_monitors(watches, budgeted)), readings.clock


def as_logged(result: Mapping[str, Any], clock: Clock | None) -> Json:
    """A result whose times claim no more than those of the log did."""
    stamps = {key: x for key, x in result.items() if isinstance(x, str) and _UTC.fullmatch(x)}
    times = {key: time_text(utc_seconds(stamp), clock) for key, stamp in stamps.items()}
    return {**result, **times}


def text_as_logged(message: str, clock: Clock | None) -> str:
    """A message in which each time of UTC is told as the log told it."""

    def restated(found: re.Match[str]) -> str:
        elapsed = clock == "elapsed"
        return f"{utc_seconds(found[0]):.0f} s" if elapsed else found[1]

    return message if clock == "utc" else _UTC.sub(restated, message)


def _with_serial(reading: Reading, chain: Chain) -> Reading:
    """An exported reading of a calibrated thermometer, which need not be the channel's today."""
    if reading.settings or not (serial := (reading.calibration or "").rpartition("@")[0]):
        return reading
    return reading._replace(settings=settings_of_other(serial, chain.serial, chain.text))


def _with_total(reading: Reading) -> Reading:
    """A plain export has only a budget's total, which counts as common: its noise is unknown."""
    if reading.budget:
        return reading
    incomplete = {"other": None} if "budget-incomplete" in reading.flags else {}
    return reading._replace(budget={"reading": reading.u_mk, **incomplete})


def _plateaus(
    log: LogReadings,
    readings: Callable[[], Iterable[Reading]],
    channel: str,
    name: str,
    cell: Cell,
    chain: Chain,
    kind: str | None,
) -> list[Json]:
    if kind not in (None, *KINDS):
        raise InputError(f"--kind: {kind!r:.40} is unknown; choose from {', '.join(KINDS)}")
    try:
        if not log.count(channel):
            raise InputError(f"there are no readings{' in that period' * log.is_bounded}")
        named, nominal_ohm = log.is_bounded, chain.nominal_ohm
        found = judge(readings, name, cell, kind=kind, named=named, nominal_ohm=nominal_ohm)
    except InputError as error:
        raise InputError(f"{log.name}: {str(error).removeprefix(f'{log.name}: ')}") from None
    return [as_logged(r, log.clock) | {"serial": r["serial"] or chain.serial} for r in found]
