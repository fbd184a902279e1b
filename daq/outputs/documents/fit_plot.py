"""The residuals of a fit, inside the band of its uncertainty."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daq.errors import InputError
from daq.evaluation.fits import FitResult
from daq.thermometry.budget import combine
from daq.thermometry.fitting import platinum

FORMATS = (".png", ".svg", ".pdf")
MAX_PANELS = 24


def check_plot(path: Path, panels: int) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--plot: {path} should end in {' or '.join(FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot: there is no folder {path.parent}")
    if panels > MAX_PANELS:
        raise InputError(f"--plot draws at most {MAX_PANELS} thermometers; pick one with --serial")


def plot_fits(results: Sequence[FitResult], path: Path) -> None:
    columns = 1 if len(results) == 1 else 2
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(7.5 * columns, 4.4 * rows), layout="constrained")
    for number, result in enumerate(results, 1):
        _draw(figure.add_subplot(rows, columns, number), result)
    figure.savefig(path, dpi=130)


def _draw(axes: Axes, result: FitResult) -> None:
    solution, uncertainty, outliers = result.fit
    points, u_mk = solution.points, solution.points.u_whole_mk
    with suppress(InputError):
        _draw_band(axes, result)
    if uncertainty.misfit_mk is not None:
        t90_c = np.linspace(*solution.plan.span_c, 400)
        error_mk = 1000 * platinum.shapes(solution, t90_c)[0].error_k
        axes.plot(t90_c, error_mk, "--", color="tab:orange", label="error for ideal platinum")
    roles = np.array([point["role"] for point in result.points])
    fitted = np.isin(roles, ("fitted", "water")) & ~outliers
    returns = uncertainty.returns
    direction = returns.directions if returns.hysteresis else np.zeros(len(points))
    for shown, label, marker, colour in (
        (fitted & (direction == 0), "points", "o", "tab:blue"),
        (fitted & (direction > 0), "going up", "^", "tab:blue"),
        (fitted & (direction < 0), "coming down", "v", "tab:green"),
        (roles == "check", "checks", "s", "tab:grey"),
        (outliers, "outliers", "X", "tab:red"),
    ):
        if shown.any():
            bars = None if u_mk is None else 2 * u_mk[shown]
            label += "" if bars is None else ", ±2 u"
            x, y = points.t90_c[shown], solution.residual_mk[shown]
            axes.errorbar(x, y, bars, fmt=marker, color=colour, capsize=3, label=label)
    axes.axhline(0, color="black", linewidth=0.6)
    title = ": ".join(filter(None, (points.serial, solution.plan.name)))
    sfe = "" if solution.sfe_mk is None else f", SFE {solution.sfe_mk:.2f} mK"
    axes.set_title(title + sfe, parse_math=False)
    axes.set(xlabel="t90 / °C", ylabel="fitted − measured / mK")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False)


def _draw_band(axes: Axes, result: FitResult) -> None:
    if result.fit.uncertainty.covariance is None:
        return
    thermometer = result.thermometer
    t90_c = np.linspace(*thermometer.span_c, 400)
    converted = thermometer.convert(thermometer.r_ohm(t90_c))
    fitted = {t: u for t, u in converted.terms.items() if t in ("r_tpw", "calibration", "model")}
    u_mk, _, k = combine(fitted, converted.dof)
    label = "expanded uncertainty, 95.45 %"
    axes.fill_between(t90_c, -k * u_mk, k * u_mk, color="tab:blue", alpha=0.15, label=label)
