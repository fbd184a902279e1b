"""`t90daq tpw`"""

import json
import shutil
import sqlite3
import time
import tomllib
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, StationFile, note, open_record, parse_time
from daq.errors import InputError
from daq.evaluation import adoption
from daq.evaluation.points import thermometer_of
from daq.evaluation.water import ADOPTED, water_charts, water_results
from daq.files.writing import new_file
from daq.outputs.text.water_chart import chart_text, plot_charts
from daq.records import Event, Json, utc_text
from daq.settings.chain import Chain
from daq.settings.station import Station, load_station
from daq.settings.thermometer import build_thermometer
from daq.settings.thermometer.common import at
from daq.settings.toml import nearest
from daq.store.reader import Period, Reader
from daq.store.writer import Writer
from daq.thermometry.fixed_points import shift_mk


def tpw(
    station: StationFile,
    serial: Annotated[str | None, typer.Option(help="Only this thermometer.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the chart: PNG, SVG or PDF.")
    ] = None,
    adopt: Annotated[
        bool, typer.Option("--adopt", help="Put the newest value into the thermometer's file.")
    ] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help=f"Adopt a shift above {adoption.LARGEST_SHIFT_MK:g} mK too."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show each thermometer's R(TPW) history as a control chart, and adopt a new value."""
    settings = load_station(station)
    if plot:
        from daq.outputs.documents.fit_plot import check_plot

        check_plot(plot, 1)
    with open_record(station) as reader:
        events = list(reader.events(["plateau-ended", ADOPTED]))
        results = water_results(events)
        serials = list(dict.fromkeys(map(thermometer_of, results)))
        if serial is not None and serial not in serials:
            raise InputError(
                f"--serial: {serial!r} has no water result; {nearest(serial, serials)}"
            )
        serials = serials if serial is None else [serial]
        if adopt and len(serials) != 1:
            known = nearest("", serials)
            raise InputError(
                f"--adopt needs one thermometer with a water result; with --serial, {known}"
            )
        if adopt:
            newest = [result for result in results if thermometer_of(result) == serials[0]][-1]
            events.append(_adopt(settings, reader, newest, force))
            settings = load_station(station)

    chains = [plan.chain for plan in settings.plans.values()]
    in_use = {
        (chain.thermometer.serial, float(chain.thermometer.current_ma)): chain.thermometer.r_tpw_ohm
        for chain in chains
        if chain.thermometer
    }
    charts = [chart for chart in water_charts(events, in_use) if chart["serial"] in serials]
    if as_json:
        print(json.dumps({"thermometers": charts}, allow_nan=False))
    elif charts:
        print("\n\n".join(map(chart_text, charts)))
    if not charts:
        note(
            "No water plateau has ended yet. A result is stored when the thermometer leaves "
            "the cell, and after each record_interval_s."
        )
    elif plot:
        plot_charts(charts, plot)


def _adopt(station: Station, reader: Reader, result: Json, force: bool) -> Event:
    serial = thermometer_of(result)
    plans = [p for p in station.plans.values() if p.serial == serial and p.channel.thermometer]
    plan = min(plans, key=lambda p: p.chain.channel != result["channel"], default=None)
    if not (
        plan and plan.channel.thermometer and plan.chain.thermometer and plan.chain.certificate
    ):
        raise InputError(f"{station.path}: no channel has a thermometer file for {serial!r}")
    path = (station.path.parent / plan.channel.thermometer).resolve()
    old, table = plan.chain.thermometer, plan.chain.certificate
    measured = _chain_behind(reader, result, plan.chain)
    with at(path):
        adoption.check_adoptable(table, old, result, force)
        keys = adoption.new_keys(table, result, measured.resistor_name, measured.resistor_cancels)
        if keys["r_tpw_ohm"] == old.r_tpw_ohm:
            raise InputError("it has the newest water value already")
        raw = path.read_bytes()
        mark = "\ufeff" if raw.startswith(b"\xef\xbb\xbf") else ""
        # Bytes that are not UTF-8, as in an old editor's comment, go back as they came.
        text = adoption.rewritten(raw.decode("utf-8-sig", "surrogateescape"), keys)
    new = build_thermometer(tomllib.loads(text), path)

    now_s = time.time()
    backups = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    backup = next(name for name in backups if not name.exists())
    shift = shift_mk(new.r_tpw_ohm, old.r_tpw_ohm)
    message = (
        f"R(TPW) of {serial} went from {old.r_tpw_ohm:.7f} Ω to {new.r_tpw_ohm:.7f} Ω "
        f"({shift:+z.3f} mK)."
    )
    before = {key: table.get(key) for key in keys} | {"r_tpw_ohm": old.r_tpw_ohm}
    data = {
        "time": utc_text(now_s),
        "serial": serial,
        "current_ma": result["current_ma"],
        "plateau_end": result["end"],
        "shift_mk": shift,
        **keys,
        "calibration": new.calibration,
        **{f"old_{key}": value for key, value in before.items()},
        "old_calibration": old.calibration,
        "backup": backup.name,
    }
    event = Event(now_s, ADOPTED, f"channel/{plan.chain.channel}", message, data)
    _replace(path, (mark + text).encode("utf-8", "surrogateescape"), backup, reader, event)
    note(f"{message}\nThe old file is {backup}. A running daemon goes on as before until a reload.")
    if unstated := adoption.missing_terms(result, measured.resistor_name):
        note(
            f"The file's uncertainty was not lowered, as these are unstated: {', '.join(unstated)}."
        )
    return event


def _chain_behind(reader: Reader, result: Json, present: Chain) -> Chain:
    """The settings that were in force when the plateau was measured."""
    start_s, end_s = (parse_time(result[key], key) for key in ("start", "end"))
    period = Period([result["channel"]], start_s, end_s)
    chains = list(map(Chain.from_text, reader.settings_in_force(period, 0)))
    compared = chains + [present for c in chains if c.resistor_name == present.resistor_name]
    if len({(c.resistor_name, c.resistor and c.resistor.ohm) for c in compared}) != 1:
        raise InputError(
            "the standard resistor or its stated value has changed since the water plateau began, "
            "so it would not cancel in W; measure the water point again"
        )
    return chains[-1]


def _replace(path: Path, content: bytes, backup: Path, reader: Reader, event: Event) -> None:
    """The file changes only once the store says so, and only by a rename."""
    with new_file(backup) as partial:
        shutil.copy2(path, partial)
    try:
        with new_file(path, overwrite=True) as draft:
            draft.write_bytes(content)
            shutil.copymode(path, draft)
            with Writer(reader.path, reader.station) as writer:
                writer.append(events=[event])
    except (sqlite3.Error, InputError):
        backup.unlink()
        raise
