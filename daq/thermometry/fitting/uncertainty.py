"""The uncertainty of a fitted curve, from what the points state and what their residuals show."""

import math
from typing import NamedTuple

import numpy as np

from daq.thermometry.fitting import platinum
from daq.thermometry.fitting.misfit import misfit_table
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.fitting.returns import Returns, find_returns
from daq.thermometry.fitting.solution import Solution
from daq.thermometry.plausibility import INDUSTRIAL_IMPURITY
from daq.thermometry.real import Array

# Three times the most that the scale's non-uniqueness can explain.
_CHECK_MK = 3.0
# Few residuals can be small by luck. So points that state no uncertainty are never trusted to be
# better than this.
LEAST_SCATTER_K = 0.001


class Uncertainty(NamedTuple):
    covariance: Array | None  # of the parameters; None where nothing gives one
    includes_r_tpw: bool
    dof: float | None  # of the covariance, where it is finite
    scatter_only: bool
    misfit_mk: Array | None  # rows of t90 and u; None for an SPRT, which defines the scale
    returns: Returns
    # Columns of the points' errors in kelvin: those that they state, and those that they show.
    stated_k: Array
    observed_k: Array
    observed_dof: int

    @property
    def rms_misfit_mk(self) -> float | None:
        """Over the span."""
        if self.misfit_mk is None:
            return None
        t90_c, u_mk = self.misfit_mk.T
        return math.sqrt(np.trapezoid(u_mk**2, t90_c) / np.ptp(t90_c))


def stated_errors(solution: Solution) -> tuple[Array, Array]:
    """A column for each independent error that the points state, one standard deviation in size.

    The first matrix holds its effect on each point in kelvin, the second that on the mean R(TPW).
    """
    points, plan = solution.points, solution.plan
    own_mk = np.empty((len(points), 0)) if points.u_mk is None else np.diag(points.u_mk)
    waters = [] if plan.free[0] else points.waters()
    if not waters or any(water.u_own_ohm is None for water in waters):
        on_points = np.hstack([own_mk, points.shared_mk]) / 1000
        return on_points, np.zeros(on_points.shape[1])
    on_waters_ohm = np.hstack(
        [
            np.zeros((len(waters), own_mk.shape[1])),
            np.array([water.shared_ohm for water in waters]),
            np.diag([water.u_own_ohm or 0.0 for water in waters]),
        ]
    )
    on_points = np.hstack([own_mk, points.shared_mk, np.zeros((len(points), len(waters)))]) / 1000
    served = np.array([water.served for water in waters]).T
    k_per_r_tpw = solution.linear.design[solution.owners][:, :1]
    return on_points + k_per_r_tpw * (served @ on_waters_ohm), on_waters_ohm.mean(axis=0)


def failed_checks(solution: Solution) -> Mask:
    """The redundant fixed points that contradict the defining ones."""
    u_mk = solution.points.u_apart_mk
    allowed_mk = _CHECK_MK + 3 * (0.0 if u_mk is None else u_mk)
    failed = solution.counted & ~solution.used & (abs(solution.residual_mk) > allowed_mk)
    return np.asarray(failed & (solution.plan.model == "its90"))


