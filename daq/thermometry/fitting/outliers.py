"""Points that the others contradict, by tests that hold for a handful of points."""

import numpy as np

from daq.errors import InputError
from daq.thermometry.fitting.points import Mask
from daq.thermometry.fitting.solution import Solution, solve
from daq.thermometry.fitting.uncertainty import stated_errors

FALSE_ALARMS = 0.05  # the chance that a sound set of points has one named
# Few residuals can be small by luck, and then make an ordinary point stand out. So points that
# state no uncertainty are never taken to be better than this.
LEAST_SCATTER_K = 0.001
_MOST_HIDDEN = 2


def find_outliers(solution: Solution) -> Mask:
    """Set aside the worst point and look again, since one slip can hide another."""
    plan, points = solution.plan, solution.points
    named = np.zeros(len(points), dtype=bool)
    hidden = 0
    while solution.spare_points >= 2 and hidden <= _MOST_HIDDEN:
        # Each look behind a point that passed is a further chance of a false alarm.
        worst, fails = _test_worst(solution, FALSE_ALARMS / 100**hidden)
        kept = solution.kept.copy()
        kept[worst] = False
        named, hidden = (~kept, 0) if fails else (named, hidden + 1)
        if 3 * np.sum(~kept) + 3 > len(points):
            break
        try:
            solution = solve(plan, points, kept)
        except InputError:
            break
    return named


def _test_worst(solution: Solution, chance: float) -> tuple[int, bool]:
    """The largest studentised residual, against a limit that allows for the number of points."""
    from scipy.special import chdtri, ndtri, stdtrit

    stated = (u_mk := solution.points.u_apart_mk) is not None and bool(u_mk.any())
    scales_k, counted, dof = solution.scales_k, solution.used, solution.spare_points - 1
    if not stated:
        scales_k = scales_k * (LEAST_SCATTER_K / scales_k.mean())
    residual_k = solution.residual_mk / 1000
    variance = np.sum((solution.response * scales_k) ** 2, axis=1)
    # A point that alone fixes a parameter has no residual, however wrong it is.
    testable = counted & (variance > 1e-6 * scales_k**2)
    if solution.plan.at_fixed_points:  # of only two repeats, either may be the slip
        members = solution.temperatures
        testable &= members[:, members.sum(axis=0) > 2].any(axis=1)
    if stated:
        variance = np.maximum(
            variance, np.sum((solution.response @ stated_errors(solution)[0]) ** 2, axis=1)
        )
    z = np.where(testable, abs(residual_k), 0.0) / np.sqrt(np.where(testable, variance, 1.0))
    squares = float(np.sum((residual_k / scales_k)[counted] ** 2))
    # Where several points would explain the residuals as well, blame the smallest slip.
    rivals = testable & (z**2 >= z.max() ** 2 - max(1.0, (squares - z.max() ** 2) / dof))
    slips_k = abs(residual_k) / np.where(rivals, np.diag(solution.response), 1.0)
    worst = int(np.where(rivals, abs(slips_k), np.inf).argmin())
    others = max(squares - z.max() ** 2, 0.0)
    level = 1 - chance / 2 / counted.sum()
    beyond_scale = z.max() > ndtri(level)
    others_agree = stated and others < chdtri(dof, 0.05)
    beyond_others = z.max() > stdtrit(dof, level) * np.sqrt(others / dof)
    return worst, bool(beyond_scale and (others_agree or beyond_others))
