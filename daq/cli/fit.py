"""`t90daq fit`"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.read_as import ReadAs
from daq.errors import InputError
from daq.evaluation.fits import fit_points, save_all
from daq.files.points import read_points
from daq.outputs.text.fit import fit_json, fit_text


def fit(
    points: Annotated[Path, typer.Argument(help="A table with columns t90_c, and r_ohm or w.")],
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
    r_tpw_ohm: Annotated[
        float | None, typer.Option(metavar="OHM", help="R(TPW), if the table has no such column.")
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
    thermometers = read_points(points, read_as, serial, r_tpw_ohm)
    if plot:
        from daq.outputs.documents.fit_plot import check_plot, plot_fits

        check_plot(plot, len(thermometers))
    results, failures = [], []
    for each in thermometers:
        try:
            results.append(
                fit_points(
                    each,
                    model,
                    drop_outliers=drop_outliers,
                    least_squares=least_squares,
                    best=best,
                    source=points,
                )
            )
        except InputError as error:
            failures.append(error)
    if not results:
        raise failures[0]
    if output and not failures:
        for path in save_all(results, output, current_ma=current_ma, force=force):
            print(f"Wrote {path}", file=sys.stderr)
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
    if failures:
        unwritten = ["So no file is written; --serial picks one thermometer."] * bool(output)
        raise InputError("\n".join([*map(str, failures), *unwritten]))
