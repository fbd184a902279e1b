"""What every interpolating equation offers, so that budgets and fits are written once."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

from daq.thermometry.real import Real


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
