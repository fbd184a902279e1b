"""`t90daq plateau`"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, get_args

import typer

from daq.cli.options import AsJson, From, Kind, Reevaluate, To, note
from daq.cli.read_as import ReadAs
from daq.errors import InputError
from daq.evaluation.logs import currents_of, is_fault, newest_rows
from daq.evaluation.plateaus import judge, station_plateaus
from daq.evaluation.record import parse_time
from daq.files.columns import (
    CHANNEL,
    CURRENT_MA,
    HYDROSTATIC_MK,
    R_OHM,
    REVISION,
    STATUS,
    T90_C,
    TIME,
)
from daq.files.table import Table
from daq.files.times import Clock, time_text
from daq.outputs.text.plateau import plateau_text
from daq.records import Json, Reading, utc_seconds
from daq.settings.cell import Cell, CellPoint
from daq.settings.toml import nearest, validate

_POINTS: tuple[str, ...] = get_args(CellPoint)
_TIMES = ("supercool_start", "nucleation", "start", "end")
_PANEL = "For a log; a station file states these itself"


def plateau(
    log: Annotated[
        Path,
        typer.Argument(help="A table with columns time and t90_c (or r_ohm), or a station file."),
    ],
    fixed_point: Annotated[
        str | None, typer.Option(metavar="POINT", help=f"One of {', '.join(_POINTS)}.")
    ] = None,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="Only this channel.")] = None,
    start: From = None,
    end: To = None,
    kind: Annotated[
        Kind | None, typer.Option(help="Take the whole period as one plateau of this kind.")
    ] = None,
    reevaluate: Reevaluate = False,
    as_json: AsJson = False,
    depth_m: Annotated[
        float | None,
        typer.Option(metavar="M", help="Correct for this head of liquid.", rich_help_panel=_PANEL),
    ] = None,
    nominal_ohm: Annotated[
        float | None,
        typer.Option(
            metavar="OHM",
            help="R at 0 °C, roughly, for a log of resistances.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    max_offset_k: Annotated[
        float | None,
        typer.Option(
            metavar="K",
            help="How far off the thermometer may read; 0.1 by default.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    time_scale: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="0.01 for a simulation that runs 100 times faster than life.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    read_as: ReadAs = None,
) -> None:
    """Find and evaluate the melts, freezes and triple points in a log or a station's record.

    A period named with --from or --to in which none is found is taken as one plateau.
    """
    point = fixed_point and _point(fixed_point)
    keys = {"depth_m": depth_m, "max_offset_k": max_offset_k, "time_scale": time_scale}
    stated = {key: value for key, value in keys.items() if value is not None}
    named = start is not None or end is not None
    if log.suffix.lower() == ".toml":
        if given := [*stated, *["nominal_ohm"] * (nominal_ohm is not None)]:
            raise InputError(f"--{given[0].replace('_', '-')} is for a log; {log} states its own")
        results = station_plateaus(
            log,
            note,
            point=point,
            channel=channel,
            start=start,
            end=end,
            kind=kind and kind.value,
            reevaluate=reevaluate,
        )
    else:
        if not point:
            raise InputError(f"name the cell's point with --fixed-point: {', '.join(_POINTS)}")
        if nominal_ohm is not None and not 0 < nominal_ohm < 1e6:
            raise InputError(f"--nominal-ohm must be above 0, not {nominal_ohm:g}")
        table = {"fixed_point": point, "channel": "log", "depth_m": 0.0} | stated
        cell = validate(Cell, table, "the options")
        readings, clock = _read_log(log, channel, read_as, start, end, bool(depth_m))
        try:
            found = judge(
                lambda: readings,
                point,
                cell,
                kind=kind and kind.value,
                named=named,
                nominal_ohm=nominal_ohm,
            )
        except InputError as error:
            raise InputError(f"{log}: {error}") from None
        results = [_as_logged(result, clock, channel) for result in found]

    if as_json:
        print(json.dumps({"plateaus": results}, allow_nan=False))
    elif results:
        print("\n\n".join(map(plateau_text, results)))
    if not results:
        note(
            f"{log}: no plateau found. If the log misses the start of one, name its period with "
            "--from and --to, or take the whole log with --kind."
        )


def _point(name: str) -> str:
    spellings = {point.lower(): point for point in _POINTS} | {"h2o": "TPW", "wtp": "TPW"}
    if (point := spellings.get(name.strip().lower())) is None:
        raise InputError(f"--fixed-point: {name!r:.40} is unknown; {nearest(name, _POINTS)}")
    return point


def _read_log(
    path: Path,
    channel: str | None,
    read_as: Sequence[str] | None,
    start: str | None,
    end: str | None,
    corrects_head: bool,
) -> tuple[list[Reading], Clock | None]:
    wanted = (T90_C.with_gaps(), R_OHM.with_gaps())
    channels = CHANNEL.optional() if channel is None else CHANNEL.with_gaps()
    others = (each.optional().with_gaps() for each in (CURRENT_MA, HYDROSTATIC_MK, REVISION))
    table = Table(path, [wanted, TIME.with_gaps(), channels, STATUS.optional(), *others], read_as)
    rows = newest_rows(table)
    names = list(dict.fromkeys(row["channel"] for row in rows if row["channel"]))
    if channel is None and len(names) > 1:
        raise InputError(f"{path}: choose with --channel among {', '.join(map(repr, names[:20]))}")
    if channel is not None and channel not in names:
        raise InputError(f"{path}: there is no channel {channel!r}; {nearest(channel, names[:20])}")
    rows = [row for row in rows if channel in (None, row["channel"]) and row["time"] is not None]
    if len(currents_of(row["current_ma"] for row in rows)) > 1:
        raise InputError(f"{path}: it has several currents; reduce it first with `t90daq convert`")
    if corrects_head and any(row["hydrostatic_mk"] for row in rows):
        raise InputError(f"{path}: its readings are corrected for head already; drop --depth-m")

    # An export of an uncalibrated channel has the column t90_c, but nothing in it.
    value = "t90_c" if any(row["t90_c"] is not None for row in rows) else "r_ohm"
    low_s, high_s = _bound(start, "--from", table.clock), _bound(end, "--to", table.clock)
    readings = [
        Reading("log", row["time"], **{value: row[value]})
        for row in rows
        if row[value] is not None
        and not is_fault(row["status"])
        and (low_s is None or row["time"] >= low_s)
        and (high_s is None or row["time"] < high_s)
    ]
    if not readings:
        raise InputError(f"{path}: there are no readings{' in that period' * bool(start or end)}")
    if repeats := len(readings) - len({reading.time_s for reading in readings}):
        note(f"{path}: {repeats} rows are left out, as they repeat the time of another")
    return sorted(readings, key=lambda reading: reading.time_s), table.clock


def _bound(text: str | None, option: str, clock: Clock | None) -> float | None:
    if text is None or clock != "elapsed":
        return parse_time(text, option)
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{option}: this log counts seconds, so give a number, not {text!r}"
        ) from None


def _as_logged(result: Json, clock: Clock | None, channel: str | None) -> Json:
    """A result that claims no more than the log did."""
    times = {key: result[key] and time_text(utc_seconds(result[key]), clock) for key in _TIMES}
    return result | times | {"cell": None, "channel": channel}
