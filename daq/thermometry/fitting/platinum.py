"""What is known of a platinum thermometer before it is measured: its shape, and how that varies.

Resistance is nearly a straight line in ITS-90's reference function (Matthiessen's rule). So an
equation's error hardly depends on the wire's purity: Moiseeva (2003) found that in 166 sensors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daq.thermometry import iec60751, reference
from daq.thermometry.fitting.solution import Solution, solve
from daq.thermometry.plausibility import INDUSTRIAL_IMPURITY
from daq.thermometry.real import Array

# Some sensors, and all tables, follow IEC 60751 instead. The points must show that clearly.
_CHANCE_OF_IEC = 0.002
# Usual sizes of the terms of ΔW: x² and x³, and below 0 °C x and x ln W. The first three are those
# of El-Matarawy's four sound Pt100s, and the last is assumed to be like them.
_SQUARE, _CUBE, _COLD_LINE, _COLD_LOG = 8e-5, 4e-5, 8e-5, 8e-5
# Humps like those of type 3 non-uniqueness: their height, and their width as a Gaussian's σ.
_RIPPLE_K, _RIPPLE_WIDTH_K = 0.0012, 75.0
# At this share of each, x³ and the humps are an SPRT's non-uniqueness in CCT/08-19. Pure wire is
# not enough for that, as those Pt100s show, so the thermometer must also be of low resistance.
_SHARE_OF_SPRT, _SPRT_BELOW_OHM = 0.25, 50.0


class Shape(NamedTuple):
    """A thermometer that follows a standard curve exactly, fitted as the real one was."""

    chance: float
    miss_k: Array  # at the points: the fitted curve's temperature less the true one
    error_k: Array  # the same, at the temperatures that were asked for


def impurity(solution: Solution) -> float:
    """-ΔW/(W - 1) as the points show it: 0 for an SPRT, and 0.02 where α is 0.00385."""
    t90_c, r_ohm = solution.points.t90_c[solution.kept], solution.plan.r_ohm[solution.kept]
    if not solution.plan.free[0]:
        t90_c, r_ohm = np.append(t90_c, reference.TPW_C), np.append(r_ohm, solution.parameters[0])
    slope_ohm, r_tpw_ohm = np.polyfit(reference.ratio(t90_c)[0] - 1, r_ohm, 1)
    return float(np.clip(1 - slope_ohm / r_tpw_ohm, 0.0, 0.06))


def shapes(solution: Solution, t90_c: Array) -> Sequence[Shape]:
    """The equation's own error, for ITS-90's reference function and then for IEC 60751's."""
    points, plan, purity = solution.points, solution.plan, 1 - impurity(solution)
    every_c = np.concatenate([points.t90_c, t90_c])
    joint_c = np.array([part.joint_c for part in plan.parts])[plan.owners(every_c)]
    upper, lower = (reference.ratio(every_c, joint)[0] for joint in (0.0, reference.TPW_C))
    ratios = {1 - _CHANCE_OF_IEC: 1 + purity * (np.where(joint_c == 0, upper, lower) - 1)}
    if every_c.min() > -201 and every_c.max() < 851:
        ratios[_CHANCE_OF_IEC] = iec60751.r_ohm(every_c) / iec60751.r_ohm(reference.TPW_C)
    found = []
    for chance, w in ratios.items():
        r_ohm, between_ohm = np.split(plan.r_tpw_ohm * w, [len(points)])
        ideal = solve(replace(plan, r_ohm=r_ohm), points, solution.kept)
        error_k = ideal.at(between_ohm, t90_c).miss_k
        found.append(Shape(chance, ideal.miss_k, error_k))
    return found


def departures_k(solution: Solution, t90_c: Array) -> Array:
    """A column for each independent way in which one thermometer departs from that shape.

    Each is one standard deviation in size, with a row for each of `t90_c`.
    """
    t = np.append(t90_c, reference.TPW_C)[:, np.newaxis]
    wr, dwr_per_k = reference.ratio(t)
    x, cold = wr - 1, t < 0
    terms = _SQUARE * x**2, _CUBE * x**3, _COLD_LINE * x * cold, _COLD_LOG * x * np.log(wr) * cold
    # Humps at this spacing add up to a Gaussian process of constant variance.
    centres_c = np.arange(-450, 1350, _RIPPLE_WIDTH_K / 2)
    humps = np.exp(-(((t - centres_c) / _RIPPLE_WIDTH_K) ** 2))
    humps *= _RIPPLE_K / np.linalg.norm(humps, axis=1, keepdims=True)
    columns = np.hstack([np.hstack(terms) / dwr_per_k, humps])
    if impurity(solution) < INDUSTRIAL_IMPURITY and solution.plan.r_tpw_ohm < _SPRT_BELOW_OHM:
        columns *= _SHARE_OF_SPRT
    # W is 1 at the water point, whatever the thermometer.
    return np.asarray(columns - columns[-1])[:-1]
