"""`t90daq fit`"""

import json
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.read_as import ReadAs
from daq.errors import InputError
from daq.files.points import read_points
from daq.outputs.text.fit import Result, fit_json, fit_text
from daq.settings.thermometer import build_thermometer
from daq.settings.thermometer.common import at
from daq.settings.thermometer.writing import thermometer_table, thermometer_text, write_new
from daq.thermometry.fitting.compare import best_points, compare, recommended_fit
from daq.thermometry.fitting.fit import Fit, fit_model
from daq.thermometry.fitting.points import Points


def fit(
    points: Annotated[Path, typer.Argument(help="A table with columns t90_c and r_ohm.")],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="`its90:SUBRANGE` (several joined by commas), `cvd`, `marcarino-2`, "
            "`marcarino-3`, `poly-2` to `poly-9`, or `moiseeva-0` to `moiseeva-8`.",
        ),
    ] = None,
    ranked: Annotated[
        bool, typer.Option("--compare", help="Rank the models, and fit the one recommended.")
    ] = False,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write a thermometer file; for many, a folder."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let -o replace a file.")] = False,
    current_ma: Annotated[
        float | None, typer.Option(metavar="MA", help="The points' current; 0 is zero power.")
    ] = None,
    serial: Annotated[
        str | None, typer.Option(help="Picks one thermometer, or names the only one.")
    ] = None,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Fit again without the points named.")
    ] = False,
    least_squares: Annotated[
        bool, typer.Option("--least-squares", help="Use redundant fixed points too.")
    ] = False,
    best: Annotated[
        int | None, typer.Option(metavar="N", help="Name the N points that would do best.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the residuals: PNG, SVG or PDF.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line each.")] = False,
    read_as: ReadAs = None,
) -> None:
    """Find a thermometer's coefficients, and their uncertainty, from measured points."""
    if ranked == (model is not None):
        raise InputError("give either --model or --compare")
    thermometers = read_points(points, read_as, serial)
    if plot:
        from daq.outputs.documents.fit_plot import check_plot, plot_fits

        check_plot(plot, len(thermometers))
    results = []
    for each in thermometers:
        with at(f"{points}, thermometer {each.serial}" if len(thermometers) > 1 else points):
            if model is None:
                comparison = compare(each, drop_outliers)
                fitted = recommended_fit(comparison, each, drop_outliers)
            else:
                comparison = None
                fitted = fit_model(model, each, drop_outliers, least_squares)
            selection = None if best is None else best_points(fitted, best)
        results.append(Result(fitted, comparison, selection))
    if output:
        _write([result.fit for result in results], output, points, current_ma, force)
    if plot:
        plot_fits(results, plot)
    for number, summary in enumerate(map(fit_json, results)):
        text = (
            json.dumps(summary, allow_nan=False)
            if as_json
            else "\n" * bool(number) + fit_text(summary)
        )
        print(text, flush=True)
        for note in summary["notes"]:
            print(f"{summary['serial']}: {note}" if len(results) > 1 else note, file=sys.stderr)


def _write(
    fits: list[Fit], target: str, source: Path, current_ma: float | None, force: bool
) -> None:
    output = Path(target)
    to_folder = output.is_dir() or target.endswith("/") or len(fits) > 1
    if to_folder and output.suffix.lower() == ".toml":
        raise InputError(f"{source} holds {len(fits)} thermometers: give -o a folder, or --serial")
    files: dict[Path, str] = {}
    for fitted in fits:
        points = fitted.solution.points
        serial = points.serial or (source if to_folder else output).stem
        path = output / (re.sub(r"[^\w-]", "_", serial) + ".toml") if to_folder else output
        if path in files or (path.exists() and path.samefile(source)):
            raise InputError(f"{path} would overwrite the points, or another thermometer of them")
        table = thermometer_table(fitted, serial, _current_ma(points, current_ma))
        build_thermometer(table, f"{path} is not written")
        files[path] = thermometer_text(table, fitted)
    if to_folder:
        output.mkdir(exist_ok=True)
    write_new(files, force)
    for path in files:
        print(f"Wrote {path}", file=sys.stderr)


def _current_ma(points: Points, given_ma: float | None) -> float:
    listed_ma = points.current_ma
    if given_ma is None:
        if listed_ma is None:
            raise InputError(
                "-o needs the current that the resistances refer to: give --current-ma "
                "(0 is zero power) or a column current_ma"
            )
        return listed_ma
    if listed_ma is not None and abs(given_ma - listed_ma) > 0.01 * listed_ma:
        raise InputError(f"--current-ma is {given_ma:g}, but the points say {listed_ma:g} mA")
    return given_ma
