"""What `fit` prints."""

import math
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.outputs.text.columns import aligned, figure
from daq.records import Json
from daq.settings.thermometer import build_thermometer
from daq.settings.thermometer.writing import thermometer_table
from daq.thermometry import plausibility
from daq.thermometry.fitting.compare import Comparison, Selection
from daq.thermometry.fitting.fit import Fit
from daq.thermometry.fitting.outliers import LEAST_SCATTER_K
from daq.thermometry.fitting.points import Points
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.thermometer import Thermometer

# Three times the most that the scale's non-uniqueness can explain.
_CHECK_MK = 3.0
_REPEATS_U = 6  # the range of even twenty sound repeats passes this once in 300 times
_UNSTATED_MK = 1000 * LEAST_SCATTER_K


class Result(NamedTuple):
    """All that was worked out for one thermometer."""

    fit: Fit
    comparison: Comparison | None = None
    selection: Selection | None = None

    def thermometer(self) -> Thermometer:
        """As its file would load. Raises InputError if that would be refused."""
        return build_thermometer(thermometer_table(self.fit, "fitted", 0.0), "the fitted curve")


def fit_json(result: Result) -> Json:
    (solution, uncertainty, outliers), comparison, selection = result
    points, plan = solution.points, solution.plan
    ranges = []
    for curve, part in zip(solution.curves, plan.parts, strict=True):
        covariance = uncertainty.covariance
        ranges.append(
            {
                "valid_c": list(part.span_c),
                "parameters": dict(zip(curve.names, curve.parameters, strict=True)),
                "covariance": None
                if covariance is None
                else covariance[part.columns][:, part.columns].tolist(),
            }
        )
    columns = points.t90_c, points.r_ohm, solution.residual_mk, outliers, solution.used
    names = "t90_c", "r_ohm", "residual_mk", "outlier", "used"
    rows = zip(*(column.tolist() for column in columns), strict=True)
    spans = [(curve, part.span_c) for curve, part in zip(solution.curves, plan.parts, strict=True)]
    summary: Json = {
        "serial": points.serial,
        "model": plan.name,
        "method": "fixed-points" if plan.at_fixed_points else "least-squares",
        "sfe_mk": solution.sfe_mk,
        "dof": solution.dof,
        "u_misfit_mk": uncertainty.misfit_mk,
        "ranges": ranges,
        "criteria": [c._asdict() | {"met": c.met} for c in plausibility.criteria(spans)],
        "points": [dict(zip(names, row, strict=True)) for row in rows],
        "notes": _notes(result),
    }
    if comparison:
        by_loo = sorted(c.loo_mk for c in comparison.ranking if c.loo_mk is not None)
        summary["recommended"] = comparison.recommended
        summary["ranking"] = [
            {
                "model": c.solution.plan.name,
                "parameters": c.solution.size,
                "sfe_mk": c.sfe_mk,
                "loo_mk": c.loo_mk,
                "loo_rank": None if c.loo_mk is None else by_loo.index(c.loo_mk) + 1,
                "largest_mk": float(abs(c.solution.residual_mk[c.solution.kept]).max()),
            }
            for c in comparison.ranking
        ]
    if selection:
        summary["best"] = {
            "t90_c": sorted(points.t90_c[selection.chosen].tolist()),
            "rms_mk": selection.rms_mk,
            "largest_mk": selection.largest_mk,
            "exhaustive": selection.exhaustive,
        }
    return summary


def _notes(result: Result) -> list[str]:
    solution, uncertainty, outliers = result.fit
    points, notes = solution.points, []
    if (named := outliers & solution.kept).any():
        listed = ", ".join(f"{t:g}" for t in points.t90_c[named])
        notes.append(
            f"The fit includes the outliers at {listed} °C; --drop-outliers leaves them out."
        )
    allowed_mk = _CHECK_MK + 3 * (0.0 if points.u_apart_mk is None else points.u_apart_mk)
    failed = solution.counted & ~solution.used & (abs(solution.residual_mk) > allowed_mk)
    if solution.plan.model == "its90" and failed.any():
        listed = ", ".join(f"{t:g}" for t in points.t90_c[failed])
        notes.append(f"The check at {listed} °C fails: that point or a defining one may be wrong.")
    for repeats in solution.temperatures.T:
        apart_mk = np.ptp(solution.residual_mk[repeats])
        u_mk = _UNSTATED_MK if points.u_mk is None else points.u_mk[repeats].max()
        if apart_mk > _REPEATS_U * u_mk + 0.01:
            notes.append(
                f"The points at {points.t90_c[repeats][0]:g} °C differ by {apart_mk:.2f} mK, more "
                "than their uncertainty explains. Their mean is used."
            )
    if outliers.any() and not (result.comparison or solution.plan.at_fixed_points):
        notes.append("A poor model makes false outliers: --compare judges them by the best one.")
    try:
        thermometer = result.thermometer()
    except InputError as error:
        return [*notes, f"No thermometer file can hold {error}"]
    if uncertainty.covariance is None:
        notes.append(
            "The points state no u_mk and no temperature is spare, so the uncertainty is unstated."
        )
    elif uncertainty.misfit_mk is None and "model" in thermometer.keys:
        notes.append("The fit does not show the equation's own error: state it as u_misfit_mk.")
    notes += _water_notes(points, thermometer, uncertainty.includes_r_tpw)
    return [*notes, *thermometer.warnings]


