from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import StationFile, note, open_record
from daq.errors import InputError
from daq.evaluation.record import is_of_station
from daq.evaluation.verifying import described
from daq.outputs.text.verdict import verdict_lines
from daq.settings.header import read_header
from daq.store import copies
from daq.store.audit import audit
from daq.store.copies import tidy_on_termination


def restore(
    station: StationFile,
    backup: Annotated[Path, typer.Argument(help="A file that `t90daq backup` wrote.")],
    force: Annotated[
        bool, typer.Option("--force", help="Even one that is damaged, or another station's.")
    ] = False,
) -> None:
    """Make a backup the store of a stopped station. The present store is moved, not deleted."""
    header = read_header(station)
    with tidy_on_termination(), open_record(backup) as reader:
        if not force and not is_of_station(reader, header.name):
            raise InputError(
                f"{backup} is of station {reader.station!r}, not of {header.name!r}; see --force"
            )
        found = described(backup, reader, audit(reader))
        note("\n".join(verdict_lines(found)))
        if not force and not found.verdict.ok:
            raise InputError(f"{backup} was not restored; take an earlier one, or see --force")
        aside = copies.restore(reader, header.folder(station))
    print(f"{backup} is the store of {header.name} now.")
    if aside:
        print(f"The one before is in {aside}, with whatever was measured since the backup.")
