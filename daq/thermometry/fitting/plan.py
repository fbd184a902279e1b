"""What a model makes of a set of points: which curves, through which points, over which spans."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.thermometry import iec60751, reference
from daq.thermometry.curve import Curve, Span
from daq.thermometry.deviation import Deviation
from daq.thermometry.explicit import CVD_MODELS, POLYNOMIAL_ORDERS, Cvd, Polynomial
from daq.thermometry.fitting.points import Mask, Points
from daq.thermometry.fixed_points import POINTS_C
from daq.thermometry.real import Array
from daq.thermometry.reference import TPW_C
from daq.thermometry.subranges import MOISEEVA, SUBRANGES, Subrange, find_subrange

_AT_POINT_K = 0.15
# Above this, C moves the curve by less than half a millikelvin, and no points can determine it.
_FIT_C_BELOW_C = -15.0
_MODELS = (
    "its90:SUBRANGE (several joined by commas), cvd, marcarino-2, marcarino-3, "
    "poly-2 to poly-9, or moiseeva-0 to moiseeva-8"
)


class Part(NamedTuple):
    curve: Curve
    span_c: Span
    columns: list[int]  # where its parameters stand among those of the whole plan
    covers: Mask  # the points that it gives a temperature for
    uses: Mask  # the points that determine it

    @property
    def joint_c(self) -> float:
        """Where its reference function changes from the lower to the upper."""
        return self.curve.subrange.joint_c if isinstance(self.curve, Deviation) else TPW_C


@dataclass(frozen=True, eq=False)
class Plan:
    model: str  # as a thermometer file names it
    name: str  # as `fit` does
    parts: Sequence[Part]
    start: Array
    free: Mask
    r_ohm: Array  # where each point has its own R(TPW), scaled to the mean one
    counts: Mask  # the points that say something about the curve
    r_tpw_ohm: float  # as given, or else roughly
    at_fixed_points: bool = False
    shortened: bool = False  # some of a sub-range's coefficients are held at 0

    @property
    def span_c(self) -> Span:
        return min(p.span_c[0] for p in self.parts), max(p.span_c[1] for p in self.parts)

    def owners(self, t90_c: Array) -> NDArray[np.intp]:
        """For each temperature, the first part that holds it, or else the nearest."""
        outside_k = [abs(t90_c - np.clip(t90_c, *part.span_c)) for part in self.parts]
        return np.asarray(np.argmin(outside_k, axis=0))


def make_plan(name: str, points: Points, least_squares: bool = False) -> Plan:
    model, _, rest = name.strip().lower().partition(":")
    if np.ptp(points.t90_c) < 0.01 and points.r_tpw_ohm is None:
        raise InputError("all the points are at one temperature")
    if model == "its90" or model in MOISEEVA:
        return _its90(model, _subranges(model, rest, points), points, least_squares)
    if rest or not (model in CVD_MODELS or model in POLYNOMIAL_ORDERS):
        raise InputError(f"--model: {name!r:.60} is unknown; choose {_MODELS}")
    low, high = float(points.t90_c.min()), float(points.t90_c.max())
    r0_ohm = _scale_ohm(points)
    curve: Curve
    if model in CVD_MODELS:
        curve = Cvd(
            (r0_ohm, iec60751.A, iec60751.B, iec60751.C if low < 0 else 0.0), CVD_MODELS[model]
        )
        free = [True, True, True, low < _FIT_C_BELOW_C]
    else:
        centre_c, scale_k = round((low + high) / 2, 1), max(round((high - low) / 2, 1), 0.1)
        line = r0_ohm * (1 + iec60751.A * centre_c), r0_ohm * iec60751.A * scale_k
        free = [True] * (POLYNOMIAL_ORDERS[model] + 1)
        curve = Polynomial((*line, *[0.0] * (len(free) - 2)), centre_c, scale_k, (low, high))
    every = np.ones(len(points), dtype=bool)
    part = Part(curve, (low, high), list(range(len(free))), every, every)
    start = np.array(curve.parameters)
    return Plan(
        model=model,
        name=model,
        parts=[part],
        start=start,
        free=np.array(free),
        r_ohm=points.r_ohm,
        counts=every,
        r_tpw_ohm=r0_ohm,
    )


def _subranges(model: str, listed: str, points: Points) -> dict[Subrange, int]:
    """Each sub-range, and how many of its coefficients to fit: `TPW-Al:ab` asks for two."""
    subranges: dict[Subrange, int] = {}
    for item in filter(str.strip, listed.split(",")):
        name, _, letters = (text.strip() for text in item.partition(":"))
        if (subrange := find_subrange(model, name)) is None:
            choices = [*SUBRANGES, *(own.name for own in MOISEEVA.get(model, ()))]
            raise InputError(
                f"--model: {model} has no sub-range {name!r:.40}; it has {', '.join(choices)}"
            )
        if subrange in subranges:
            raise InputError(f"--model: {subrange.name} is listed twice")
        names = subrange.coefficients
        leading = ["".join(names[:count]) for count in range(1, len(names) + 1)]
        if letters and letters not in leading:
            raise InputError(f"--model: after {subrange.name}: write {' or '.join(leading)}")
        subranges[subrange] = leading.index(letters) + 1 if letters else len(names)
    if model in MOISEEVA and not any(subrange.errors_mk for subrange in subranges):
        # Where both gold and copper would do, take the first that the points reach.
        reached = [own for own in MOISEEVA[model] if at_fixed_point(points, own.points[-1]).any()]
        own = reached[0] if reached else MOISEEVA[model][-1]
        subranges[own] = len(own.coefficients)
    if not subranges:
        raise InputError(
            f"--model: name a sub-range, as in its90:TPW-Zn; choose from {', '.join(SUBRANGES)}"
        )
    return subranges


def _its90(model: str, subranges: dict[Subrange, int], points: Points, least_squares: bool) -> Plan:
    t90_c, given = points.t90_c, points.r_tpw_ohm
    r_tpw_ohm = _scale_ohm(points) if given is None else float(np.unique(given).mean())
    r_ohm = points.r_ohm if given is None else points.r_ohm * (r_tpw_ohm / given)
    water = ("TPW",) if given is None else ()
    shortened = any(count < len(s.coefficients) for s, count in subranges.items())
    exact = (
        not (least_squares or shortened)
        and at_fixed_point(points, *POINTS_C).all()
        and all(
            at_fixed_point(points, name).any() for s in subranges for name in (*water, *s.points)
        )
    )
    # A point serves every sub-range that holds it, or else the nearest.
    outside_k = np.array([_outside_k(subrange, t90_c) for subrange in subranges])
    covered = outside_k == 0
    covered[outside_k.argmin(axis=0), np.arange(len(points))] = True

    parts, start, free, names = [], [r_tpw_ohm], [given is None], []
    for (subrange, count), covers in zip(subranges.items(), covered, strict=True):
        if exact:
            span_c, uses = subrange.span_c, at_fixed_point(points, *water, *subrange.points)
        else:
            pinned = given is not None or len(subranges) > 1
            span_c, uses = _span_c(subrange, t90_c[covers], pinned), covers
        zeros = [0.0] * len(subrange.coefficients)
        columns = [0, *range(len(start), len(start) + len(zeros))]
        parts.append(Part(Deviation(subrange, r_tpw_ohm, zeros), span_c, columns, covers, uses))
        start += zeros
        free += [i < count for i in range(len(zeros))]
        letters = "".join(subrange.coefficients[:count])
        names.append(subrange.name + f":{letters}" * (count < len(zeros)))
    alone = len(MOISEEVA.get(model, ())) == len(subranges) == 1 and not shortened
    counts = ~points.own_water
    if exact:  # a fixed point outside the span, where the function does not apply, checks nothing
        counts &= (outside_k == 0).any(axis=0) | np.any([part.uses for part in parts], axis=0)
    return Plan(
        model=model,
        name=model if alone else f"{model}:{','.join(names)}",
        parts=parts,
        start=np.array(start),
        free=np.array(free),
        r_ohm=r_ohm,
        counts=counts,
        r_tpw_ohm=r_tpw_ohm,
        at_fixed_points=bool(exact),
        shortened=shortened,
    )


def at_fixed_point(points: Points, *names: str) -> Mask:
    distances_k = abs(points.t90_c[:, np.newaxis] - [POINTS_C[name] for name in names])
    return np.asarray(distances_k.min(axis=1) <= _AT_POINT_K)


def _outside_k(subrange: Subrange, t90_c: Array) -> Array:
    """How far each point lies outside the sub-range, which has 1 K of grace except at water."""
    low, high = subrange.span_c
    return abs(t90_c - np.clip(t90_c, low - (low != 0), high + (high != TPW_C)))


def _span_c(subrange: Subrange, t90_c: Array, to_water: bool) -> Span:
    if not t90_c.size:
        raise InputError(f"no point lies in {subrange.name}")
    ends = [*t90_c.tolist(), *[subrange.joint_c] * to_water]
    if subrange.knee and max(ends) < POINTS_C[subrange.knee] + 10:
        raise InputError(f"{subrange.name} needs a point well above {POINTS_C[subrange.knee]} °C")
    # Moiseeva's model 0 exists to carry a calibration that ends at silver on to copper.
    if subrange.points[-1] == "Ag" and subrange.errors_mk and max(ends) > POINTS_C["Ag"] - 1:
        ends.append(subrange.span_c[1])
    return min(ends), max(ends)


def _scale_ohm(points: Points) -> float:
    """A first guess of R(TPW), from the point nearest to it."""
    nearest = abs(points.t90_c).argmin()
    return float(points.r_ohm[nearest] / reference.ratio(float(points.t90_c[nearest]))[0])
