"""What an SPRT's certificate lists: W at each fixed point, and R(TPW) before and after."""

from typing import NamedTuple

import numpy as np

from daq.thermometry.budget import combine
from daq.thermometry.deviation import Deviation
from daq.thermometry.fitting.fit import Fit
from daq.thermometry.fitting.plan import at_fixed_point
from daq.thermometry.fixed_points import POINTS_C, shift_mk
from daq.thermometry.reference import TPW_C


class Ratio(NamedTuple):
    point: str
    t90_c: float
    w: float  # as measured, and moved along the curve to the assigned temperature
    # None where the points state no uncertainty. That of the water point is included.
    expanded_w: float | None
    expanded_mk: float | None
    k: float | None


def fixed_point_ratios(fit: Fit) -> list[Ratio]:
    """In order of temperature. Only the ITS-90 form has W."""
    solution, uncertainty, points = fit.solution, fit.uncertainty, fit.solution.points
    design, ratios = solution.linear.design[solution.owners], []
    # An error of a point reaches W directly, and also through a fitted R(TPW).
    to_w = np.eye(len(points)) - np.outer(design[:, 0], solution.gain[0])
    for name, t90_c in sorted(POINTS_C.items(), key=lambda item: item[1]):
        members = at_fixed_point(points, name) & solution.kept
        curve = solution.curves[solution.owners[0][members.argmax()]]
        if name == "TPW" or not members.any() or not isinstance(curve, Deviation):
            continue
        weights = members / solution.scales_k**2
        weights /= weights.sum()
        k_per_w = weights @ solution.linear.k_per_ohm[solution.owners] * curve.r_tpw_ohm
        measured_w = weights @ solution.plan.r_ohm / curve.r_tpw_ohm
        w = float(measured_w + (t90_c - weights @ points.t90_c) / k_per_w)
        if points.u_mk is None:
            ratios.append(Ratio(name, t90_c, w, expanded_w=None, expanded_mk=None, k=None))
            continue
        stated, observed = (
            1000 * float(np.linalg.norm(weights @ to_w @ errors_k))
            for errors_k in (
                np.hstack([uncertainty.stated_k, uncertainty.returns.errors_k]),
                uncertainty.observed_k,
            )
        )
        dof = {"observed": max(uncertainty.observed_dof, 1.0)}
        if points.dof is not None:
            dof["stated"] = float(points.dof[members].min())
        u_mk, _, k = map(float, combine({"stated": stated, "observed": observed}, dof))
        expanded_w = float(k * u_mk / 1000 / k_per_w)
        ratios.append(Ratio(name, t90_c, w, expanded_w=expanded_w, expanded_mk=k * u_mk, k=k))
    return ratios


class WaterValues(NamedTuple):
    before_ohm: float
    after_ohm: float
    change_mk: float


def water_values(fit: Fit) -> WaterValues | None:
    """The first and the last R(TPW), if it was measured more than once."""
    solution, points = fit.solution, fit.solution.points
    rows = solution.kept & (abs(points.t90_c - TPW_C) < 0.005)
    off_k = points.t90_c - TPW_C
    values_ohm, order = (
        points.r_ohm - off_k / solution.linear.k_per_ohm[solution.owners],
        points.order,
    )
    if rows.sum() > 1:
        order = order[rows[order]]
    else:
        if points.r_tpw_ohm is None or not np.ptp(points.r_tpw_ohm):
            return None
        # A water row of its own may have come before the first point.
        values_ohm = np.where(rows, points.r_ohm, points.r_tpw_ohm)
    before_ohm, after_ohm = values_ohm[order[[0, -1]]].tolist()
    return WaterValues(before_ohm, after_ohm, shift_mk(after_ohm, before_ohm))
