"""The calibration points of one thermometer."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Array
from daq.thermometry.reference import TPW_C

Mask = NDArray[np.bool_]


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

    def __len__(self) -> int:
        return len(self.t90_c)

    def only(self, kept: Mask) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {k: v[kept] for k, v in values.items() if np.ndim(v)}
        return replace(self, **arrays)

    @cached_property
    def own_water(self) -> Mask:
        """The points that are their own R(TPW). Their W is 1, whatever the thermometer."""
        at_water: Mask = abs(self.t90_c - TPW_C) < 0.005
        own: Mask = self.r_ohm == self.r_tpw_ohm
        return at_water & own

    def waters(self) -> list[tuple[Mask, float | None]]:
        """For each measurement of R(TPW): the points that it serves, and its u in ohms."""
        found: list[tuple[Mask, float | None]] = []
        for r_tpw_ohm in [] if self.r_tpw_ohm is None else np.unique(self.r_tpw_ohm):
            served = self.r_tpw_ohm == r_tpw_ohm
            u_ohm = None
            if self.u_r_tpw_ohm is not None:
                u_ohm = float(self.u_r_tpw_ohm[served].max())
            elif self.u_mk is not None and (own := served & self.own_water).any():
                u_mk = np.hypot(self.u_mk, 0.0 if self.u_common_mk is None else self.u_common_mk)
                u_ohm = float(u_mk[own].max() / 1000 * FIXED_POINTS["TPW"].dwr_per_k * r_tpw_ohm)
            found.append((served, u_ohm))
        return found
