"""Points that the others contradict, by tests that hold for a handful of points.

The equation's own error, the usual departures of platinum, hysteresis and drift are no slips. They
are allowed for first, so that a poor model makes no false outliers.
"""

from typing import NamedTuple

import numpy as np

from daq.thermometry.fitting import platinum
from daq.thermometry.fitting.points import Mask
from daq.thermometry.fitting.returns import find_returns
from daq.thermometry.fitting.solution import Solution
from daq.thermometry.fitting.uncertainty import LEAST_SCATTER_K, stated_errors
from daq.thermometry.real import Array

FALSE_ALARMS = 0.05  # the chance that a sound set of points has one named
_MOST_HIDDEN = 2
_FAVOUR_OF_ITS90 = 3.0  # in χ², over the shape of IEC 60751


class _Worst(NamedTuple):
    point: int
    fails: bool
    chi2: float  # of all the points; if this one fails, as if it had only just passed


def find_outliers(solution: Solution) -> Mask:
    """Set aside the worst point and look again, since one slip can hide another."""
    points, spare = solution.points, solution.spare_points
    named = np.zeros(len(points), dtype=bool)
    if spare < 2:
        return named
    stated = points.u_apart_mk is not None and bool(points.u_apart_mk.any())
    precision, variances = _precision(solution, stated)
    unexplained_k = [
        solution.miss_k - shape.miss_k for shape in platinum.shapes(solution, np.empty(0))
    ]
    left, hidden = solution.used.copy(), 0
    while spare >= 2 and hidden <= _MOST_HIDDEN:
        # A point that alone fixes a parameter has no residual, however wrong it is.
        testable = left & (np.diag(precision) * variances > 1e-9)
        if solution.plan.at_fixed_points:  # of only two repeats, either may be the slip
            members = solution.temperatures & left[:, np.newaxis]
            testable &= members[:, members.sum(axis=0) > 2].any(axis=1)
        if not testable.any():
            break
        # Each look behind a point that passed is a further chance of a false alarm.
        level = 1 - FALSE_ALARMS / 100**hidden / 2 / left.sum()
        tests = [_worst(precision, k, testable, spare - 1, level, stated) for k in unexplained_k]
        worst, fails, _ = min(tests, key=lambda t: t.chi2 - _FAVOUR_OF_ITS90 * (t is tests[0]))
        left[worst] = False
        named, hidden = (solution.used & ~left, 0) if fails else (named, hidden + 1)
        if 3 * np.sum(solution.used & ~left) + 3 > len(points):
            break
        column = precision[:, worst]
        precision, spare = precision - np.outer(column, column) / column[worst], spare - 1
    return named


def _precision(solution: Solution, stated: bool) -> tuple[Array, Array]:
    """The matrix whose quadratic form in the residuals is their χ², and each point's variance."""
    returns, scales_k = find_returns(solution), solution.scales_k
    least_k = 1e-3 * scales_k if stated else scales_k * (LEAST_SCATTER_K / scales_k.mean())
    # Where the common part is larger than elsewhere, the excess may not be common at all.
    common_mk = solution.points.u_common_mk
    excess_k = 0.0 if common_mk is None else (common_mk - common_mk[solution.used].min()) / 1000
    errors_k = np.hstack(
        [
            stated_errors(solution)[0],
            platinum.departures_k(solution, solution.points.t90_c),
            returns.errors_k,
            np.diag(np.sqrt(least_k**2 + returns.u_visit_k**2 + excess_k**2)),
        ]
    )
    tests = solution.contrasts(np.eye(len(scales_k))[solution.used])
    triangle = np.asarray(np.linalg.qr((tests @ errors_k).T, mode="r"))
    whitened = np.linalg.solve(triangle.T, tests)
    return whitened.T @ whitened, np.sum(errors_k**2, axis=1)


def _worst(
    precision: Array, found_k: Array, testable: Mask, dof: int, level: float, stated: bool
) -> _Worst:
    """The largest studentised residual, against a limit that allows for the number of points."""
    from scipy.special import chdtri, ndtri, stdtrit

    pulls, weights = precision @ found_k, np.where(testable, np.diag(precision), np.inf)
    z2, chi2 = pulls**2 / weights, float(found_k @ pulls)
    others = max(chi2 - z2.max(), 0.0)
    # Where several points would explain the residuals as well, blame the smallest slip.
    rivals = testable & (z2 >= z2.max() - max(1.0, others / dof))
    worst = int(np.where(rivals, abs(pulls / weights), np.inf).argmin())
    others_agree = stated and others < chdtri(dof, 0.05)
    limit = max(ndtri(level) ** 2, 0 if others_agree else stdtrit(dof, level) ** 2 * others / dof)
    return _Worst(worst, bool(z2.max() > limit), float(min(chi2, others + limit)))
