"""What the order of the points shows: hysteresis and drift.

A visit is a run of points at one temperature. Coming back to a temperature from the other side
shows hysteresis. Coming back to the ice or water point shows drift.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.thermometry.fitting.points import Mask
from daq.thermometry.fitting.solution import Solution, solve
from daq.thermometry.real import Array

# A larger change is taken for a slip: so much, and so much for each kelvin of the span.
_CREDIBLE_K, _CREDIBLE_PER_K = 0.01, 4e-4
# Unless it is within this factor of the hysteresis at another temperature.
_VOUCHED_FOR = 3.0
# Behind a slip, the true change is unknown. This share of the credible one stands for it.
_BEHIND_A_SLIP = 0.1
_AT_ICE_K = 0.5


class Hysteresis(NamedTuple):
    t90_c: float
    change_mk: float  # what the thermometer reads coming down, less going up


class Returns(NamedTuple):
    hysteresis: list[Hysteresis]
    drift_mk: float | None  # at the ice or water point: the last visit less the first
    drift_limit_mk: float  # the largest difference between any two of those visits
    # A column for each set of points that should agree: a temperature, or a branch or visit of it.
    groups: Mask
    directions: Array  # of each point: 1 if it was reached from below, else -1
    branch_k: Array  # how far each point lies from the middle of the hysteresis loop
    errors_k: Array  # columns of the doubt that hysteresis and drift leave in the points
    u_visit_k: Array  # how far, for that reason, a sound point may lie from the others
    limit_mk: Array | None  # rows of t90 and half the loop's width

    @property
    def u_hysteresis_mk(self) -> Array | None:
        return None if self.limit_mk is None else self.limit_mk / [1, math.sqrt(3)]


def centred(solution: Solution) -> Solution:
    """The curve through the middle of the hysteresis loop, also where one branch was measured."""
    if not solution.repeats or not (branch_k := find_returns(solution).branch_k).any():
        return solution
    return solve(solution.plan, solution.points, solution.kept, branch_k)


def find_returns(solution: Solution) -> Returns:
    points, (low, high) = solution.points, solution.plan.span_c
    visits, directions = _visits(solution)
    u_k = np.zeros(len(points)) if points.u_mk is None else points.u_mk / 1000

    def mean(values: Array, among: Mask) -> float:
        return float(np.average(values[among], weights=solution.scales_k[among] ** -2))

    miss_k = solution.linear.miss_k[solution.owners]
    drift_k, drift_limit_k, loops = None, 0.0, []
    reach_k = np.zeros(len(points))  # how far the drift may have moved each point
    groups, u_visit_k = [], np.zeros(len(points))
    for members in solution.temperatures.T:
        t90_c = mean(points.t90_c, members)
        credible_k = _CREDIBLE_K + _CREDIBLE_PER_K * (high - low) + 4 * u_k[members].max()
        down, up = members & (directions < 0), members & (directions > 0)
        parts = [members]
        if abs(t90_c) < _AT_ICE_K:
            each = [members & (visits == visit) for visit in np.unique(visits[members])]
            levels_k = [mean(miss_k, visit) for visit in each]
            if len(each) > 1 and np.ptp(levels_k) <= credible_k:
                drift_k, drift_limit_k, parts = levels_k[-1] - levels_k[0], np.ptp(levels_k), each
                # Two visits may differ by 2 √2 u with no change of R at all.
                sure_k = math.sqrt(max(drift_limit_k**2 - 8 * u_k[members].max() ** 2, 0.0))
                reach_k = drift_limit_k + sure_k * _growth(solution, int(members.argmax()))
            elif len(each) > 1:
                u_visit_k[members] = credible_k * _BEHIND_A_SLIP
        elif down.any() and up.any() and not solution.plan.at_fixed_points:
            loops.append((t90_c, mean(miss_k, down) - mean(miss_k, up), credible_k, [down, up]))
            continue
        groups += parts
    second_k = sorted([0.0, 0.0, *(abs(change_k) for _, change_k, _, _ in loops)])[-2]
    hysteresis = []
    for t90_c, change_k, credible_k, (down, up) in loops:
        if abs(change_k) <= max(credible_k, _VOUCHED_FOR * second_k):
            hysteresis.append(Hysteresis(t90_c, 1000 * change_k))
            groups += [down, up]
            u_visit_k[down | up] = abs(change_k) / 2
        else:
            groups.append(down | up)
            u_visit_k[down | up] = credible_k * _BEHIND_A_SLIP

    # Drift may have come before any point or after it, so its limit is the whole change.
    errors_k = [reach_k / math.sqrt(3)]
    branch_k, limit_mk = np.zeros(len(points)), None
    if hysteresis:
        at_c, changes_mk = np.array(hysteresis).T
        seen = _loop(at_c, low, high)
        # A return near an end says little of the middle, and may at most double there.
        middle_mk = changes_mk @ seen / max(seen @ seen, 0.5 * seen.max(), 1e-9)
        branch_k = -directions * _loop(points.t90_c, low, high) * middle_mk / 2000
        # The loop's shape is assumed, so it may be wrong by its whole size.
        errors_k.append(branch_k / math.sqrt(3))
        u_visit_k = np.maximum(u_visit_k, abs(branch_k) / 2)
        # It is as wide as the widest that was seen, and wider towards a middle that was not.
        widest_mk = abs(changes_mk).max()
        reach = (
            math.sqrt(1 - widest_mk / abs(middle_mk)) if abs(middle_mk) > 1.02 * widest_mk else 0
        )
        nodes_c = (low + high) / 2 + (high - low) / 2 * np.unique(reach * np.linspace(-1, 1, 5))
        widths_mk = np.maximum(abs(middle_mk) * _loop(nodes_c, low, high), widest_mk)
        limit_mk = np.stack([nodes_c, widths_mk / 2], axis=1)
    return Returns(
        hysteresis=hysteresis,
        drift_mk=None if drift_k is None else 1000 * drift_k,
        drift_limit_mk=1000 * float(drift_limit_k),
        groups=np.array(groups).T,
        directions=directions,
        branch_k=branch_k,
        errors_k=np.array(errors_k).T,
        u_visit_k=np.hypot(u_visit_k, reach_k / 2),
        limit_mk=limit_mk,
    )


def _growth(solution: Solution, ice: int) -> Array:
    """By what share a drift is worth more at each point than at the point `ice`.

    Strain adds the same ohms everywhere, and a thinner wire multiplies R. The worse counts.
    """
    r_ohm, k_per_ohm = solution.plan.r_ohm, solution.linear.k_per_ohm[solution.owners]
    worth = np.maximum(r_ohm / r_ohm[ice], 1) * k_per_ohm / k_per_ohm[ice]
    return np.asarray(worth - 1).clip(0)


def _visits(solution: Solution) -> tuple[Array, Array]:
    """For each point: its visit's number, and 1 if that was reached from below, else -1."""
    points = solution.points
    levels = points.temperatures(np.ones(len(points), dtype=bool)).argmax(axis=1)
    moves = np.sign(np.diff(levels[points.order]))
    visits = np.concatenate([[0], np.cumsum(moves != 0)])[points.order.argsort()]
    steps = moves[moves != 0]
    # The first visit belongs to the leg that it starts.
    return visits, np.concatenate([steps[:1] if steps.size else [1], steps])[visits]


def _loop(t90_c: Array, low: float, high: float) -> Array:
    """The width of a hysteresis loop: 1 in the middle of the span, and closed at both ends."""
    return np.asarray(4 * (t90_c - low) * (high - t90_c) / (high - low) ** 2).clip(0)
