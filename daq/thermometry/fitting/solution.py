"""A plan, solved: its parameters, its residuals, and how errors of the points reach both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.thermometry.curve import Curve
from daq.thermometry.fitting.least_squares import estimator
from daq.thermometry.fitting.plan import Plan
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.real import Array


class Linearised(NamedTuple):
    """Each array is indexed by part, then by point."""

    miss_k: Array
    k_per_ohm: Array
    design: Array  # and then by parameter: d(t90)/d(parameter)


@dataclass(frozen=True, eq=False)
class Solution:
    plan: Plan
    points: Points
    kept: Mask
    parameters: Array
    linear: Linearised
    weights: Array  # by part and point; 0 where the part does not use the point
    gain: Array  # d(parameter)/d(t90 of a point)

    @cached_property
    def curves(self) -> Sequence[Curve]:
        return _curves(self.plan, self.parameters)

    @cached_property
    def owners(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Indexes what belongs to the first part that covers each point, as a conversion does."""
        covers = np.array([part.covers for part in self.plan.parts])
        return covers.argmax(axis=0), np.arange(len(self.points))

    @cached_property
    def counted(self) -> Mask:
        return self.kept & self.plan.counts

    @cached_property
    def used(self) -> Mask:
        return np.asarray(self.weights.any(axis=0))

    @cached_property
    def size(self) -> int:
        return int(self.plan.free.sum())

    @cached_property
    def temperatures(self) -> Mask:
        """A column for each temperature that is used, true for its points."""
        return self.points.temperatures(self.used)

    @cached_property
    def repeats(self) -> int:
        return int(self.used.sum() - self.temperatures.shape[1])

    @cached_property
    def spare_temperatures(self) -> int:
        """Only these can show the equation's own error."""
        return 0 if self.plan.at_fixed_points else max(self.temperatures.shape[1] - self.size, 0)

    @cached_property
    def spare_points(self) -> int:
        """Among those that are used."""
        return self.spare_temperatures + self.repeats

    @cached_property
    def dof(self) -> int:
        return self.spare_points + int(np.sum(self.counted & ~self.used))

    @cached_property
    def residual_mk(self) -> Array:
        """The curve's temperature for each resistance, less the measured one."""
        with np.errstate(all="ignore"):
            reached_c = np.array([curve.t90_c(self.plan.r_ohm) for curve in self.curves])
        exact_k = reached_c[self.owners] - self.points.t90_c
        # A wild point may lie where the curve cannot be inverted.
        first_order_k = self.linear.miss_k[self.owners]
        return 1000 * np.where(abs(exact_k - first_order_k) < 1, exact_k, first_order_k)

    @cached_property
    def sfe_mk(self) -> float | None:
        """The standard fit error: divided by the points less the parameters."""
        squares = float(np.sum(self.residual_mk[self.counted] ** 2))
        return (squares / self.dof) ** 0.5 if self.dof else None

    @cached_property
    def response(self) -> Array:
        """d(residual of a point)/d(error of a point)."""
        return np.asarray(np.eye(len(self.points)) - self.linear.design[self.owners] @ self.gain)

    @cached_property
    def scales_k(self) -> Array:
        """The relative size of each point's error, as the weights take it."""
        return _scales_k(self.points, self.linear.k_per_ohm[self.owners])


@np.errstate(all="ignore")
def solve(plan: Plan, points: Points, kept: Mask | None = None) -> Solution:
    """Gauss-Newton. The equations are linear but for R(TPW) or R0, so it ends in a few steps."""
    kept = np.ones(len(points), dtype=bool) if kept is None else kept
    uses = np.array([part.uses & kept & plan.counts for part in plan.parts])
    size, distinct = plan.free.sum(), points.temperatures(np.asarray(uses.any(axis=0))).shape[1]
    if distinct < size and len(plan.parts) == 1:
        raise InputError(f"{size} parameters need points at {size} temperatures, not {distinct}")
    parameters = plan.start.copy()
    for _ in range(50):
        linear = _linearise(plan, points, parameters)
        weights = np.where(uses, 1 / _scales_k(points, linear.k_per_ohm), 0.0)
        by_row = np.zeros((len(parameters), *uses.shape))
        best = estimator(linear.design[uses][:, plan.free], weights[uses])
        by_row[plan.free[:, np.newaxis, np.newaxis] & uses] = best.ravel()
        step = by_row[:, uses] @ linear.miss_k[uses]
        parameters = parameters - step
        if abs(linear.design[uses] @ step).max() < 1e-9:
            break
    else:
        raise InputError("the fit does not settle: the points are far from any curve of this model")
    return Solution(plan, points, kept, parameters, linear, weights, by_row.sum(axis=1))


def _curves(plan: Plan, parameters: Array) -> list[Curve]:
    return [part.curve.with_parameters(parameters[part.columns].tolist()) for part in plan.parts]


def _linearise(plan: Plan, points: Points, parameters: Array) -> Linearised:
    shape = len(plan.parts), len(points)
    linear = Linearised(np.empty(shape), np.empty(shape), np.zeros((*shape, len(parameters))))
    for i, (part, curve) in enumerate(zip(plan.parts, _curves(plan, parameters), strict=True)):
        reached_c, linear.k_per_ohm[i], sensitivities = curve.tangent_near(plan.r_ohm, points.t90_c)
        linear.miss_k[i] = reached_c - points.t90_c
        for column, sensitivity in zip(part.columns, sensitivities, strict=True):
            linear.design[i, :, column] = sensitivity
    return linear


def _scales_k(points: Points, k_per_ohm: Array) -> Array:
    """Without stated uncertainties, every resistance counts alike. No point counts infinitely."""
    if (u_mk := points.u_apart_mk) is None or not u_mk.any():
        return abs(k_per_ohm)
    scales_mk: Array = np.maximum(u_mk, 1e-4 * u_mk.max())
    return scales_mk / 1000
