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
        str, typer.Argument(help="A new file, or a folder to put a dated file in.")
    ] = ".",
) -> None:
    """Copy the store to one checked file, also while the daemon runs."""
    with open_record(station) as reader:
        path = Path(target)
        if path.is_dir() or target.endswith("/"):
            path /= f"{reader.station}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
        if path.parent.resolve() == reader.path.parent.resolve() and schema.is_store_name(path):
            raise InputError(f"{path}: the daemon would take that for its store; choose another")
        with new_file(path) as partial:
            reader.copy_to(partial)
    print(path)
