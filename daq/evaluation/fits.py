"""From a table of points to fitted thermometers, for the command and for `daq.fit`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.evaluation.fit_notes import choice_notes, curve_notes, point_notes
from daq.files.frames import TableLike, name_of
from daq.files.points import read_points
from daq.records import Json
from daq.settings.thermometer import build_thermometer
from daq.settings.thermometer.common import at
from daq.settings.thermometer.writing import thermometer_table, thermometer_text, write_new
from daq.thermometry.fitting import compare as choosing
from daq.thermometry.fitting.fit import Fit, fit_model
from daq.thermometry.fitting.points import Points
from daq.thermometry.thermometer import Thermometer


@dataclass(frozen=True, eq=False)
class FitResult:
    """One thermometer's fit, as `daq.fit` returns it."""

    fit: Fit = field(repr=False)
    comparison: choosing.Comparison | None = field(default=None, repr=False)
    selection: choosing.Selection | None = field(default=None, repr=False)
    source: Path | None = None  # the file of points

    def __repr__(self) -> str:
        return f"FitResult(model={self.model!r}, sfe_mk={self.sfe_mk})"

    @property
    def model(self) -> str:
        """The model's name, as `fit` takes it."""
        return self.fit.solution.plan.name

    @property
    def sfe_mk(self) -> float | None:
        """The standard fit error, or None if no point is spare."""
        return self.fit.solution.sfe_mk

    @cached_property
    def thermometer(self) -> Thermometer:
        """The fitted thermometer, as its file would load. Its `current_ma` is NaN if unknown.

        Raises InputError for a curve that no platinum thermometer has.
        """
        points = self.fit.solution.points
        table = thermometer_table(self.fit, points.serial or "fitted", points.current_ma or 0.0)
        built = build_thermometer(table, "the fitted curve")
        return replace(built, current_ma=math.nan) if points.current_ma is None else built

    @property
    def points(self) -> list[Json]:
        """A row for each point, in the table's order, with the keys of `fit --json`."""
        solution, points = self.fit.solution, self.fit.solution.points
        roles = np.select(
            [~solution.kept, solution.used, points.own_water, solution.counted],
            ["dropped", "fitted", "water", "check"],
            "outside",
        )
        columns = {
            "t90_c": points.t90_c,
            "r_ohm": points.r_ohm,
            "residual_mk": solution.residual_mk,
            "outlier": self.fit.outliers,
            "used": solution.used,
            "role": roles,
            "u_mk": np.full(len(points), None) if points.u_whole_mk is None else points.u_whole_mk,
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    @property
    def notes(self) -> list[str]:
        """Sentences on what is odd or missing. Read them before you trust the fit."""
        notes = point_notes(self.fit)
        if self.comparison:
            notes += choice_notes(self.fit, self.comparison)
        try:
            return notes + curve_notes(self.fit, self.thermometer)
        except InputError as error:
            return [*notes, f"No thermometer file can hold {error}"]

    def save(
        self, path: str | PathLike[str], *, current_ma: float | None = None, force: bool = False
    ) -> None:
        """Write the thermometer file. `force` lets it replace one.

        The file must name the points' current: from the table, from `daq.fit`, or from here.
        """
        save_all([self], path, current_ma=current_ma, force=force)


def fit(
    table: TableLike,
    model: str,
    *,
    serial: str | None = None,
    current_ma: float | None = None,
    r_tpw_ohm: float | None = None,
    drop_outliers: bool = False,
    least_squares: bool = False,
    read_as: Iterable[str] | None = None,
) -> FitResult:
    """Fit a model to one thermometer's points, as `t90daq fit --model` does.

    `table` is a file's path, or a mapping of column names to sequences, such as a data frame.
    If it holds several thermometers, `serial` picks one.

    >>> points = {"t90_c": [0, 100, 200], "r_ohm": [100.0, 138.5055, 175.856]}
    >>> round(fit(points, "cvd").thermometer.t90_c(119.397125), 4)
    50.0
    """
    return fit_points(
        _at_current(_only(table, read_as, serial, r_tpw_ohm), current_ma),
        model,
        drop_outliers=drop_outliers,
        least_squares=least_squares,
        source=_path(table),
    )


def compare(
    table: TableLike,
    *,
    serial: str | None = None,
    r_tpw_ohm: float | None = None,
    drop_outliers: bool = False,
    read_as: Iterable[str] | None = None,
) -> list[Json]:
    """Rank the models for one thermometer's points, as `t90daq fit --compare` does.

    The rows come in order of `sfe_mk`, and one of them is `recommended`.

    >>> points = {
    ...     "t90_c": [0, 50, 100, 150, 200],
    ...     "r_ohm": [100.0, 119.3971, 138.5055, 157.3251, 175.856],
    ... }
    >>> [row["model"] for row in compare(points) if row["recommended"]]
    ['cvd']
    """
    points = _only(table, read_as, serial, r_tpw_ohm)
    return ranking(fit_points(points, None, drop_outliers=drop_outliers, source=_path(table)))


def fit_points(
    points: Points,
    model: str | None,
    *,
    drop_outliers: bool = False,
    least_squares: bool = False,
    best: int | None = None,
    source: Path | None = None,
) -> FitResult:
    """Fit `model`, or with None the one that a comparison of all recommends."""
    place = [str(source or "the table"), *[f"thermometer {points.serial}"] * bool(points.serial)]
    with at(", ".join(place)):
        if model is None:
            comparison = choosing.compare(points, drop_outliers)
            fitted = choosing.recommended_fit(comparison, drop_outliers)
        else:
            comparison = None
            fitted = fit_model(model, points, drop_outliers, least_squares)
        selection = None if best is None else choosing.best_points(fitted, best)
    return FitResult(fit=fitted, comparison=comparison, selection=selection, source=source)


def ranking(result: FitResult) -> list[Json]:
    """A row for each model that was compared."""
    candidates = result.comparison.ranking if result.comparison else ()
    by_loo = sorted(c.loo_mk for c in candidates if c.loo_mk is not None)
    return [
        {
            "model": c.solution.plan.name,
            "parameters": c.solution.size,
            "sfe_mk": c.sfe_mk,
            "loo_mk": c.loo_mk,
            "loo_rank": None if c.loo_mk is None else by_loo.index(c.loo_mk) + 1,
            "largest_mk": float(abs(c.solution.residual_mk[c.solution.counted]).max()),
            "recommended": c.solution.plan.name == result.model,
        }
        for c in candidates
    ]


def save_all(
    results: Sequence[FitResult],
    target: str | PathLike[str],
    *,
    current_ma: float | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a thermometer file for each fit, or none at all. Several need a folder."""
    output, source = Path(target), results[0].source
    to_folder = output.is_dir() or str(target).endswith("/") or len(results) > 1
    if to_folder and output.suffix.lower() == ".toml":
        raise InputError(
            f"{source} holds {len(results)} thermometers: give -o a folder, or --serial"
        )
    files: dict[Path, str] = {}
    for result in results:
        points = _at_current(result.fit.solution.points, current_ma)
        if points.current_ma is None:
            raise InputError(
                "a thermometer file needs the current that the resistances refer to: give "
                "--current-ma (0 is zero power), or current_ma as a column or keyword"
            )
        if points.only_ratios:
            raise InputError(
                "the table gives only W, and a thermometer file needs R(TPW): give --r-tpw-ohm, "
                "or r_tpw_ohm as a column or keyword"
            )
        serial = points.serial or (source if to_folder and source else output).stem
        path = output / (re.sub(r"[^\w-]", "_", serial) + ".toml") if to_folder else output
        if path in files or (
            source and source.exists() and path.exists() and path.samefile(source)
        ):
            raise InputError(f"{path} would overwrite the points, or another thermometer of them")
        table = thermometer_table(result.fit, serial, points.current_ma)
        build_thermometer(table, f"{path} is not written")
        files[path] = thermometer_text(table, result.fit)
    if to_folder:
        output.mkdir(exist_ok=True)
    write_new(files, force)
    return list(files)


def _only(
    table: TableLike, read_as: Iterable[str] | None, serial: str | None, r_tpw_ohm: float | None
) -> Points:
    hints = [read_as] if isinstance(read_as, str) else read_as
    first, *others = read_points(table, hints, None if serial is None else str(serial), r_tpw_ohm)
    if others:
        serials = ", ".join(str(points.serial) for points in (first, *others))
        raise InputError(
            f"{name_of(table)} holds {1 + len(others)} thermometers; "
            f"pick one with serial: {serials:.200}"
        )
    return first


def _at_current(points: Points, given_ma: float | None) -> Points:
    if given_ma is None:
        return points
    listed_ma = points.current_ma
    if listed_ma is not None and abs(given_ma - listed_ma) > 0.01 * listed_ma:
        raise InputError(
            f"the current is given as {given_ma:g}, but the points say {listed_ma:g} mA"
        )
    return replace(points, current_ma=float(given_ma))


def _path(table: TableLike) -> Path | None:
    return Path(table) if isinstance(table, str | PathLike) else None
