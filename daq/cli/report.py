"""`t90daq report`"""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import From, Record, Reevaluate, To, note, open_record, parse_period
from daq.errors import InputError
from daq.evaluation.replay import from_store, subjects
from daq.files.writing import new_file
from daq.settings.station import load_station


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
    with new_file(output) as partial, open_record(station) as reader:
        period, events = parse_period(reader, None, start, end), None
        if reevaluate:
            names = [bath] if bath else [], [cell] if cell else []
            events = from_store(reader, subjects(load_station(station), *names), period)
        if cell is not None:
            html = plateau_report(reader, cell, period, plateau, events)
        else:
            html = bath_report(reader, bath or "", period, events)
        partial.write_text(html, encoding="utf-8")
    note(f"Wrote {output}")
