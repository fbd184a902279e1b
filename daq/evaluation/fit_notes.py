"""What a user should know of a fit, in sentences."""

import numpy as np

from daq.thermometry.fitting.fit import Fit
from daq.thermometry.fitting.outliers import LEAST_SCATTER_K
from daq.thermometry.fitting.points import Points
from daq.thermometry.fixed_points import shift_mk
from daq.thermometry.thermometer import Thermometer

# Three times the most that the scale's non-uniqueness can explain.
_CHECK_MK = 3.0
_REPEATS_U = 6  # the range of even twenty sound repeats passes this once in 300 times
_UNSTATED_MK = 1000 * LEAST_SCATTER_K


def point_notes(fit: Fit, compared: bool) -> list[str]:
    solution, _, outliers = fit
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
    if outliers.any() and not (compared or solution.plan.at_fixed_points):
        notes.append("A poor model makes false outliers: --compare judges them by the best one.")
    return notes


def curve_notes(fit: Fit, thermometer: Thermometer) -> list[str]:
    points, uncertainty, notes = fit.solution.points, fit.uncertainty, []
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
