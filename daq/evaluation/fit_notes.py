"""What a user should know of a fit, in sentences."""

import numpy as np

from daq.settings.thermometer import FLAGGED
from daq.thermometry.deviation import Deviation
from daq.thermometry.fitting.compare import Comparison, exact_model
from daq.thermometry.fitting.fit import Fit
from daq.thermometry.fitting.points import Points
from daq.thermometry.fitting.uncertainty import LEAST_SCATTER_K, failed_checks
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.real import Array
from daq.thermometry.thermometer import Thermometer

_REPEATS_U = 6  # the range of even twenty sound repeats passes this once in 300 times
_MOST_REPEAT_NOTES = 5
_UNSTATED_MK = 1000 * LEAST_SCATTER_K


def point_notes(fit: Fit) -> list[str]:
    solution, _, outliers = fit
    points, notes = solution.points, []
    if (named := outliers & solution.kept).any():
        notes.append(
            f"The fit includes the outliers at {_listed(points.t90_c[named])}; "
            "--drop-outliers leaves them out."
        )
    if (failed := failed_checks(solution)).any():
        notes.append(
            f"The check at {_listed(points.t90_c[failed])} fails: that point or a defining one "
            "may be wrong."
        )
    notes += _repeat_notes(fit)
    for part in solution.plan.parts:
        if isinstance(part.curve, Deviation) and not solution.plan.at_fixed_points:
            name, (low, high) = part.curve.subrange.name, part.curve.subrange.span_c
            if part.span_c[0] < low - 1 or part.span_c[1] > high + 1:
                notes.append(
                    f"{name} is fitted from {part.span_c[0]:g} to {part.span_c[1]:g} °C, past "
                    f"the end of the sub-range, which runs from {low:.7g} to {high:.7g} °C."
                )
    if fit.inherited_flags:
        notes.append(f"The points are flagged {', '.join(fit.inherited_flags)}.")
    if "budget-incomplete" in fit.own_flags:
        notes.append("The points state no u_mk, and none is spare to show their scatter.")
    if solution.plan.shortened:
        notes.append("With coefficients held at 0, the curve is not ITS-90, but approximates it.")
    return notes


def choice_notes(fit: Fit, comparison: Comparison) -> list[str]:
    """Where a model that the comparison cannot rank is better than the one that it recommends."""
    if not fit.solution.plan.at_fixed_points and (exact := exact_model(fit.solution.points)):
        return [
            "These are fixed points, and a least-squares curve only approximates the scale. "
            f"For an SPRT, --model {exact} solves ITS-90 itself."
        ]
    if [candidate.solution.plan.name for candidate in comparison.ranking] == ["poly-2"]:
        return [
            "These points can judge no model but poly-2. --model marcarino-3 follows platinum far "
            "better, though no temperature is then spare to test it."
        ]
    return []


def curve_notes(fit: Fit, thermometer: Thermometer) -> list[str]:
    points, uncertainty, notes = fit.solution.points, fit.uncertainty, []
    if uncertainty.covariance is None:
        notes.append(
            "The points state no u_mk and no temperature is spare, so the uncertainty is unstated."
        )
    notes += _water_notes(points, thermometer, uncertainty.includes_r_tpw)
    # The fit lists its flags itself.
    return notes + [text for text in thermometer.warnings if not text.startswith(FLAGGED)]


def _repeat_notes(fit: Fit) -> list[str]:
    points, notes = fit.solution.points, []
    for repeats in fit.uncertainty.returns.groups.T:
        apart_mk = np.ptp(fit.solution.residual_mk[repeats])
        u_mk = _UNSTATED_MK if points.u_mk is None else points.u_mk[repeats].max()
        if apart_mk > _REPEATS_U * u_mk + 0.01:
            notes.append(
                f"The points at {points.t90_c[repeats][0]:g} °C differ by {apart_mk:.2f} mK, more "
                "than their uncertainty explains. Their mean is used."
            )
    if len(notes) > _MOST_REPEAT_NOTES:
        more = len(notes) - _MOST_REPEAT_NOTES
        notes[_MOST_REPEAT_NOTES:] = [f"So do the points at {more} more of the temperatures."]
    steps_k = np.diff(points.t90_c[points.order])
    is_sorted = (steps_k > -points.near_k).all() or (steps_k < points.near_k).all()
    if notes and is_sorted and not fit.solution.plan.at_fixed_points:
        notes.append(
            "The points run in order of temperature. If they were measured in another, list them "
            "in that, or add a column time: only then do hysteresis and drift show."
        )
    return notes


def _water_notes(points: Points, thermometer: Thermometer, has_u: bool) -> list[str]:
    if points.only_ratios:
        return ["The table gives only W, so R(TPW) is taken as 1. A file needs --r-tpw-ohm."]
    if points.r_tpw_ohm is None:
        return []
    if "r_tpw" not in thermometer.keys:
        return [f"{thermometer.model} does not divide the points by r_tpw_ohm."]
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


def _listed(t90_c: Array) -> str:
    return f"{', '.join(f'{t:g}' for t in t90_c)} °C"
