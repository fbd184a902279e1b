import shutil
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import STARTER
from daq.errors import InputError
from drivers import system


def init(folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path()) -> None:
    """Write a starter station, its thermometers, and a simulated lab to try it on."""
    names = sorted(path.relative_to(STARTER) for path in STARTER.rglob("*.toml"))
    if taken := [str(folder / name) for name in names if (folder / name).exists()]:
        raise InputError(f"nothing was written, because this exists already: {', '.join(taken)}")
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        print(shutil.copyfile(STARTER / name, folder / name))
    station, lab = (system.quote(str(folder / name)) for name in ("station.toml", "lab.toml"))
    typer.echo(
        f"\nNext:\n  t90daq check {station}\n  t90daq sim {lab}    (in a terminal of its own)"
        f"\n  t90daq run {station}",
        err=True,
    )
