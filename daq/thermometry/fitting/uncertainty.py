"""The uncertainty of a fitted curve, from what the points state and what their residuals show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.thermometry.fitting.points import Points, Water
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
    waters = [] if plan.free[0] else points.waters()
    if any(water.u_own_ohm is None for water in waters):
        waters = []
    k_per_r_tpw = solution.linear.design[solution.owners][:, 0]
    columns = [] if points.u_mk is None else list(np.diag(points.u_mk / 1000))
    on_r_tpw = [0.0] * len(columns)

    def add(on_points_mk: Array | float, on_waters: Sequence[tuple[Water, float]] = ()) -> None:
        shifts_ohm = sum(water.served * u_ohm for water, u_ohm in on_waters)
        columns.append(on_points_mk / 1000 + k_per_r_tpw * shifts_ohm)
        on_r_tpw.append(sum(u_ohm / len(waters) for _, u_ohm in on_waters))

    if points.u_common_mk is not None:
        add(points.u_common_mk, [(water, water.u_common_ohm) for water in waters])
    if points.u_repeated_mk is not None:
        for repeats in points.temperatures(plan.counts).T:
            add(repeats * points.u_repeated_mk)
        add(0.0, [(water, water.u_repeated_ohm) for water in waters])
    for water in waters:
        add(0.0, [(water, water.u_own_ohm or 0.0)])
    return np.reshape(columns, (len(columns), len(points))).T, np.array(on_r_tpw)


def uncertainty(solution: Solution) -> Uncertainty:
    points, plan = solution.points, solution.plan
    on_points, on_r_tpw = stated_errors(solution)
    # Every error goes through the estimator whole, so one that all points share stays whole.
    stated = -solution.gain @ on_points
    stated[0] += on_r_tpw
    includes_r_tpw = bool(plan.free[0] or on_r_tpw.any())
    # That the points share no error says nothing of their own, and nor do repeats that agree.
    shared = points.u_common_mk is not None and points.u_common_mk.any()
    if not (points.u_mk is not None or shared or solution.spare_temperatures):
        return Uncertainty(None, includes_r_tpw)

    excess_k, spare, misfit_mk = _excess(solution, on_points)
    observed = solution.gain @ excess_k
    design = solution.linear.design[solution.owners][solution.used]
    known, seen = (float(np.sum((design @ errors) ** 2)) for errors in (stated, observed))
    # Welch-Satterthwaite, on the mean variance at the points.
    dof = spare * (1 + known / seen) ** 2 if seen > 1e-3 * known else None
    covariance = stated @ stated.T + observed @ observed.T
    if includes_r_tpw and not plan.free[0]:
        covariance[0, 0] += _unsteady_water_ohm(points) ** 2
    scatter_only = points.u_mk is None and points.u_common_mk is None
    return Uncertainty(covariance, includes_r_tpw, dof, misfit_mk, scatter_only)


def _unsteady_water_ohm(points: Points) -> float:
    """How far R(TPW) moved during the calibration, beyond what its uncertainty explains.

    That leaves each W as it is, but the mean is no better a guide to the present value.
    """
    waters = points.waters()
    if len(waters) < 2 or points.r_tpw_ohm is None:
        return 0.0
    stated = np.mean([(water.u_own_ohm or 0.0) ** 2 for water in waters])
    excess = float(np.var(np.unique(points.r_tpw_ohm), ddof=1) - stated)
    return math.sqrt(max(excess, 0.0))


def _excess(solution: Solution, on_points: Array) -> tuple[Array, int, float | None]:
    """Scatter beyond the stated uncertainties, as an error of each temperature; its degrees of
    freedom; and the misfit.

    Repeats share the equation's error and the bath's, so only their mean tests the curve. That
    mean is taken to be no better than their scatter among themselves allows.
    """
    points, scales_k, members = solution.points, solution.scales_k, solution.temperatures
    shape = scales_k if points.u_mk is None else np.ones(len(points))
    weights = members / scales_k[:, np.newaxis]
    weights /= np.linalg.norm(weights, axis=0)
    between = weights @ weights.T
    within = np.diag(solution.used) - between

    def moments(projection: Array, errors: Array) -> tuple[Array, Array]:
        """At each temperature: the unexplained squares, and those that `errors` would give."""
        standardised = projection / scales_k
        response = standardised @ solution.response
        found = (standardised @ solution.residual_mk / 1000) ** 2
        expected = np.sum((response @ on_points) ** 2, axis=1)
        return (found - expected) @ members, np.sum((response @ errors) ** 2, axis=1) @ members

    counts, errors = members.sum(axis=0), members * shape[:, np.newaxis]
    variances, dof, misfit_mk = np.zeros(len(counts)), solution.spare_temperatures, None
    if solution.repeats:
        squares, units = moments(within, np.diag(shape))
        # A lone point is taken to scatter as the repeated ones do on the whole.
        pooled = np.full(len(counts), squares.sum() / units.sum())
        variances = np.divide(squares, units, out=pooled, where=counts > 1).clip(0) / counts
        dof = dof or int(min(counts[(counts > 1) & (variances > 0)] - 1, default=1))
    if solution.spare_temperatures:
        squares, units = moments(between, errors)
        of_means = max(squares.sum() / units.sum(), 0.0)
        variances = np.maximum(variances, of_means)
        misfit_mk = 1000 * float(np.sqrt(of_means * np.mean(shape[solution.used] ** 2)))
    return errors * np.sqrt(variances), dof, misfit_mk