def _water_notes(points: Points, thermometer: Thermometer, has_u: bool) -> list[str]:
    if points.r_tpw_ohm is None:
        return []
    if "r_tpw" not in thermometer.keys:
        return [f"{thermometer.model} makes no use of the column r_tpw_ohm."]
    if not has_u:
        return ["R(TPW) has no uncertainty: add a column u_r_tpw_ohm."]
    apart_ohm = float(np.ptp(points.r_tpw_ohm))
    if apart_ohm <= _REPEATS_U * max(water.u_own_ohm or 0.0 for water in points.waters()):
        return []
    apart_mk = shift_mk(thermometer.r_tpw_ohm + apart_ohm, thermometer.r_tpw_ohm)
    return [
        f"R(TPW) moved by {apart_mk:.2f} mK during the calibration. The file has the mean, with "
        "that in its uncertainty: put the present value at its top."
    ]


def fit_text(summary: Json) -> str:
    method = "at the fixed points" if summary["method"] == "fixed-points" else "by least squares"
    title = f"{summary['model']} {method}"
    if summary["sfe_mk"] is not None:
        title += f": SFE {summary['sfe_mk']:.2f} mK, degrees of freedom {summary['dof']}"
    parts = [f"Thermometer {summary['serial']}"] if summary["serial"] else []
    if "ranking" in summary:
        parts.append(_ranking(summary))
    parts += [title, *map(_parameters, summary["ranges"]), _points(summary["points"])]
    if summary["criteria"]:
        found = (
            plausibility.Criterion(c["point"], c["w"], c["limit"]) for c in summary["criteria"]
        )
        parts.append("\n".join(f"{c}: {'met' if c.met else 'missed'}" for c in found))
    if best := summary.get("best"):
        parts.append(
            f"The best {len(best['t90_c'])} points{'' if best['exhaustive'] else ' found'} are "
            f"{', '.join(f'{t:g}' for t in best['t90_c'])} °C. A fit to them alone errs by "
            f"{best['rms_mk']:.2f} mK RMS and {best['largest_mk']:.2f} mK at most."
        )
    return "\n\n".join(parts)


def _ranking(summary: Json) -> str:
    rows: list[tuple[str, ...]] = [
        ("model", "parameters", "SFE / mK", "largest / mK", "leave-one-out / mK", "rank", "")
    ]
    rows += [
        (
            row["model"],
            str(row["parameters"]),
            *(figure(row[name], ".2f") for name in ("sfe_mk", "largest_mk", "loo_mk")),
            figure(row["loo_rank"], "d"),
            "recommended" if row["model"] == summary["recommended"] else "",
        )
        for row in summary["ranking"]
    ]
    legend = (
        "In order of SFE; the rank is by leave-one-out. The recommendation passes over outliers."
    )
    return f"{aligned(rows, left=[0, 6])}\n{legend}"


def _parameters(range_: Json) -> str:
    rows = [("{:g} to {:g} °C".format(*range_["valid_c"]), "value", "u", "correlations")]
    covariance = range_["covariance"]
    u = [math.sqrt(row[i]) for i, row in enumerate(covariance or ())]
    for i, (name, value) in enumerate(range_["parameters"].items()):
        known = bool(u and u[i])
        earlier = [covariance[i][j] / u[i] / u[j] for j in range(i) if known and u[j]]
        correlations = " ".join(f"{r:+.3f}" for r in earlier)
        rows.append((name, f"{value:.10g}", f"{u[i]:.2g}" if known else "-", correlations))
    return aligned(rows, left=[0, 3])


def _points(points: list[Json]) -> str:
    rows = [("t90 / °C", "R / Ω", "residual / mK", "")]
    for point in points:
        remarks = ["outlier"] * point["outlier"] + ["not used"] * (not point["used"])
        figures = f"{point['t90_c']:z.4f}", f"{point['r_ohm']:.6f}", f"{point['residual_mk']:z.2f}"
        rows.append((*figures, ", ".join(remarks)))
    return aligned(rows, left=[3])
