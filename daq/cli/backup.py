from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import Record, open_record
from daq.errors import InputError
from daq.files.writing import new_file
from daq.store import schema


def backup(
    station: Record,
    target: Annotated[
        Path, typer.Argument(help="A new file, or a folder to put a dated file in.")
    ] = Path(),
) -> None:
    """Copy the store to one checked file, also while the daemon runs."""
    with open_record(station) as reader:
        if target.is_dir():
            target /= f"{reader.station}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
        if target.parent.resolve() == reader.path.parent.resolve() and schema.is_store_name(target):
            raise InputError(f"{target}: the daemon would take that for its store; choose another")
        with new_file(target) as partial:
            reader.copy_to(partial)
    print(target)
