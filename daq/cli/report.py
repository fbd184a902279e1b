"""`t90daq report`"""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import From, Record, Reevaluate, To, note, open_record
from daq.errors import InputError
from daq.evaluation.plateaus import results_of
from daq.evaluation.record import period_of
from daq.files.writing import new_file
from daq.settings.station import load_station
from daq.store.reader import EVERYTHING


def report(
    station: Record,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The HTML file to write.")
    ],
    cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="Report on this cell's latest plateau.")
    ] = None,
    bath: Annotated[
        str | None, typer.Option(metavar="NAME", help="Report on this bath's latest run.")
    ] = None,
    start: From = None,
    end: To = None,
    plateau: Annotated[
        int | None, typer.Option(metavar="N", help="The Nth plateau of the period, from 1.")
    ] = None,
    reevaluate: Reevaluate = False,
) -> None:
    """Write a report on a plateau or a bath's run, as one HTML file that prints well."""
    from daq.outputs.documents.report import bath_report, plateau_report

    if (cell is None) == (bath is None):
        raise InputError("give either --cell or --bath")
    if plateau is not None and cell is None:
        raise InputError("--plateau goes with --cell")
    with open_record(station) as reader, new_file(output) as partial:
        period, today = period_of(reader, None, start, end), reevaluate and load_station(station)
        names = [bath] if bath else [], [cell] if cell else []
        results = results_of(reader, period if today else EVERYTHING, note, today or None, *names)
        if cell is not None:
            html = plateau_report(results, cell, period, plateau)
        else:
            html = bath_report(results, bath or "", period)
        partial.write_text(html, encoding="utf-8")
    note(f"Wrote {output}")
