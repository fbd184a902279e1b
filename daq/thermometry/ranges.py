"""One curve, the span over which it holds, and its uncertainty there."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.thermometry.curve import Curve
from daq.thermometry.inputs import Inputs
from daq.thermometry.real import Real, dot, sqrt, where

TERMS = ("r_tpw", "calibration", "model", "non_uniqueness", "drift")
MARGIN_K = 0.1  # this far past a span is normal: a zinc plateau sits on the edge of TPW-Zn

Profile = Callable[[Real], Real]


class Allowance(NamedTuple):
    """An error of the temperature itself, whose standard uncertainty is known in mK."""

    term: str
    name: str
    u_mk: Profile
    rectangular: bool = False


@dataclass(frozen=True, eq=False)
class Range:
    name: str
    curve: Curve
    span_c: tuple[float, float]
    inputs: Inputs
    propagated: tuple[str, ...]  # which of `r_tpw` and `calibration` the inputs state
    allowances: Sequence[Allowance]
    approximate_above_c: float = math.inf

    @cached_property
    def stated(self) -> set[str]:
        return {*self.propagated, *(allowance.term for allowance in self.allowances)}

    def evaluate(self, r_ohm: Real) -> Sequence[Real]:
        """t90 in °C, mK/Ω, 1 for an approximation, and each of `TERMS` in mK (NaN if unstated)."""
        t90_c, k_per_ohm, sensitivities = self.curve.tangent(r_ohm)
        backwards = sensitivities[::-1]
        variances = self._start.copy()
        for term, error in self._errors:
            shift_mk = dot(error, backwards)
            variances[term] += shift_mk * shift_mk
        for term, profile in self._profiles:
            u_mk = profile(t90_c)
            variances[term] += u_mk * u_mk
        approximate = where(t90_c > self.approximate_above_c, 1.0, 0.0)
        return t90_c, 1000.0 * k_per_ohm, approximate, *map(sqrt, variances)

    @cached_property
    def _start(self) -> list[Real]:
        return [0.0 if term in self.stated else math.nan for term in TERMS]

    @cached_property
    def _errors(self) -> list[tuple[int, list[float]]]:
        """Each independent error of the parameters, times 1000, with the term that it is in."""
        first = "r_tpw" if self.curve.names[0] == "r_tpw_ohm" else "calibration"
        return [
            (TERMS.index("calibration" if i else first), [1000.0 * shift for shift in error])
            for i, error in enumerate(self.inputs.spread())
            if any(error)
        ]

    @cached_property
    def _profiles(self) -> list[tuple[int, Profile]]:
        return [(TERMS.index(allowance.term), allowance.u_mk) for allowance in self.allowances]


def constant(u_mk: float) -> Profile:
    return partial(_constant, u_mk)


def interpolated(table: Sequence[Sequence[float]]) -> Profile:
    """Straight lines through rows of (t90 in °C, mK), and level beyond the first and last."""
    if len(table) == 1:
        return constant(table[0][1])
    slopes = [(u1 - u0) / (t1 - t0) for (t0, u0), (t1, u1) in pairwise(table)]
    lines = [(*table[0], 0.0), *((*row, s) for row, s in zip(table, [*slopes, 0.0], strict=True))]
    return partial(_lines, [row[0] for row in table], lines)


def stepped(table: Sequence[Sequence[float]]) -> Profile:
    """Nothing below the first row of (t90 in °C, mK); each row then holds until the next."""
    levels = [0.0, *(u_mk for _, u_mk in table)]
    return partial(_lines, [row[0] for row in table], [(0.0, u, 0.0) for u in levels])


def _constant(u_mk: float, t90_c: Real) -> Real:
    return u_mk


def _lines(edges_c: Sequence[float], lines: Sequence[Sequence[float]], t90_c: Real) -> Real:
    """Each line is its start in °C, its value there and its slope. They change at the edges."""
    if isinstance(t90_c, np.ndarray):
        start_c, u_mk, slope = np.array(lines).T[:, np.searchsorted(edges_c, t90_c, side="right")]
    else:
        start_c, u_mk, slope = lines[bisect_right(edges_c, t90_c)]
    value: Real = u_mk + slope * (t90_c - start_c)
    return value
