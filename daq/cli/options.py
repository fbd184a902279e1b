"""Arguments and options that several commands share."""

import sys
from contextlib import AbstractContextManager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from daq.errors import InputError
from daq.evaluation.record import TIME_HINT, open_store
from daq.store.reader import Reader, Revision

STARTER = Path(__file__).with_name("starter")  # the files of `init`, which `demo` uses too

StationFile = Annotated[Path, typer.Argument(metavar="STATION", help="The station file.")]
Record = Annotated[
    Path, typer.Argument(metavar="STATION", help="The station file, or a store's .sqlite file.")
]
Channels = Annotated[
    list[str] | None, typer.Option("--channel", help="Only this channel. May be repeated.")
]
From = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help=f"From this time, {TIME_HINT}")
]
To = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="Until just before this time.")
]
Revisions = Annotated[
    str, typer.Option(help="`newest`, `all`, or a number; 0 is the readings as first stored.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Reevaluate = Annotated[
    bool,
    typer.Option(
        "--reevaluate",
        help="Detect the results again, from the stored readings, with "
        " the station's present settings for its baths and cells.",
    ),
]


class Kind(StrEnum):
    freeze = "freeze"
    melt = "melt"
    triple = "triple"


def parse_revision(reader: Reader, text: str) -> Revision:
    known: dict[str, Revision] = {"newest": "newest", "all": "all"}
    known |= {str(number): number for number in range(reader.meta("revision") + 1)}
    if text not in known:
        raise InputError(f"--revision: there is no {text!r}; choose from {', '.join(known)}")
    return known[text]


def open_record(path: Path) -> AbstractContextManager[Reader]:
    return open_store(path, note)


def note(message: str) -> None:
    print(message, file=sys.stderr)
