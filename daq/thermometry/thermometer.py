"""A calibrated thermometer: resistance to temperature and back, with the budget's terms."""

import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from daq.thermometry.curve import reach_c
from daq.thermometry.ranges import MARGIN_K, TERMS, Range
from daq.thermometry.real import Array, Real, Truth, in_blocks, piecewise
from daq.thermometry.reference import TPW_C

_Pieces = Sequence[Callable[[Real], Sequence[Real]]]


class Conversion(NamedTuple):
    t90_c: Real  # NaN where there is no temperature
    w: Real | None  # None for a model without R(TPW)
    mk_per_ohm: Real
    flags: dict[str, Truth]
    # Standard uncertainties in mK. None if nobody stated it; NaN if nobody did for this value.
    terms: dict[str, Real | None]
    dof: dict[str, float]


class Layout(NamedTuple):
    """Which range serves where: `ranges[i]` lies between edges i and i + 1."""

    ranges: Sequence[Range]
    edges_c: Sequence[float]
    edges_ohm: Sequence[float]


@dataclass(frozen=True, eq=False)
class Thermometer:
    """Made by `daq.load_thermometer`."""

    serial: str
    model: str
    current_ma: float
    calibration: str
    extrapolate_k: float
    r_tpw_ohm: float
    ranges: Sequence[Range] = field(repr=False)
    keys: dict[str, str] = field(repr=False)  # each term that applies, and what would state it
    dof: dict[str, float] = field(repr=False)
    flags: tuple[str, ...] = ()  # that every temperature carries
    r_tpw_resistor: str | None = None
    max_current_ma: float | None = None
    certificate: str | None = None
    date: datetime.date | None = None
    due: datetime.date | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def span_c(self) -> tuple[float, float]:
        return min(r.span_c[0] for r in self.ranges), max(r.span_c[1] for r in self.ranges)

    @overload
    def t90_c(self, r_ohm: float) -> float: ...
    @overload
    def t90_c(self, r_ohm: Array | Sequence[float]) -> Array: ...
    def t90_c(self, r_ohm: ArrayLike) -> Real:
        """The temperature in °C, or NaN more than `extrapolate_k` past the span."""
        return _apply(self.layout.edges_ohm, self._temperatures, r_ohm)[0]

    @overload
    def r_ohm(self, t90_c: float) -> float: ...
    @overload
    def r_ohm(self, t90_c: Array | Sequence[float]) -> Array: ...
    def r_ohm(self, t90_c: ArrayLike) -> Real:
        """The resistance at `current_ma`, or NaN more than `extrapolate_k` past the span."""
        return _apply(self.layout.edges_c, self._resistances, t90_c)[0]

    def convert(self, r_ohm: Real) -> Conversion:
        """The temperature with the thermometer's part of the budget. Any value is safe."""
        t90_c, mk_per_ohm, approximate, *terms = _apply(
            self.layout.edges_ohm, self._evaluations, r_ohm
        )
        low, high = self.span_c
        flags = {
            "extrapolated": (t90_c < low - MARGIN_K) | (t90_c > high + MARGIN_K),
            "approximation": approximate > 0,
            "scatter-only": (t90_c == t90_c) & False,
        }
        for flag in self.flags:
            flags[flag] = t90_c == t90_c
        stated = {name: None if i is None else terms[i] for name, i in self._places}
        w = _divide(r_ohm, self.r_tpw_ohm) if "r_tpw" in stated else None
        return Conversion(t90_c, w, mk_per_ohm, flags, stated, self.dof)

    @cached_property
    def layout(self) -> Layout:
        lowest = min(self.ranges, key=lambda r: r.span_c[0])
        highest = max(self.ranges, key=lambda r: r.span_c[1])
        beyond_k = max(self.extrapolate_k, MARGIN_K)
        start = reach_c(lowest.curve, lowest.span_c[0], -beyond_k)
        end = reach_c(highest.curve, highest.span_c[1], beyond_k)
        claims = [(r, *_claim_c(r)) for r in self.ranges]
        claims += [(lowest, start, lowest.span_c[1]), (highest, highest.span_c[0], end)]
        cuts = sorted({min(max(t, start), end) for _, *ends in claims for t in ends})
        ranges: list[Range] = []
        edges_c, edges_ohm = [], []
        for low, high in pairwise(cuts):
            owner = next(r for r, first, last in claims if first <= low and high <= last)
            if not ranges or owner is not ranges[-1]:
                senior = min([owner, *ranges[-1:]], key=self.ranges.index)
                ranges.append(owner)
                edges_c.append(low)
                edges_ohm.append(float(senior.curve.r_ohm(low)))
        edges_c.append(math.nextafter(end, math.inf))
        edges_ohm.append(math.nextafter(float(ranges[-1].curve.r_ohm(end)), math.inf))
        return Layout(ranges, edges_c, edges_ohm)

    @cached_property
    def _places(self) -> list[tuple[str, int | None]]:
        stated = set().union(*(r.stated for r in self.ranges))
        return [(t, i if t in stated else None) for i, t in enumerate(TERMS) if t in self.keys]

    @cached_property
    def _temperatures(self) -> _Pieces:
        return _bounded([partial(_alone, r.curve.t90_c) for r in self.layout.ranges], 1)

    @cached_property
    def _resistances(self) -> _Pieces:
        return _bounded([partial(_alone, r.curve.r_ohm) for r in self.layout.ranges], 1)

    @cached_property
    def _evaluations(self) -> _Pieces:
        return _bounded([r.evaluate for r in self.layout.ranges], 3 + len(TERMS))


def _claim_c(range_: Range) -> tuple[float, float]:
    """A range keeps its margin, so that a plateau on its edge does not flicker between two.

    At the water point all ranges agree, and there it has none.
    """
    low, high = range_.span_c
    return low - MARGIN_K * (not 0 <= low <= TPW_C), high + MARGIN_K * (not 0 <= high <= TPW_C)


def _apply(edges: Sequence[float], pieces: _Pieces, x: ArrayLike) -> Sequence[Real]:
    if isinstance(x, float | int | np.number):
        return piecewise(edges, pieces, float(x))
    return in_blocks(partial(piecewise, edges, pieces), np.asarray(x, dtype=float))


def _divide(r_ohm: Real, by_ohm: float) -> Real:
    if not isinstance(r_ohm, np.ndarray):
        return float(r_ohm) / by_ohm
    with np.errstate(over="ignore"):
        return r_ohm / by_ohm


def _bounded(pieces: _Pieces, results: int) -> _Pieces:
    nothing = partial(_nothing, results)
    return nothing, *pieces, nothing


def _nothing(results: int, x: Real) -> Sequence[Real]:
    return (math.nan,) * results


def _alone(function: Callable[[Real], Real], x: Real) -> tuple[Real]:
    return (function(x),)
