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
    waters = [] if plan.free[0] else points.waters()
    if any(water.u_own_ohm is None for water in waters):
        waters = []
    k_per_r_tpw = solution.linear.design[solution.owners][:, 0]
    columns = [] if points.u_mk is None else list(np.diag(points.u_mk / 1000))
    on_r_tpw = [0.0] * len(columns)
    if points.u_common_mk is not None:
        through_water = sum(w.served * k_per_r_tpw * w.u_common_ohm for w in waters)
        columns.append(points.u_common_mk / 1000 + through_water)
        on_r_tpw.append(sum(w.u_common_ohm / len(waters) for w in waters))
    columns += [w.served * k_per_r_tpw * (w.u_own_ohm or 0.0) for w in waters]
    on_r_tpw += [(w.u_own_ohm or 0.0) / len(waters) for w in waters]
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

    excess_k, misfit_mk = _excess(solution, on_points)
    observed = solution.gain @ excess_k
    design = solution.linear.design[solution.owners][solution.used]
    known, seen = (float(np.sum((design @ errors) ** 2)) for errors in (stated, observed))
    # Welch-Satterthwaite, on the mean variance at the points.
    spare = solution.spare_temperatures or solution.repeats
    dof = spare * (1 + known / seen) ** 2 if seen > 1e-3 * known else None
    covariance = stated @ stated.T + observed @ observed.T
    scatter_only = points.u_mk is None and points.u_common_mk is None
    return Uncertainty(covariance, includes_r_tpw, dof, misfit_mk, scatter_only)


def _excess(solution: Solution, on_points: Array) -> tuple[Array, float | None]:
    """Scatter beyond the stated uncertainties, as an error of each temperature; and the misfit.

    Repeats share the equation's error and the bath's, so only their mean tests the curve. That
    mean is taken to be no better than their scatter among themselves allows.
    """
    points, scales_k, members = solution.points, solution.scales_k, solution.temperatures
    shape = scales_k if points.u_mk is None else np.ones(len(points))
    weights = members / scales_k[:, np.newaxis]
    weights /= np.linalg.norm(weights, axis=0)
    between = weights @ weights.T
    within = np.diag(solution.used) - between

    def variance(projection: Array, errors: Array) -> float:
        """Of `errors`, by the method of moments."""
        standardised = projection / scales_k
        found = np.sum((standardised @ solution.residual_mk / 1000) ** 2)
        response = standardised @ solution.response
        expected = np.sum((response @ on_points) ** 2)
        return float(max(found - expected, 0.0) / np.sum((response @ errors) ** 2))

    errors = members * shape[:, np.newaxis]
    of_repeats = variance(within, np.diag(shape)) if solution.repeats else 0.0
    of_means, misfit_mk = 0.0, None
    if solution.spare_temperatures:
        of_means = variance(between, errors)
        misfit_mk = 1000 * float(np.sqrt(of_means * np.mean(shape[solution.used] ** 2)))
    return errors * np.sqrt(np.maximum(of_means, of_repeats / members.sum(axis=0))), misfit_mk
