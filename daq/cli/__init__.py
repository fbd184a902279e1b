"""The `t90daq` command. Each sub-command is the function of its name in the module of its name."""

import atexit
import gc
import importlib
import os
import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING

from daq.errors import InputError
from drivers import system

if TYPE_CHECKING:
    import typer

COMMANDS = {
    "Measure": ("demo", "init", "check", "probe", "run", "drivers", "sim"),
    "Look after a running station": ("status", "visit", "reload", "stop"),
    "Calculate": ("convert", "table", "fit", "plateau"),
    "Work on the record": ("export", "points", "report", "tpw", "reprocess", "republish"),
    "Keep the record": ("verify", "backup", "restore"),
}


def build_app(wanted: str = "") -> "typer.Typer":
    """The application. If `wanted` is a command, only that one is imported: it starts sooner."""
    import typer  # only now, so that `main` is ready for signals sooner

    def options(
        version: bool = typer.Option(
            False, "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ) -> None:
        """Resistance bridges and multimeters in, ITS-90 temperatures with their uncertainty out."""

    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(options)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted in panels else panels:
        module = importlib.import_module(f"{__name__}.{name}")
        settings = getattr(module, "CONTEXT_SETTINGS", None)
        app.command(rich_help_panel=panels[name], context_settings=settings)(getattr(module, name))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"t90daq {version('t90daq')}")
        sys.exit(0)


def main() -> None:
    # Imports and pages of readings make many objects and next to no cycles, so the collector
    # may search less often, and not at all on the way out.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every package
    system.prepare_streams()
    wanted = sys.argv[1] if len(sys.argv) > 1 else ""
    try:
        with system.reloads_deferred() if wanted == "run" else nullcontext():
            build_app(wanted)(prog_name="t90daq")
    except (InputError, OSError) as error:
        if isinstance(error, OSError) and system.is_closed_pipe(error):
            # The reader, such as `head`, has all it wants. Python would complain on its last flush.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return
        named = isinstance(error, OSError) and error.filename
        cause = f"{named}: {os.strerror(error.args[0])}" if named else error
        print(f"t90daq: {cause}", file=sys.stderr)
        sys.exit(2)
