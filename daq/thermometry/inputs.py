"""The uncertain quantities behind a curve's parameters, with their correlations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.thermometry.real import Array


class Quantity(NamedTuple):
    name: str
    value: float
    u: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Inputs:
    quantities: Sequence[Quantity]
    correlation: Array
    # From the quantities' values to the curve's parameters. Each row is one trial.
    parameters: Callable[[Array], Array]

    @cached_property
    def values(self) -> Array:
        return np.array([quantity.value for quantity in self.quantities])

    @cached_property
    def root(self) -> Array:
        """A matrix that, times its transpose, is the covariance of the quantities."""
        weights, axes = np.linalg.eigh(self.correlation)
        # `check_correlation` has refused all but rounding error below zero.
        u = np.array([quantity.u for quantity in self.quantities])
        return np.asarray(u[:, np.newaxis] * axes * np.sqrt(np.maximum(weights, 0.0)))

    @cached_property
    def jacobian(self) -> Array:
        """d(parameter)/d(quantity), by central differences (GUM 5.1.4)."""
        steps = np.array([max(q.u / 16, 1e-8 * abs(q.value)) or 1e-9 for q in self.quantities])
        shifts = np.diag(steps)
        rise = self.parameters(self.values + shifts) - self.parameters(self.values - shifts)
        return np.asarray(rise.T / (2 * steps))

    @cached_property
    def errors(self) -> Array:
        """A column for each independent error of the parameters, one standard deviation in size."""
        return self.jacobian @ self.root

    def spread(self) -> list[list[float]]:
        """Independent errors of the parameters, one standard deviation each.

        The first is that of the first parameter, with all that is correlated with it. Each later
        one leaves out one more leading parameter, so it is listed from the last parameter down.
        """
        errors = self.errors.T
        exact = int(not errors[:, 0].any())
        triangle = np.pad(np.asarray(np.linalg.qr(errors[:, exact:], mode="r")), (exact, 0))
        return [row[i:][::-1].tolist() for i, row in enumerate(triangle)]


def split_covariance(names: Sequence[str], covariance: Array) -> tuple[Array, Array]:
    """Standard uncertainties and correlations, or the reason why there can be none."""
    variances = np.diag(covariance)
    for name, variance in zip(names, variances, strict=True):
        if variance < 0:
            raise InputError(f"the variance of {name} is negative")
    u = np.sqrt(variances)
    with np.errstate(all="ignore"):
        correlation = np.where(covariance == 0, 0.0, covariance / np.outer(u, u))
        lopsided = abs(correlation - correlation.T) > 1e-9
    np.fill_diagonal(correlation, 1.0)
    for i, j in np.argwhere(lopsided):
        raise InputError(
            f"not symmetric: u({names[i]}, {names[j]}) is not u({names[j]}, {names[i]})"
        )
    check_correlation(names, correlation)
    return u, correlation


def check_correlation(names: Sequence[str], correlation: Array) -> None:
    advice = (
        "Rounding does this to strongly correlated values: ask for more digits, or state the "
        "uncertainty at each calibration point instead"
    )
    for i, j in np.argwhere(abs(correlation) > 1 + 1e-9):
        raise InputError(
            f"impossible: the correlation of {names[i]} and {names[j]} would be "
            f"{correlation[i, j]:.3g}, and none lies outside -1 to 1 (the matrix is not positive "
            f"semi-definite). {advice}"
        )
    if np.linalg.eigvalsh(correlation)[0] < -1e-9:
        raise InputError(
            f"impossible: with these correlations some sum of {', '.join(names)} would have a "
            f"negative variance (the matrix is not positive semi-definite). {advice}"
        )