def uncertainty(solution: Solution) -> Uncertainty:
    points, plan, returns = solution.points, solution.plan, find_returns(solution)
    stated_k, on_r_tpw = stated_errors(solution)
    includes_r_tpw = bool(plan.free[0] or on_r_tpw.any())
    observed_k, spare = _scatter(solution, stated_k, returns.groups)
    # Every error goes through the estimator whole, so one that all points share stays whole.
    stated = -solution.gain @ stated_k
    stated[0] += on_r_tpw
    returned, observed = solution.gain @ returns.errors_k, solution.gain @ observed_k
    design = solution.linear.design[solution.owners][solution.used]
    parts = stated, returned, observed
    said, shown, seen = (float(np.sum((design @ errors) ** 2)) for errors in parts)
    # Welch-Satterthwaite, on the mean variance at the points. What limits their own degrees of
    # freedom may be the reference that they share, so those do not add.
    spread = seen**2 / spare if spare and seen > 1e-3 * (said + shown) else 0.0
    if points.dof is not None:
        spread += said**2 * float(np.mean(1 / points.dof[solution.used]))
    covariance = np.hstack(parts) @ np.hstack(parts).T
    if includes_r_tpw and not plan.free[0]:
        covariance[0, 0] += _unsteady_water_ohm(points) ** 2

    misfit_mk = None
    is_sprt = plan.at_fixed_points and platinum.impurity(solution) < INDUSTRIAL_IMPURITY
    if not is_sprt or failed_checks(solution).any():
        u_apart_k = LEAST_SCATTER_K if points.u_apart_mk is None else points.u_apart_mk / 1000
        u_own_k = np.hypot(u_apart_k, np.linalg.norm(observed_k, axis=1))
        errors_k = np.hstack(
            [stated_k, observed_k, returns.errors_k, np.diag(returns.u_visit_k / 2)]
        )
        misfit_mk = misfit_table(solution, errors_k, u_own_k)
    # That the points share no error says nothing of their own, and nor do repeats that agree.
    shared = points.u_common_mk is not None and points.u_common_mk.any()
    has_covariance = bool(points.u_mk is not None or shared or solution.spare_temperatures)
    return Uncertainty(
        covariance=covariance if has_covariance else None,
        includes_r_tpw=includes_r_tpw,
        dof=(said + shown + seen) ** 2 / spread if has_covariance and spread else None,
        scatter_only=has_covariance and points.u_mk is None and points.u_common_mk is None,
        misfit_mk=misfit_mk,
        returns=returns,
        stated_k=stated_k,
        observed_k=observed_k,
        observed_dof=spare,
    )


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


def _scatter(solution: Solution, stated_k: Array, groups: Mask) -> tuple[Array, int]:
    """Scatter that the points do not state, as an error of each temperature, and its dof.

    The mean of repeats is no better than their scatter allows. Points without `u_mk` also take
    their scatter about the curve (GUM H.3), less what the equation's own error explains.
    """
    points, scales_k, members = solution.points, solution.scales_k, solution.temperatures
    size = scales_k if points.u_mk is None else np.ones(len(points))
    miss_k = solution.miss_k

    def averaging(sets: Mask) -> Array:
        weights = sets / scales_k[:, np.newaxis]
        weights /= np.linalg.norm(weights, axis=0)
        return np.asarray(weights @ weights.T)

    def moments(projection: Array, found_k: Array, errors: Array) -> tuple[Array, Array]:
        """At each temperature: the unexplained squares, and those that `errors` would give."""
        standardised = projection / scales_k
        response = standardised @ solution.response
        squares = (standardised @ found_k) ** 2 - np.sum((response @ stated_k) ** 2, axis=1)
        return squares @ members, np.sum((response @ errors) ** 2, axis=1) @ members

    counts, errors = members.sum(axis=0), members * size[:, np.newaxis]
    repeats = counts - (members.T @ groups).sum(axis=1)
    variances, dof = np.zeros(len(counts)), solution.spare_temperatures
    if repeats.any():
        squares, units = moments(np.diag(solution.used) - averaging(groups), miss_k, np.diag(size))
        # A lone point is taken to scatter as the repeated ones do on the whole.
        pooled = np.full(len(counts), squares.sum() / units.sum())
        variances = np.divide(squares, units, out=pooled, where=repeats > 0).clip(0) / counts
        dof = dof or int(min(repeats[(repeats > 0) & (variances > 0)], default=1))
    if solution.spare_temperatures and points.u_mk is None:
        explained_k = [
            0 * miss_k,
            *(shape.miss_k for shape in platinum.shapes(solution, np.empty(0))),
        ]
        found = [moments(averaging(members), miss_k - each, errors) for each in explained_k]
        variances = np.maximum(
            variances, min(sum(squares) / sum(units) for squares, units in found)
        )
    return errors * np.sqrt(variances), dof
