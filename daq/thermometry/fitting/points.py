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
    shared_ohm: Array  # its part in each column of `Points.shared_mk`


@dataclass(frozen=True, eq=False)
class Points:
    """Each array has a value for each point, in the table's order. What nobody stated is None."""

    t90_c: Array
    r_ohm: Array
    u_mk: Array | None = None  # independent from point to point
    u_common_mk: Array | None = None  # one error that all points share
    r_tpw_ohm: Array | None = None  # equal values are one measurement
    u_r_tpw_ohm: Array | None = None
    current_ma: float | None = None
    serial: str | None = None
    u_repeated_mk: Array | None = None  # shared by the repeats of one temperature
    u_source_mk: Array | None = None  # the part of `u_common_mk` that only one source shares
    source: NDArray[np.str_] | None = None
    flags: NDArray[np.str_] | None = None  # each point's, joined by commas
    only_ratios: bool = False  # the table gave W and no R(TPW), so `r_ohm` holds W
    time_s: Array | None = None
    dof: Array | None = None  # of each point's whole uncertainty

    def __len__(self) -> int:
        return len(self.t90_c)

    def only(self, kept: Mask) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {k: v[kept] for k, v in values.items() if np.ndim(v)}
        return replace(self, **arrays)

    @cached_property
    def order(self) -> NDArray[np.intp]:
        """Indexes the points as they were measured: by their times, and else as they are listed."""
        time_s = np.zeros(len(self)) if self.time_s is None else self.time_s
        return np.argsort(time_s, kind="stable")

    @cached_property
    def u_apart_mk(self) -> Array | None:
        """All that a point does not share with every other."""
        return None if self.u_mk is None else _rss(self.u_mk, self.u_repeated_mk, self.u_source_mk)

    @cached_property
    def u_whole_mk(self) -> Array | None:
        parts = self.u_mk, self.u_repeated_mk, self.u_common_mk
        return None if all(part is None for part in parts) else _rss(*parts)

    @cached_property
    def shared_mk(self) -> Array:
        """A column for each error that several points share, with its size at each point."""
        columns = []
        if self.u_common_mk is not None:
            by_source = _rss(self.u_source_mk)
            columns.append(np.sqrt((self.u_common_mk**2 - by_source**2).clip(0)))
            if self.source is not None:
                columns += [by_source * (self.source == name) for name in np.unique(self.source)]
        if self.u_repeated_mk is not None:
            columns += list(self.temperatures(np.ones(len(self), bool)).T * self.u_repeated_mk)
        return np.reshape(columns, (len(columns), len(self))).T

    @cached_property
    def own_water(self) -> Mask:
        """The points that are their own R(TPW). Their W is 1, whatever the thermometer."""
        at_water: Mask = abs(self.t90_c - TPW_C) < 0.005
        own: Mask = self.r_ohm == self.r_tpw_ohm
        return at_water & own

    @cached_property
    def near_k(self) -> float:
        """Points within this of each other are at one temperature."""
        span_k = np.ptp(self.t90_c if self.r_tpw_ohm is None else [*self.t90_c, TPW_C])
        return float(np.clip(span_k / 100, *_REPEAT_K))

    def temperatures(self, among: Mask) -> Mask:
        """A column for each temperature, true for its points: they repeat one another."""
        starts_c: list[float] = []
        for t90_c in np.sort(self.t90_c[among]):
            if not starts_c or t90_c - starts_c[-1] > self.near_k:
                starts_c.append(t90_c)
        numbers = np.searchsorted(starts_c, self.t90_c, side="right") - 1
        return np.asarray(np.equal.outer(numbers, range(len(starts_c))) & among[:, np.newaxis])

    def waters(self) -> list[Water]:
        found = []
        for r_tpw_ohm in [] if self.r_tpw_ohm is None else np.unique(self.r_tpw_ohm):
            served = self.r_tpw_ohm == r_tpw_ohm
            own = served & self.own_water
            ohm_per_mk = FIXED_POINTS["TPW"].dwr_per_k * r_tpw_ohm / 1000
            shared_ohm = self.shared_mk[own].max(axis=0, initial=0.0) * ohm_per_mk
            u_ohm = None
            if self.u_r_tpw_ohm is not None:
                whole_ohm = self.u_r_tpw_ohm[served].max()
                u_ohm = math.sqrt(max(whole_ohm**2 - shared_ohm @ shared_ohm, 0))
            elif self.u_mk is not None and own.any():
                u_ohm = float(self.u_mk[own].max() * ohm_per_mk)
            found.append(Water(served=served, u_own_ohm=u_ohm, shared_ohm=shared_ohm))
        return found


def _rss(*parts: Array | None) -> Array:
    return np.asarray(np.sqrt(sum(part**2 for part in parts if part is not None)))
