import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import Record, note, open_record
from daq.evaluation.verifying import described
from daq.outputs.text.verdict import verdict_lines
from daq.store.copies import back_up, tidy_on_termination


def backup(
    station: Record,
    target: Annotated[
        str, typer.Argument(help="A new file, or a folder to put a dated file in.")
    ] = ".",
) -> None:
    """Copy the store to one file and verify it, also while the daemon runs."""
    with tidy_on_termination(), open_record(station) as reader:
        path = Path(target)
        if path.is_dir() or target.endswith(("/", os.sep)):
            path /= f"{reader.station}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
        found = described(path, reader, back_up(reader, path))
    print(path)
    if not found.verdict.ok:
        note("\n".join(verdict_lines(found)))
        note(f"The copy is kept. `t90daq verify {station}` shows whether the store is the same.")
        if found.verdict.file_is_sound:
            note("If it was changed on purpose, record that with `t90daq verify --accept`.")
        raise typer.Exit(1)
