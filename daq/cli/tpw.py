"""`t90daq tpw`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import AsJson, StationFile, note, open_record
from daq.evaluation import adoption
from daq.evaluation.water import water_charts, water_results
from daq.outputs.text.water_chart import chart_text
from daq.settings.station import load_station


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
        typer.Option(
            "--force",
            help=f"Adopt a shift above {adoption.LARGEST_SHIFT_MK:g} mK, or a flagged value.",
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show each thermometer's R(TPW) history as a control chart, and adopt a new value."""
    settings = load_station(station)
    if plot:
        from daq.outputs.documents.fit_plot import check_plot

        check_plot(plot, 1)
    with open_record(station) as reader:
        results, waters = water_results(reader, settings, serial, note)
        if adopt:
            adoption.adopt(settings, results, waters, force, note)
            settings = load_station(station)
        charts = water_charts(reader, settings, waters)

    if as_json:
        print(json.dumps({"thermometers": charts}, allow_nan=False))
    elif charts:
        print("\n\n".join(map(chart_text, charts)))
    if not charts:
        note("There is no water result yet. `t90daq visit` declares one that was not detected.")
    elif plot:
        from daq.outputs.documents.water_plot import plot_charts

        plot_charts(charts, plot)
