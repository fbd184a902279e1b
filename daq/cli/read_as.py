"""What the commands that read a table share: their options, and a bar that shows the progress."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from daq.files.source import Progress


class _ToStandardError(logging.Handler):
    """Prints to whatever standard error is at the time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


_HANDLER = _ToStandardError()


def _read_aloud(hints: list[str] | None) -> list[str] | None:
    """A command says what it took from a table. A program that imports the reader need not."""
    logging.getLogger("daq.files").setLevel(logging.INFO)
    logging.getLogger("daq.files").addHandler(_HANDLER)
    return hints


def _of_log(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Reading a log")


ReadAs = Annotated[
    list[str] | None,
    typer.Option(
        "--read-as",
        metavar="HINT",
        callback=_read_aloud,
        help="Settles what a table leaves in doubt: `decimal-comma`, `decimal-point`, `day-first`, "
        "`month-first`, `year-first`, `zone=Europe/Berlin`, `encoding=cp1251`, `sheet=NAME`, "
        "`header=LINE`, a column's header or number as in `r_ohm=PRT1`, or its unit as in "
        "`t90_c:K`. May be repeated.",
    ),
]
ValueColumn = Annotated[str | None, _of_log("NAME", "The column of values, by header or number.")]
ResistorOhm = Annotated[
    float | None, _of_log("OHM", "The log holds ratios to a standard resistor of this value.")
]
UResistorPpm = Annotated[float | None, _of_log("PPM", "The standard uncertainty of that resistor.")]
SettleS = Annotated[
    float, _of_log("S", "In a two-current log, discard this much after each change of current.")
]


@contextmanager
def progress_bar(path: Path, *, wanted: bool = True) -> Iterator["Progress | None"]:
    """A bar on standard error, if that is a terminal. It fills once for each pass over the log."""
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(path.name), total=1)
        yield lambda share: bar.update(task, completed=min(share, 0.999))
