"""The option that every command which reads a table takes, and passes on to `Table`."""

from typing import Annotated

import typer

ReadAs = Annotated[
    list[str] | None,
    typer.Option(
        "--read-as",
        metavar="HINT",
        help="Settles what a table leaves in doubt: `decimal-comma`, `decimal-point`, `day-first`, "
        "`month-first`, `year-first`, `zone=Europe/Berlin`, `encoding=cp1251`, `sheet=NAME`, or a "
        "column's header, as in `r_ohm=PRT1`. May be repeated.",
    ),
]
