"""What every interpolating equation offers, so that budgets and fits are written once."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.thermometry.real import Array, Real
from daq.thermometry.reference import LIMITS_C

Span = tuple[float, float]


class Tangent(NamedTuple):
    """A temperature and its derivatives."""

    t90_c: Real
    k_per_ohm: Real
    k_per_parameter: Sequence[Real]


class Curve(Protocol):
    """Resistance against temperature. It checks no limits: a thermometer does.

    Parameters may be arrays, one value for each Monte Carlo trial.
    """

    @property
    def parameters(self) -> Sequence[Real]: ...

    @property
    def names(self) -> Sequence[str]:
        """The parameters' names."""

    def with_parameters(self, parameters: Sequence[Real]) -> Self: ...

    def r_ohm(self, t90_c: Real) -> Real: ...

    def t90_c(self, r_ohm: Real) -> Real: ...

    def tangent(self, r_ohm: Real) -> Tangent: ...

    def tangent_near(self, r_ohm: Real, t90_c: Real) -> Tangent:
        """The tangent to first order about a measured point: defined however poor the curve."""


def check_monotonic(curve: Curve, span_c: Span) -> None:
    """Refuse a curve that does not give one temperature for each resistance in its span."""
    t90_c = np.linspace(*span_c, 1001)
    for test, fault in (
        (_rises, "is not monotonic: R is not positive and rising"),
        (_inverts, "is barely monotonic: it bends too sharply to be inverted"),
    ):
        if not (sound := test(curve, t90_c)).all():
            raise InputError(f"the curve {fault} near {t90_c[sound.argmin()]:.5g} °C")


def reach_c(curve: Curve, end_c: float, beyond_k: float) -> float:
    """How far from the end of its span, up to `beyond_k`, the curve still rises and inverts."""
    t90_c = np.clip(np.linspace(end_c, end_c + beyond_k, 251), *LIMITS_C)
    sound = np.logical_and.accumulate(_rises(curve, t90_c) & _inverts(curve, t90_c))
    return float(t90_c[sound][-1])


@np.errstate(all="ignore")
def _rises(curve: Curve, t90_c: Array) -> NDArray[np.bool_]:
    r_ohm = curve.r_ohm(t90_c)
    k_per_ohm = curve.tangent_near(r_ohm, t90_c).k_per_ohm
    return np.asarray((r_ohm > 0) & (k_per_ohm > 0) & np.isfinite(k_per_ohm))


@np.errstate(all="ignore")
def _inverts(curve: Curve, t90_c: Array) -> NDArray[np.bool_]:
    return np.abs(curve.t90_c(curve.r_ohm(t90_c)) - t90_c) < 1e-7
