"""The uncertainty of a fitted curve, from what the points state and what their residuals show."""

from typing import NamedTuple

import numpy as np

from daq.thermometry.fitting.solution import Solution
from daq.thermometry.real import Array


class Uncertainty(NamedTuple):
    covariance: Array | None  # of the parameters; None where nothing gives one
    includes_r_tpw: bool = False
    dof: float | None = None  # of the covariance, where it is finite
    misfit_mk: float | None = None
    scatter_only: bool = False


def stated_errors(solution: Solution) -> tuple[Array, Array]:
    """A column for each independent error that the points state, one standard deviation in size.

    The first matrix holds its effect on each point in kelvin, the second that on the mean R(TPW).
    """
    points, plan = solution.points, solution.plan
    columns = [] if points.u_mk is None else list(np.diag(points.u_mk / 1000))
    if points.u_common_mk is not None:
        columns.append(points.u_common_mk / 1000)
    on_r_tpw = [0.0] * len(columns)
    waters = [] if plan.free[0] else points.waters()
    if all(u_ohm is not None for _, u_ohm in waters):
        k_per_r_tpw = solution.linear.design[solution.owners][:, 0]
        columns += [served * k_per_r_tpw * (u_ohm or 0.0) for served, u_ohm in waters]
        on_r_tpw += [(u_ohm or 0.0) / len(waters) for _, u_ohm in waters]
    return np.reshape(columns, (len(columns), len(points))).T, np.array(on_r_tpw)


def uncertainty(solution: Solution) -> Uncertainty:
    points, plan = solution.points, solution.plan
    on_points, on_r_tpw = stated_errors(solution)
    # Every error goes through the estimator whole, so one that all points share stays whole.
    stated = -solution.gain @ on_points
    stated[0] += on_r_tpw
    includes_r_tpw = bool(plan.free[0] or on_r_tpw.any())
    if plan.at_fixed_points or not solution.dof:
        # That the points share no error says nothing of their own.
        shared = points.u_common_mk is not None and points.u_common_mk.any()
        known_at_all = points.u_mk is not None or shared
        return Uncertainty(stated @ stated.T if known_at_all else None, includes_r_tpw)

    # Scatter beyond the stated uncertainties, by the method of moments.
    counted = solution.counted
    shape = solution.scales_k if points.u_mk is None else np.ones(len(points))
    standardised = (solution.response / solution.scales_k[:, np.newaxis])[counted]
    found = np.sum((solution.residual_mk / 1000 / solution.scales_k)[counted] ** 2)
    expected = np.sum((standardised @ on_points) ** 2)
    excess_k = shape * np.sqrt(max(found - expected, 0.0) / np.sum((standardised * shape) ** 2))
    observed = solution.gain * excess_k

    design = solution.linear.design[solution.owners][counted]
    known, seen = (float(np.sum((design @ errors) ** 2)) for errors in (stated, observed))
    # Welch-Satterthwaite, on the mean variance at the points.
    dof = solution.dof * (1 + known / seen) ** 2 if seen > 1e-3 * known else None
    misfit_mk = 1000 * float(np.sqrt(np.mean(excess_k[counted] ** 2)))
    covariance = stated @ stated.T + observed @ observed.T
    scatter_only = points.u_mk is None and points.u_common_mk is None
    return Uncertainty(covariance, includes_r_tpw, dof, misfit_mk, scatter_only)
