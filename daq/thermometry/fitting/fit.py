"""One model, fitted to one thermometer's points."""

from dataclasses import replace
from typing import NamedTuple

from daq.thermometry.curve import check_monotonic
from daq.thermometry.fitting.outliers import find_outliers
from daq.thermometry.fitting.plan import make_plan
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.fitting.returns import centred
from daq.thermometry.fitting.solution import Solution, solve
from daq.thermometry.fitting.uncertainty import Uncertainty, failed_checks, uncertainty

# These flags of a point only inform, or concern the calibration that this one replaces.
_MOOT = (
    *("", "revised", "period-named"),
    *("uncalibrated", "extrapolated", "scatter-only", "implausible", "check-failed"),
)


class Fit(NamedTuple):
    solution: Solution
    uncertainty: Uncertainty
    outliers: Mask

    @property
    def flags(self) -> list[str]:
        """Those that every value of the fitted thermometer will carry."""
        return list(dict.fromkeys(self.own_flags + self.inherited_flags))

    @property
    def own_flags(self) -> list[str]:
        solution, uncertainty, _ = self
        scatter_unknown = solution.points.u_mk is None and not uncertainty.observed_dof
        raised = {
            "approximation": solution.plan.shortened,
            "check-failed": failed_checks(solution).any(),
            "budget-incomplete": scatter_unknown and uncertainty.covariance is not None,
        }
        return [flag for flag, up in raised.items() if up]

    @property
    def inherited_flags(self) -> list[str]:
        """Those of the points that the curve rests on."""
        if (points := self.solution.points).flags is None:
            return []
        flags = ",".join(points.flags[self.solution.used | points.own_water]).split(",")
        return [flag for flag in dict.fromkeys(flags) if flag.removeprefix("water-") not in _MOOT]


def fit_model(
    name: str, points: Points, drop_outliers: bool = False, least_squares: bool = False
) -> Fit:
    """Fit one model. Raises InputError if the points do not determine it, or it does not rise."""
    solution = centred(solve(make_plan(name, points, least_squares), points))
    return finished(solution, find_outliers(solution), drop_outliers)


def finished(solution: Solution, outliers: Mask, drop_outliers: bool) -> Fit:
    if drop_outliers and outliers.any():
        solution = solve_without(solution, outliers)
    return Fit(checked(solution), uncertainty(solution), outliers)


def solve_without(solution: Solution, dropped: Mask) -> Solution:
    """Solve again without some points. The spans shrink to those that are left."""
    plan, points = solution.plan, solution.points
    if plan.at_fixed_points:
        return solve(plan, points, ~dropped)
    left = make_plan(plan.name, points.only(~dropped), least_squares=True)
    pairs = zip(plan.parts, left.parts, strict=True)
    parts = [part._replace(span_c=narrower.span_c) for part, narrower in pairs]
    return centred(solve(replace(plan, parts=parts, free=left.free), points, ~dropped))


def checked(solution: Solution) -> Solution:
    for curve, part in zip(solution.curves, solution.plan.parts, strict=True):
        check_monotonic(curve, part.span_c)
    return solution
