"""`t90daq plateau`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, From, Kind, Reevaluate, To, note
from daq.cli.read_as import ReadAs, ResistorOhm, SettleS, UResistorPpm, ValueColumn, progress_bar
from daq.errors import InputError
from daq.evaluation.log_results import (
    POINTS,
    log_cell,
    log_chain,
    plateaus_of_log,
    point_named,
    station_plateaus_of_log,
)
from daq.evaluation.logs import LogOptions
from daq.evaluation.plateaus import station_plateaus
from daq.outputs.text.plateau import plateau_text
from daq.settings.station import load_station

_PANEL = "For a log; a station file states these itself"


def plateau(
    log: Annotated[
        Path,
        typer.Argument(help="A log of temperatures, ohms or ratios, or a station file."),
    ],
    fixed_point: Annotated[
        str | None, typer.Option(metavar="POINT", help=f"One of {', '.join(POINTS)}.")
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
    thermometer: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Convert resistances with this file.", rich_help_panel=_PANEL
        ),
    ] = None,
    station_log: Annotated[
        Path | None,
        typer.Option("--input", metavar="FILE", help="Evaluate the station's cells on this log."),
    ] = None,
    column: ValueColumn = None,
    resistor_ohm: ResistorOhm = None,
    u_resistor_ppm: UResistorPpm = None,
    settle_s: SettleS = 0.0,
    read_as: ReadAs = None,
) -> None:
    """Find and evaluate the melts, freezes and triple points in a log or a station's record.

    A period named with --from or --to in which none is found is taken as one plateau.
    """
    point = point_named(fixed_point) if fixed_point else None
    keys = {"depth_m": depth_m, "max_offset_k": max_offset_k, "time_scale": time_scale}
    stated = {key: value for key, value in keys.items() if value is not None}
    taken_as = kind and kind.value
    is_station = log.suffix.lower() == ".toml"
    table = station_log if is_station else log
    if is_station:
        own = keys | {"nominal_ohm": nominal_ohm, "thermometer": thermometer}
        if given := [key for key, value in own.items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} is for a log; {log} states its own")
    elif log.suffix.lower() == ".sqlite":
        raise InputError(f"{log}: `plateau` needs the station file, which describes the cells")
    elif station_log:
        raise InputError("with --input, name the station file first: plateau STATION --input LOG")
    if table is None:
        if any([column, resistor_ohm, u_resistor_ppm, settle_s]):
            raise InputError("the options for reading a log need --input")
        results = station_plateaus(
            log,
            note,
            point=point,
            channel=channel,
            start=start,
            end=end,
            kind=taken_as,
            reevaluate=reevaluate,
        )
    elif reevaluate:
        raise InputError("--reevaluate is for a station's record; a log is always evaluated anew")
    else:
        with progress_bar(table) as progress:
            options = LogOptions(
                column=column,
                channel=channel,
                resistor_ohm=resistor_ohm,
                u_resistor_ppm=u_resistor_ppm,
                settle_s=settle_s,
                read_as=read_as,
                progress=progress,
            )
            if is_station:
                station = load_station(log)
                results = station_plateaus_of_log(
                    table, options, station, point=point, start=start, end=end, kind=taken_as
                )
            elif point:
                chain, cell = log_chain(thermometer, nominal_ohm), log_cell(point, stated)
                results = plateaus_of_log(
                    table, options, chain, cell, start=start, end=end, kind=taken_as
                )
            else:
                raise InputError(f"name the cell's point with --fixed-point: {', '.join(POINTS)}")

    if as_json:
        print(json.dumps({"plateaus": results}, allow_nan=False))
    elif results:
        print("\n\n".join(map(plateau_text, results)))
    if not results:
        note(
            f"{table or log}: no plateau found. If the log misses the start of one, name its "
            "period with --from and --to, or take the whole log with --kind."
        )
