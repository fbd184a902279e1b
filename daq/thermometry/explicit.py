"""Equations that give R outright from t90: Callendar-Van Dusen, Marcarino's, and polynomials."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from daq.thermometry.curve import Tangent
from daq.thermometry.real import Real, derivative, horner, piecewise, sqrt, where


def _correction(gamma: float, *roots_c: float) -> tuple[float, ...]:
    """The power series of t + γ (t/100) Π (t - t_i)/|t_i|."""
    series = [0.0, gamma / 100]
    for root in roots_c:
        shifted = zip([*series, 0.0], [0.0, *series], strict=True)
        series = [(lower - same * root) / abs(root) for same, lower in shifted]
    series[1] += 1.0
    return tuple(series)


# t' = t90 + f(t90), for each model. Marcarino and Steur, eqs. 2 and 3. The γ of eq. 3 is printed
# as -0.043, which doubles the error of plain CVD; +0.043 gives the 2.5 mK that they report.
CVD_MODELS = {
    "cvd": (),
    "marcarino-2": _correction(-0.034, 205, 412, 652, -125),
    "marcarino-3": _correction(0.043, 190, 393, 660, 905, -99),
}
MARCARINO_SPAN_C = (-77.0, 655.0)
POLYNOMIAL_ORDERS = {f"poly-{order}": order for order in range(2, 10)}


class _Explicit(ABC):
    @abstractmethod
    def r_ohm(self, t90_c: Real) -> Real: ...

    @abstractmethod
    def t90_c(self, r_ohm: Real) -> Real: ...

    @abstractmethod
    def _derivatives(self, t90_c: Real) -> tuple[Real, Sequence[Real]]:
        """Of R: with respect to t90, and to each parameter."""

    def tangent(self, r_ohm: Real) -> Tangent:
        t90_c = self.t90_c(r_ohm)
        ohm_per_k, gradient = self._derivatives(t90_c)
        return Tangent(t90_c, 1.0 / ohm_per_k, [-ohm / ohm_per_k for ohm in gradient])

    def tangent_near(self, r_ohm: Real, t90_c: Real) -> Tangent:
        ohm_per_k, gradient = self._derivatives(t90_c)
        reached_c = t90_c + (r_ohm - self.r_ohm(t90_c)) / ohm_per_k
        return Tangent(reached_c, 1.0 / ohm_per_k, [-ohm / ohm_per_k for ohm in gradient])


@dataclass(frozen=True)
class Cvd(_Explicit):
    """R = R0 (1 + A t + B t² + C (t - 100) t³), where C counts only below 0 °C."""

    parameters: Sequence[Real]
    correction: Sequence[float] = ()
    names = ("r0_ohm", "a", "b", "c")

    def with_parameters(self, parameters: Sequence[Real]) -> Self:
        return replace(self, parameters=tuple(parameters))

    def r_ohm(self, t90_c: Real) -> Real:
        r0_ohm, a, b, c = self.parameters
        t = horner(self.correction, t90_c) if self.correction else t90_c
        return r0_ohm * (1.0 + t * (a + t * (b + where(t < 0, c, 0.0) * t * (t - 100.0))))

    def t90_c(self, r_ohm: Real) -> Real:
        r0_ohm, a, b, c = self.parameters
        (t,) = piecewise((0.0,), (_quartic_root, _quadratic_root), r_ohm / r0_ohm - 1.0, a, b, c)
        t90_c = t
        for _ in range(2 if self.correction else 0):
            t90_c = t90_c - (horner(self.correction, t90_c) - t) / horner(self._stretch, t90_c)
        return t90_c

    def _derivatives(self, t90_c: Real) -> tuple[Real, Sequence[Real]]:
        r0_ohm, a, b, c = self.parameters
        t = horner(self.correction, t90_c) if self.correction else t90_c
        square = t * t
        cold_square = where(t < 0, square, 0.0)
        quartic = cold_square * t * (t - 100.0)
        slope = r0_ohm * (a + 2.0 * b * t + c * cold_square * (4.0 * t - 300.0))
        if self.correction:
            slope = slope * horner(self._stretch, t90_c)
        ratio = 1.0 + a * t + b * square + c * quartic
        return slope, (ratio, r0_ohm * t, r0_ohm * square, r0_ohm * quartic)

    @cached_property
    def _stretch(self) -> Sequence[Real]:
        return derivative(self.correction)


def _quadratic_root(x: Real, a: Real, b: Real, c: Real) -> tuple[Real]:
    # In this form the root keeps its digits near 0 °C and as B goes to 0.
    return (2.0 * x / (a + sqrt(a * a + 4.0 * b * x)),)


def _quartic_root(x: Real, a: Real, b: Real, c: Real) -> tuple[Real]:
    # The closed form is ill-conditioned as C goes to 0. Newton's method reaches the same root.
    (t,) = _quadratic_root(x, a, b, c)
    series = (0.0, a, b, -100.0 * c, c)
    slope = derivative(series)
    for _ in range(4):
        t -= (horner(series, t) - x) / horner(slope, t)
    return (t,)


def cvd_from_callendar(alpha: Real, delta: Real, beta: Real) -> tuple[Real, Real, Real]:
    """A, B and C."""
    return alpha * (1 + delta / 100), -alpha * delta / 1e4, -alpha * beta / 1e8


def callendar_from_cvd(a: Real, b: Real, c: Real) -> dict[str, Real]:
    alpha = a + 100 * b
    return {"alpha": alpha, "delta": -1e4 * b / alpha, "beta": -1e8 * c / alpha + 0.0}


@dataclass(frozen=True)
class Polynomial(_Explicit):
    """R = Σ p_i x^i, with x = (t90 - centre) / scale. It is well conditioned if |x| ≤ 1."""

    parameters: Sequence[Real]
    centre_c: float
    scale_k: float
    span_c: tuple[float, float]  # inversion starts on the chord across it

    @property
    def names(self) -> Sequence[str]:
        return [f"p{power}" for power in range(len(self.parameters))]

    def with_parameters(self, parameters: Sequence[Real]) -> Self:
        return replace(self, parameters=tuple(parameters))

    def r_ohm(self, t90_c: Real) -> Real:
        return horner(self.parameters, (t90_c - self.centre_c) / self.scale_k)

    def t90_c(self, r_ohm: Real) -> Real:
        x = horner(self._chord, r_ohm)
        for _ in range(6):
            x -= (horner(self.parameters, x) - r_ohm) / horner(self._slope, x)
        return self.centre_c + self.scale_k * x

    def _derivatives(self, t90_c: Real) -> tuple[Real, Sequence[Real]]:
        x = (t90_c - self.centre_c) / self.scale_k
        powers: list[Real] = [1.0]
        for _ in self._slope:
            powers.append(powers[-1] * x)
        return horner(self._slope, x) / self.scale_k, powers

    @cached_property
    def _slope(self) -> Sequence[Real]:
        return derivative(self.parameters)

    @cached_property
    def _chord(self) -> tuple[Real, Real]:
        low_c, high_c = self.span_c
        low_ohm = self.r_ohm(low_c)
        per_ohm = (high_c - low_c) / self.scale_k / (self.r_ohm(high_c) - low_ohm)
        return (low_c - self.centre_c) / self.scale_k - per_ohm * low_ohm, per_ohm
