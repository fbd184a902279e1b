"""The calibration points of one thermometer."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Array
from daq.thermometry.reference import TPW_C

Mask = NDArray[np.bool_]

_REPEAT_K = 0.05, 1.0  # a bath comes back to a set-point well within the second


class Water(NamedTuple):
    """One measurement of R(TPW)."""

    served: Mask
    u_own_ohm: float | None
    u_common_ohm: float  # its share in the error that all points have
    u_repeated_ohm: float  # and in that of every water value


@dataclass(frozen=True, eq=False)
class Points:
    """Each array has a value for each point. What nobody stated is None."""

    t90_c: Array
    r_ohm: Array
    u_mk: Array | None = None  # independent from point to point
    u_common_mk: Array | None = None  # one error that all points share
    r_tpw_ohm: Array | None = None  # equal values are one measurement
    u_r_tpw_ohm: Array | None = None
    current_ma: float | None = None
    serial: str | None = None
    u_repeated_mk: Array | None = None  # shared by the repeats of one temperature

    def __len__(self) -> int:
        return len(self.t90_c)

    def only(self, kept: Mask) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {k: v[kept] for k, v in values.items() if np.ndim(v)}
        return replace(self, **arrays)

    @cached_property
    def u_apart_mk(self) -> Array | None:
        """All that a point does not share with those at other temperatures."""
        if self.u_mk is None or self.u_repeated_mk is None:
            return self.u_mk
        return np.asarray(np.hypot(self.u_mk, self.u_repeated_mk))

    @cached_property
    def own_water(self) -> Mask:
        """The points that are their own R(TPW). Their W is 1, whatever the thermometer."""
        at_water: Mask = abs(self.t90_c - TPW_C) < 0.005
        own: Mask = self.r_ohm == self.r_tpw_ohm
        return at_water & own

    def temperatures(self, among: Mask) -> Mask:
        """A column for each temperature, true for its points: they repeat one another."""
        span_k = np.ptp(self.t90_c if self.r_tpw_ohm is None else [*self.t90_c, TPW_C])
        near_k = np.clip(span_k / 100, *_REPEAT_K)
        starts_c: list[float] = []
        for t90_c in np.sort(self.t90_c[among]):
            if not starts_c or t90_c - starts_c[-1] > near_k:
                starts_c.append(t90_c)
        numbers = np.searchsorted(starts_c, self.t90_c, side="right") - 1
        return np.asarray(np.equal.outer(numbers, range(len(starts_c))) & among[:, np.newaxis])

    def waters(self) -> list[Water]:
        found = []
        for r_tpw_ohm in [] if self.r_tpw_ohm is None else np.unique(self.r_tpw_ohm):
            served = self.r_tpw_ohm == r_tpw_ohm
            own = served & self.own_water
            ohm_per_mk = FIXED_POINTS["TPW"].dwr_per_k * r_tpw_ohm / 1000
            u_ohm, u_common_ohm, u_repeated_ohm = (
                None if u_mk is None or not own.any() else float(u_mk[own].max() * ohm_per_mk)
                for u_mk in (self.u_mk, self.u_common_mk, self.u_repeated_mk)
            )
            shared_ohm = u_common_ohm or 0.0, u_repeated_ohm or 0.0
            if self.u_r_tpw_ohm is not None:
                whole_ohm = self.u_r_tpw_ohm[served].max()
                u_ohm = math.sqrt(max(whole_ohm**2 - math.hypot(*shared_ohm) ** 2, 0))
            found.append(Water(served, u_ohm, *shared_ohm))
        return found
