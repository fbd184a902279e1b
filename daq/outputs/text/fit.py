"""What `fit` prints."""

import math

from daq.evaluation.fits import FitResult, ranking
from daq.outputs.text.columns import aligned, figure
from daq.records import Json
from daq.thermometry import plausibility
from daq.thermometry.explicit import Cvd, callendar_from_cvd
from daq.thermometry.fitting.ratios import fixed_point_ratios, water_values

_ROLES = {
    "dropped": "not used",
    "water": "sets R(TPW)",
    "check": "a check, not used",
    "outside": "outside the span, not used",
}


def fit_json(result: FitResult) -> Json:
    solution, uncertainty, _ = result.fit
    points, plan = solution.points, solution.plan
    ranges: list[Json] = []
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
        if isinstance(curve, Cvd):
            ranges[-1]["callendar"] = callendar_from_cvd(*curve.parameters[1:])
    water, returns = water_values(result.fit), uncertainty.returns
    spans = [(curve, part.span_c) for curve, part in zip(solution.curves, plan.parts, strict=True)]
    summary: Json = {
        "serial": points.serial,
        "model": plan.name,
        "method": "fixed-points" if plan.at_fixed_points else "least-squares",
        "sfe_mk": solution.sfe_mk,
        "dof": solution.dof,
        "u_misfit_mk": uncertainty.rms_misfit_mk,
        "hysteresis": [each._asdict() for each in returns.hysteresis],
        "drift_mk": returns.drift_mk if returns.drift_mk is not None else water and water.change_mk,
        "r_tpw_before_ohm": water and water.before_ohm,
        "r_tpw_after_ohm": water and water.after_ohm,
        "fixed_points": [ratio._asdict() for ratio in fixed_point_ratios(result.fit)],
        "flags": ",".join(result.fit.flags),
        "ranges": ranges,
        "criteria": [c._asdict() | {"met": c.met} for c in plausibility.criteria(spans)],
        "points": result.points,
        "notes": result.notes,
    }
    if result.comparison:
        summary |= {"recommended": result.model, "ranking": ranking(result)}
    if selection := result.selection:
        summary["best"] = {
            "t90_c": sorted(points.t90_c[selection.chosen].tolist()),
            "rms_mk": selection.rms_mk,
            "largest_mk": selection.largest_mk,
            "exhaustive": selection.exhaustive,
        }
    return summary


def fit_text(summary: Json) -> str:
    method = "at the fixed points" if summary["method"] == "fixed-points" else "by least squares"
    title = f"{summary['model']} {method}"
    if summary["sfe_mk"] is not None:
        title += f": SFE {summary['sfe_mk']:.2f} mK, degrees of freedom {summary['dof']}"
    parts = [f"Thermometer {summary['serial']}"] if summary["serial"] else []
    if "ranking" in summary:
        parts.append(_ranking(summary))
    parts += [title, *map(_parameters, summary["ranges"]), _points(summary)]
    if summary["fixed_points"]:
        parts.append(_ratios(summary["fixed_points"]))
    if findings := _findings(summary):
        parts.append("\n".join(findings))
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
    for name, value in range_.get("callendar", {}).items():
        rows.append((name, f"{value:.8g}", "", ""))
    return aligned(rows, left=[0, 3])


def _ratios(ratios: list[Json]) -> str:
    rows: list[tuple[str, ...]] = [("point", "t90 / °C", "W", "U(W)", "U / mK", "k")]
    for ratio in ratios:
        styles = {"t90_c": ".4f", "w": ".8f", "expanded_w": ".1e", "expanded_mk": ".2f", "k": ".2f"}
        rows.append((ratio["point"], *(figure(ratio[key], styles[key]) for key in styles)))
    return aligned(rows, left=[0])


def _findings(summary: Json) -> list[str]:
    """What the order of the points shows, and the equation's own error."""
    lines = [
        f"Hysteresis at {each['t90_c']:.1f} °C: {each['change_mk']:+z.2f} mK, down less up."
        for each in summary["hysteresis"]
    ]
    if not lines and summary["method"] != "fixed-points":
        lines.append("Hysteresis was not measured, and is not in the uncertainty.")
    if summary["r_tpw_before_ohm"]:
        lines.append(
            f"R(TPW) was {summary['r_tpw_before_ohm']:.7f} Ω before and "
            f"{summary['r_tpw_after_ohm']:.7f} Ω after."
        )
    if summary["drift_mk"] is not None:
        lines.append(f"Drift at the ice or water point: {summary['drift_mk']:+z.2f} mK.")
    if summary["u_misfit_mk"] is not None:
        lines.append(f"The equation's own error: u = {summary['u_misfit_mk']:.2f} mK RMS.")
    if summary["flags"]:
        lines.append(f"Every value will be flagged {summary['flags'].replace(',', ', ')}.")
    return lines


def _points(summary: Json) -> str:
    is_w = summary["ranges"][0]["parameters"].get("r_tpw_ohm") == 1  # the table gave only W
    rows = [("t90 / °C", "W" if is_w else "R / Ω", "residual / mK", "")]
    for point in summary["points"]:
        remarks = filter(None, ["outlier" * point["outlier"], _ROLES.get(point["role"])])
        residual = "-" if point["role"] == "outside" else f"{point['residual_mk']:z.2f}"
        rows.append(
            (f"{point['t90_c']:z.4f}", f"{point['r_ohm']:.6f}", residual, ", ".join(remarks))
        )
    return aligned(rows, left=[3])
