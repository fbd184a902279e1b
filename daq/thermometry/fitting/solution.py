"""A plan, solved: its parameters, its residuals, and how errors of the points reach both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.thermometry.curve import Curve
from daq.thermometry.deviation import Deviation
from daq.thermometry.fitting.least_squares import estimator
from daq.thermometry.fitting.plan import Part, Plan
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.real import Array, Real
from daq.thermometry.reference import TPW_C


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
    branch_k: Real  # how far hysteresis puts each point from the curve that is wanted

    @cached_property
    def miss_k(self) -> Array:
        """The residuals to first order, and without hysteresis."""
        return np.asarray(self.linear.miss_k[self.owners] - self.branch_k)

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
        """The distinct temperatures less the parameters: those that test the equation."""
        return 0 if self.plan.at_fixed_points else max(self.temperatures.shape[1] - self.size, 0)

    @cached_property
    def spare_points(self) -> int:
        """The points that are used, less the parameters."""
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

    def contrasts(self, rows: Array) -> Array:
        """The independent sums of points' errors that the residuals show, among `rows` of sums."""
        weighted = rows @ self.response * self.scales_k
        weighted /= np.linalg.norm(rows * self.scales_k, axis=1, keepdims=True)
        spare = max(len(rows) - self.size, 0)
        return np.asarray(np.linalg.svd(weighted, full_matrices=False)[2][:spare] / self.scales_k)

    @np.errstate(all="ignore")
    def r_ohm(self, t90_c: Array) -> Array:
        every_ohm = np.array([curve.r_ohm(t90_c) for curve in self.curves])
        return np.asarray(every_ohm[self.plan.owners(t90_c), np.arange(len(t90_c))])

    def at(self, r_ohm: Array, t90_c: Array) -> Linearised:
        """The curve about other points than its own, each by the part that holds it."""
        owners = self.plan.owners(t90_c), np.arange(len(t90_c))
        linear = _linearise(self.plan, self.parameters, r_ohm, t90_c)
        return Linearised(*(array[owners] for array in linear))

    @cached_property
    def scales_k(self) -> Array:
        """The relative size of each point's error, as the weights take it."""
        return _scales_k(self.points, self.linear.k_per_ohm[self.owners])


@np.errstate(all="ignore")
def solve(plan: Plan, points: Points, kept: Mask | None = None, branch_k: Real = 0.0) -> Solution:
    """Gauss-Newton. The equations are linear but for R(TPW) or R0, so it ends in a few steps."""
    kept = np.ones(len(points), dtype=bool) if kept is None else kept
    uses = np.array([part.uses & kept & plan.counts for part in plan.parts])
    _check_determined(plan, points, uses)
    parameters = plan.start.copy()
    for _ in range(50):
        linear = _linearise(plan, parameters, plan.r_ohm, points.t90_c)
        weights = np.where(uses, 1 / _scales_k(points, linear.k_per_ohm), 0.0)
        by_row = np.zeros((len(parameters), *uses.shape))
        best = estimator(linear.design[uses][:, plan.free], weights[uses])
        by_row[plan.free[:, np.newaxis, np.newaxis] & uses] = best.ravel()
        step = by_row[:, uses] @ (linear.miss_k - branch_k)[uses]
        parameters = parameters - step
        if abs(linear.design[uses] @ step).max() < 1e-9:
            break
    else:
        raise InputError("the fit does not settle: the points are far from any curve of this model")
    return Solution(
        plan=plan,
        points=points,
        kept=kept,
        parameters=parameters,
        linear=linear,
        weights=weights,
        gain=by_row.sum(axis=1),
        branch_k=branch_k,
    )


def _check_determined(plan: Plan, points: Points, uses: Mask) -> None:
    """Refuse too few temperatures. The ice point is the water point, and fixes no coefficient."""
    for part, used in zip(plan.parts, uses, strict=True):
        size = int(plan.free[part.columns].sum())
        if isinstance(part.curve, Deviation) and (len(plan.parts) > 1 or not plan.free[0]):
            size -= int(plan.free[0])
            away = used & (abs(points.t90_c - TPW_C) > points.near_k)
            if (distinct := points.temperatures(away).shape[1]) < size:
                raise InputError(
                    f"the points do not determine {part.curve.subrange.name}: it needs {size} "
                    f"temperatures besides the ice or water point, not {distinct}{_fewer(part)}"
                )
        elif (distinct := points.temperatures(used).shape[1]) < size:
            raise InputError(
                f"{size} parameters need points at {size} temperatures, not {distinct}"
                + _fewer(part)
            )


def _fewer(part: Part) -> str:
    if not isinstance(part.curve, Deviation) or len(part.curve.coefficients) < 2:
        return ""
    return f"; its90:{part.curve.subrange.name}:a fits a alone, which only approximates ITS-90"


def _curves(plan: Plan, parameters: Array) -> list[Curve]:
    return [part.curve.with_parameters(parameters[part.columns].tolist()) for part in plan.parts]


def _linearise(plan: Plan, parameters: Array, r_ohm: Array, t90_c: Array) -> Linearised:
    shape = len(plan.parts), len(t90_c)
    linear = Linearised(np.empty(shape), np.empty(shape), np.zeros((*shape, len(parameters))))
    for i, (part, curve) in enumerate(zip(plan.parts, _curves(plan, parameters), strict=True)):
        reached_c, linear.k_per_ohm[i], sensitivities = curve.tangent_near(r_ohm, t90_c)
        linear.miss_k[i] = reached_c - t90_c
        for column, sensitivity in zip(part.columns, sensitivities, strict=True):
            linear.design[i, :, column] = sensitivity
    return linear


def _scales_k(points: Points, k_per_ohm: Array) -> Array:
    """Each point's whole uncertainty, kept above 0. Without `u_mk`, every ohm counts alike."""
    if points.u_mk is None or (u_mk := points.u_whole_mk) is None or not u_mk.any():
        return abs(k_per_ohm)
    scales_mk: Array = np.maximum(u_mk, 1e-4 * u_mk.max())
    return scales_mk / 1000
