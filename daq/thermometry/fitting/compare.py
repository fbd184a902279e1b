"""Which equation suits a thermometer, and which points would have been enough."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.thermometry import plausibility
from daq.thermometry.explicit import CVD_MODELS, POLYNOMIAL_ORDERS
from daq.thermometry.fitting.fit import Fit, checked, finished, solve_without
from daq.thermometry.fitting.outliers import find_outliers
from daq.thermometry.fitting.plan import make_plan
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.fitting.returns import centred
from daq.thermometry.fitting.solution import Solution, solve
from daq.thermometry.fitting.uncertainty import stated_errors
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.real import Array
from daq.thermometry.subranges import MOISEEVA, SUBRANGES

# A model with more parameters must beat a simpler one by more than this, as a factor and in mK.
_WORTH_A_PARAMETER = 1.25, 0.01
# Laboratories carry Ar-TPW on to boiling nitrogen, and tables to -200 °C.
_ARGON_STRETCHES_TO_C = -201.0
_MOST_SUBSETS = 30_000


class Candidate(NamedTuple):
    solution: Solution
    sfe_mk: float | None
    loo_mk: float | None
    plausible: bool | None  # None if no thermometer file may hold it


class Comparison(NamedTuple):
    ranking: Sequence[Candidate]  # by SFE, the best first
    recommended: str
    outliers: Mask


class Selection(NamedTuple):
    chosen: Mask
    rms_mk: float  # at all the points, of the curve through the chosen ones
    largest_mk: float
    exhaustive: bool


def compare(points: Points, drop_outliers: bool = False) -> Comparison:
    solutions = []
    for name in model_names(points):
        with suppress(InputError):
            solutions.append(centred(solve(make_plan(name, points, least_squares=True), points)))
    # One model names the outliers: a search among all would find some in sound points too.
    none = np.zeros(len(points), dtype=bool)
    judge = min(solutions, key=lambda s: (s.plan.model != "its90", s.size), default=None)
    outliers = find_outliers(judge) if judge else none
    with_all = _candidates(solutions, none)
    without = _candidates(solutions, outliers) if outliers.any() else with_all
    ranked = without if drop_outliers else with_all
    writable = [candidate for candidate in ranked if candidate.plausible is not None]
    if not writable and (exact := _at_fixed_points(solutions)):
        return Comparison([exact], exact.solution.plan.name, none)
    # A gross slip may leave no curve that is platinum's. The ranking should still point to it.
    ranking = sorted(writable or ranked, key=lambda candidate: candidate.sfe_mk or 0.0)
    if not ranking:
        raise InputError(
            f"no model can be judged on these {len(points)} points: that takes a rising curve "
            "and more temperatures than parameters. Name one with --model"
        )
    # The outliers would spoil every model alike, so the choice passes over them.
    names = {candidate.solution.plan.name for candidate in ranking}
    best = _recommend([c for c in without if c.solution.plan.name in names] or ranking)
    return Comparison(ranking, best.solution.plan.name, outliers)


def _at_fixed_points(solutions: Sequence[Solution]) -> Candidate | None:
    """Fixed points with none to spare cannot judge a model, but they define ITS-90."""
    for solution in solutions:
        plan = make_plan(solution.plan.name, solution.points)
        if plan.model == "its90" and plan.at_fixed_points and _plausible(solution) is not None:
            return Candidate(solve(plan, solution.points), sfe_mk=None, loo_mk=None, plausible=True)
    return None


def exact_model(points: Points) -> str | None:
    """The sub-ranges that hold all the points and that they define, if they are fixed points."""
    for name in model_names(points):
        with suppress(InputError):
            plan = make_plan(name, points)
            if plan.model == "its90" and plan.at_fixed_points and plan.counts.all():
                return name
    return None


def recommended_fit(comparison: Comparison, drop_outliers: bool) -> Fit:
    name = comparison.recommended
    (solution,) = (c.solution for c in comparison.ranking if c.solution.plan.name == name)
    return finished(solution, comparison.outliers, drop_outliers)


def leave_one_out_mk(solution: Solution) -> float | None:
    """The RMS error at each temperature of the fit to all the others.

    Repeats are left out together, or they would vouch for each other. The lowest and highest
    points are never left out, for that would test extrapolation.
    """
    t90_c, kept = solution.points.t90_c, solution.kept
    ends = (t90_c <= t90_c[kept].min()) | (t90_c >= t90_c[kept].max())
    members = solution.temperatures[:, ~solution.temperatures[ends].any(axis=0)]
    weights = members / solution.scales_k[:, np.newaxis] ** 2
    weights /= weights.sum(axis=0)
    share = np.sum(weights * (solution.response @ members), axis=0)
    if not (testable := share > 1e-9).any():
        return None
    errors_mk = (1000 * solution.miss_k @ weights)[testable] / share[testable]
    return float(np.sqrt(np.mean(errors_mk**2)))


def best_points(fit: Fit, count: int) -> Selection:
    """The `count` points whose own fit comes closest to all the points, outliers aside."""
    solution = fit.solution
    if (fit.outliers & solution.kept).any():
        solution = solve_without(solution, fit.outliers)
    usable = np.flatnonzero(solution.counted)
    if not solution.size <= count <= len(usable):
        raise InputError(
            f"--best: {solution.plan.name} takes from {solution.size} to {len(usable)} of these "
            f"points, not {count}"
        )
    search = _Search(solution)
    if exhaustive := math.comb(len(usable), count) <= _MOST_SUBSETS:
        best = search.best(np.array(list(combinations(usable, count))))
    else:
        by_temperature = usable[np.argsort(solution.points.t90_c[usable])]
        best = by_temperature[np.linspace(0, len(usable) - 1, count).round().astype(int)]
        for slot in list(range(count)) * 3:
            trials = np.tile(best, (len(usable) - count + 1, 1))
            trials[1:, slot] = np.setdiff1d(usable, best)
            best = search.best(trials)
    errors_mk = search.errors_mk(best[np.newaxis])[0]
    if not np.isfinite(errors_mk).all():
        raise InputError(f"--best: no {count} of these points determine {solution.plan.name}")
    chosen = np.isin(np.arange(len(solution.points)), best)
    rms_mk = float(np.sqrt(np.mean(errors_mk**2)))
    return Selection(chosen, rms_mk, float(abs(errors_mk).max()), exhaustive)


class _Search:
    """Refits subsets of the points, to first order about the whole fit."""

    def __init__(self, solution: Solution) -> None:
        design = solution.linear.design[..., solution.plan.free]
        miss_k = solution.linear.miss_k - solution.branch_k
        owners, counted = solution.owners, solution.counted
        weights = np.array([p.covers for p in solution.plan.parts]) * counted / solution.scales_k
        weighted = design * weights[..., np.newaxis]
        # In an orthonormal basis the normal equations lose no digits.
        basis = np.linalg.inv(np.asarray(np.linalg.qr(np.concatenate(weighted), mode="r")))
        weighted = weighted @ basis
        self._normal = np.einsum("rni,rnj->nij", weighted, weighted)
        self._right = np.einsum("rni,rn->ni", weighted, miss_k * weights)
        self._design, self._miss_k = (design[owners] @ basis)[counted], miss_k[owners][counted]

    def errors_mk(self, subsets: NDArray[np.intp]) -> Array:
        normal = sum((self._normal[column] for column in subsets.T), np.zeros(1))
        right = sum((self._right[column] for column in subsets.T), np.zeros(1))
        sound = np.linalg.eigvalsh(normal)[:, 0] > 1e-11
        errors_mk = np.full((len(subsets), len(self._miss_k)), np.inf)
        steps = np.linalg.solve(normal[sound], right[sound, :, np.newaxis])[..., 0]
        errors_mk[sound] = 1000 * (self._miss_k - steps @ self._design.T)
        return errors_mk

    def best(self, subsets: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.asarray(subsets[np.sum(self.errors_mk(subsets) ** 2, axis=1).argmin()])


def _candidates(solutions: Sequence[Solution], dropped: Mask) -> list[Candidate]:
    return [c for solution in solutions if (c := _candidate(solution, dropped))]


def _candidate(solution: Solution, dropped: Mask) -> Candidate | None:
    try:
        solution = checked(solve_without(solution, dropped) if dropped.any() else solution)
    except InputError:
        return None
    if solution.sfe_mk is None or not solution.spare_temperatures:
        return None
    return Candidate(solution, solution.sfe_mk, leave_one_out_mk(solution), _plausible(solution))


def _plausible(solution: Solution) -> bool | None:
    found = []
    for curve, part in zip(solution.curves, solution.plan.parts, strict=True):
        try:
            plausibility.check(curve, part.span_c)
        except InputError:
            return None
        errors = solution.gain[part.columns] @ stated_errors(solution)[0]
        found += plausibility.objections(curve, part.span_c, errors)
    return not any(objection.implausible for objection in found)


def _recommend(candidates: Sequence[Candidate]) -> Candidate:
    def error_mk(candidate: Candidate) -> float:
        return math.inf if candidate.loo_mk is None else candidate.loo_mk

    candidates = [candidate for candidate in candidates if candidate.plausible] or candidates
    factor, margin_mk = _WORTH_A_PARAMETER
    # No model predicts a point better than it was measured, except by luck.
    u_mk = candidates[0].solution.points.u_mk
    noise_mk = 0.0 if u_mk is None else float(np.median(u_mk))
    limit_mk = factor * max(min(map(error_mk, candidates)), noise_mk) + margin_mk
    good = [candidate for candidate in candidates if error_mk(candidate) <= limit_mk]
    # Of two names for one curve, such as cvd and poly-2, the first listed is the better known.
    return min(good, key=lambda c: (c.solution.size, round(error_mk(c), 4)))


def model_names(points: Points) -> list[str]:
    """The models that suit the span of the points: of each form, the narrowest sub-range."""
    low, high = float(points.t90_c.min()), float(points.t90_c.max())
    narrowest_last = list(SUBRANGES.values())
    below = [s.name for s in narrowest_last[:4] if s.span_c[0] - 1 <= low < -1][-1:]
    if below == ["O2-TPW"] and low >= _ARGON_STRETCHES_TO_C:
        below.append("Ar-TPW")
    above = {len(s.coefficients): s.name for s in narrowest_last[5:] if high <= s.span_c[1] + 1}
    forms = list(above.values()) if high > 1 else below
    forms += [f"{lower},{upper}" for lower in below for upper in above.values() if high > 1]
    if low < -1 and low >= POINTS_C["Hg"] - 5 and high <= POINTS_C["Ga"] + 5:
        forms.append("Hg-Ga")
    names = [f"its90:{form}" for form in forms]
    if high > POINTS_C["Ag"] + 1:
        names += MOISEEVA
    return [*names, *CVD_MODELS, *POLYNOMIAL_ORDERS]
