"""What a model makes of a set of points: which curves, through which points, over which spans."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Plan:
    model: str  # as a thermometer file names it
    name: str  # as `fit` does
    parts: Sequence[Part]
    start: Array
    free: Mask
    r_ohm: Array  # where each point has its own R(TPW), scaled to the mean one
    counts: Mask  # the points that say something about the curve
    at_fixed_points: bool = False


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
        curve = Cvd((r0_ohm, iec60751.A, iec60751.B, iec60751.C * (low < 0)), CVD_MODELS[model])
        free = [True, True, True, low < _FIT_C_BELOW_C]
    else:
        centre_c, scale_k = round((low + high) / 2, 1), max(round((high - low) / 2, 1), 0.1)
        line = r0_ohm * (1 + iec60751.A * centre_c), r0_ohm * iec60751.A * scale_k
        free = [True] * (POLYNOMIAL_ORDERS[model] + 1)
        curve = Polynomial((*line, *[0.0] * (len(free) - 2)), centre_c, scale_k, (low, high))
    every = np.ones(len(points), dtype=bool)
    part = Part(curve, (low, high), list(range(len(free))), every, every)
    start = np.array(curve.parameters)
    return Plan(model, model, [part], start, np.array(free), points.r_ohm, every)


def _subranges(model: str, listed: str, points: Points) -> list[Subrange]:
    subranges = []
    for name in filter(None, (name.strip() for name in listed.split(","))):
        if (subrange := find_subrange(model, name)) is None:
            choices = [*SUBRANGES, *(own.name for own in MOISEEVA.get(model, ()))]
            raise InputError(
                f"--model: {model} has no sub-range {name!r:.40}; it has {', '.join(choices)}"
            )
        if subrange in subranges:
            raise InputError(f"--model: {subrange.name} is listed twice")
        subranges.append(subrange)
    if model in MOISEEVA and not any(subrange.errors_mk for subrange in subranges):
        # Where both gold and copper would do, take the first that the points reach.
        reached = [own for own in MOISEEVA[model] if _at(points, own.points[-1]).any()]
        subranges.append(reached[0] if reached else MOISEEVA[model][-1])
    if not subranges:
        raise InputError(
            f"--model: name a sub-range, as in its90:TPW-Zn; choose from {', '.join(SUBRANGES)}"
        )
    return subranges


def _its90(model: str, subranges: list[Subrange], points: Points, least_squares: bool) -> Plan:
    t90_c, given = points.t90_c, points.r_tpw_ohm
    r_tpw_ohm = _scale_ohm(points) if given is None else float(np.unique(given).mean())
    r_ohm = points.r_ohm if given is None else points.r_ohm * (r_tpw_ohm / given)
    water = ("TPW",) if given is None else ()
    exact = (
        not least_squares
        and _at(points, *POINTS_C).all()
        and all(_at(points, name).any() for s in subranges for name in (*water, *s.points))
    )
    # A point serves every sub-range that holds it, or else the nearest.
    outside_k = np.array([_outside_k(subrange, t90_c) for subrange in subranges])
    covered = outside_k == 0
    covered[outside_k.argmin(axis=0), np.arange(len(points))] = True

    parts, start = [], [r_tpw_ohm]
    for subrange, covers in zip(subranges, covered, strict=True):
        if exact:
            span_c, uses = subrange.span_c, _at(points, *water, *subrange.points)
        else:
            pinned = given is not None or len(subranges) > 1
            span_c, uses = _span_c(subrange, t90_c[covers], pinned), covers
        zeros = [0.0] * len(subrange.coefficients)
        columns = [0, *range(len(start), len(start) + len(zeros))]
        parts.append(Part(Deviation(subrange, r_tpw_ohm, zeros), span_c, columns, covers, uses))
        start += zeros
    free = np.array([given is None] + [True] * (len(start) - 1))
    name = f"{model}:{','.join(subrange.name for subrange in subranges)}"
    if len(MOISEEVA.get(model, ())) == len(subranges) == 1:
        name = model
    return Plan(model, name, parts, np.array(start), free, r_ohm, ~points.own_water, bool(exact))


def _at(points: Points, *names: str) -> Mask:
    distances_k = abs(points.t90_c[:, np.newaxis] - [POINTS_C[name] for name in names])
    return np.asarray(distances_k.min(axis=1) <= _AT_POINT_K)


def _outside_k(subrange: Subrange, t90_c: Array) -> Array:
    """A bath at 30 °C counts as inside Hg-Ga, but the water point parts ranges sharply."""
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
