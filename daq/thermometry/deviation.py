"""The ITS-90 form: Wr = W - ΔW(W), with W = R / R(TPW)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from daq.thermometry import reference
from daq.thermometry.curve import Tangent
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Array, Real, dot, where
from daq.thermometry.subranges import Subrange

_RESIDUAL_W = 1e-3  # more than impurities add to the W of an SPRT


@dataclass(frozen=True)
class Deviation:
    subrange: Subrange
    r_tpw_ohm: Real
    coefficients: Sequence[Real]

    @property
    def parameters(self) -> Sequence[Real]:
        return self.r_tpw_ohm, *self.coefficients

    @property
    def names(self) -> Sequence[str]:
        return "r_tpw_ohm", *self.subrange.coefficients

    def with_parameters(self, parameters: Sequence[Real]) -> Self:
        return type(self)(self.subrange, parameters[0], tuple(parameters[1:]))

    def w(self, t90_c: Real) -> Real:
        return self._solve(reference.ratio(t90_c, self._joint_c)[0], self._knee_w)

    def gain(self, w: Real) -> Real:
        """dWr/dW."""
        return 1.0 - dot(self.coefficients, self.subrange.slopes(w, self._knee_w))

    def r_ohm(self, t90_c: Real) -> Real:
        return self.r_tpw_ohm * self.w(t90_c)

    def t90_c(self, r_ohm: Real) -> Real:
        wr, _ = self._wr(r_ohm / self.r_tpw_ohm)
        return reference.temperature(wr, self._joint_c)[0]

    def tangent(self, r_ohm: Real) -> Tangent:
        w = r_ohm / self.r_tpw_ohm
        wr, terms = self._wr(w)
        t90_c, dwr_per_k = reference.temperature(wr, self._joint_c)
        return self._tangent(t90_c, w, terms, dwr_per_k)

    def tangent_near(self, r_ohm: Real, t90_c: Real) -> Tangent:
        w = r_ohm / self.r_tpw_ohm
        wr, terms = self._wr(w)
        wanted, dwr_per_k = calibration_ratio(self.subrange, t90_c)
        return self._tangent(t90_c + (wr - wanted) / dwr_per_k, w, terms, dwr_per_k)

    def _wr(self, w: Real) -> tuple[Real, list[Real]]:
        terms = self.subrange.terms(w, self._knee_w)
        return w - dot(self.coefficients, terms), terms

    def _tangent(self, t90_c: Real, w: Real, terms: list[Real], dwr_per_k: Real) -> Tangent:
        k_per_ohm = self.gain(w) / (dwr_per_k * self.r_tpw_ohm)
        return Tangent(t90_c, k_per_ohm, [-w * k_per_ohm, *[-term / dwr_per_k for term in terms]])

    def _solve(self, wr: Real, knee_w: Real) -> Real:
        """ΔW takes the thermometer's own W, so finding W needs Newton's method."""
        # Powers of ln W can turn the curve just below hydrogen, so there the start lies above it.
        w = wr + _RESIDUAL_W if self.subrange.logs else wr
        for _ in range(12 if self.subrange.logs else 4):
            miss = w - dot(self.coefficients, self.subrange.terms(w, knee_w)) - wr
            w = w - miss / (1.0 - dot(self.coefficients, self.subrange.slopes(w, knee_w)))
        return w

    @cached_property
    def _knee_w(self) -> Real:
        knee = self.subrange.knee
        return self._solve(FIXED_POINTS[knee].wr, math.inf) if knee else math.inf

    @cached_property
    def _joint_c(self) -> float:
        return self.subrange.joint_c


def calibration_ratio(subrange: Subrange, t90_c: Real) -> tuple[Real, Real]:
    """Wr and dWr/dT at a calibration point. At the water point Wr is 1 by definition."""
    wr, dwr_per_k = reference.ratio(t90_c, subrange.joint_c)
    return where(np.abs(t90_c - reference.TPW_C) < 1e-9, 1.0, wr), dwr_per_k


def solve_coefficients(subrange: Subrange, w: Array, wr: Array) -> Array:
    """The coefficients that take each W to its Wr. The last axis runs over `subrange.points`."""
    knee = subrange.knee
    knee_w = w[..., [subrange.points.index(knee)]] if knee else math.inf
    matrix = np.stack(subrange.terms(w, knee_w), axis=-1)
    return np.asarray(np.linalg.solve(matrix, (w - wr)[..., np.newaxis])[..., 0], dtype=float)
