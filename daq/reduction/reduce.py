"""From a cycle of raw samples to a reading: the one reduction, for live, stored and logged data.

The same lines serve one cycle, as floats, and many, as arrays. They agree to the bit.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import compress, groupby, repeat
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.records import Cycle, Reading
from daq.reduction.resistance import Resistance, resistance, rss
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.budget import combine
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Real, where
from daq.thermometry.robust import Block, total
from daq.thermometry.thermometer import Thermometer

# The doubt is a bound, and a bath's ordinary wander reaches a few times the uncertainty.
UNSTEADY_U = 6
_OF_CELLS = ("head", "pressure")  # terms that a reading has only while it is in such a cell


class Numbers(NamedTuple):
    """The numbers of a reading, with NaN for what is unknown."""

    time_s: Real
    r_ohm: Real
    u_noise_ohm: Real
    u_systematic_ohm: Real
    t90_c: Real = nan
    u_mk: Real = nan
    k: Real = nan
    w: Real = nan
    self_heating_mk: Real = nan
    hydrostatic_mk: Real = nan
    cell: Real = 0.0  # counts the chain's cells from 1


class Reduction(NamedTuple):
    numbers: Numbers
    flags: dict[str, Any]
    terms_mk: dict[str, Real]  # NaN where unstated; head and pressure are 0 outside a cell


def reduce(chain: Chain, cycle: Cycle) -> Reading:
    if cycle.status != "ok":
        end_s = cycle.start_s + (cycle.samples[-1].elapsed_s if cycle.samples else 0.0)
        return Reading(
            chain.channel,
            float(_microseconds(end_s)),
            cycle.status,
            calibration=chain.thermometer.calibration if chain.thermometer else None,
            clock_steps_s=cycle.clock_steps_s,
            settings=chain.text,
        )
    elapsed_s, currents_ma, values = zip(*cycle.samples, strict=True)
    blocks = _blocks(chain, elapsed_s, currents_ma, values)
    reduction = reduce_blocks(chain, cycle.start_s, blocks)
    return next(_readings(chain, reduction, _one_row, [cycle.clock_steps_s]))


def reduce_many(
    chain: Chain,
    start_s: NDArray[np.float64],
    samples: NDArray[np.float64],
    clock_steps_s: Sequence[float],
) -> list[Reading]:
    """Reduce whole cycles of one layout. `samples` is indexed by cycle, sample and field."""
    elapsed_s, currents_ma, values = np.ascontiguousarray(samples.transpose(2, 1, 0))
    blocks = _blocks(chain, list(elapsed_s), currents_ma[:, 0].tolist(), list(values))
    with np.errstate(all="ignore"):
        reduction = reduce_blocks(chain, start_s, blocks)
    return list(_readings(chain, reduction, partial(_rows, len(start_s)), clock_steps_s))


def reduce_blocks(chain: Chain, start_s: Real, blocks: Sequence[Block]) -> Reduction:
    measured = resistance(chain, start_s, blocks)
    u_noise_ohm = measured.terms_ohm["noise"]
    others = [u for name, u in measured.terms_ohm.items() if name != "noise" and u is not None]
    numbers = Numbers(measured.time_s, measured.r_ohm, _nan(u_noise_ohm), rss(others))
    if chain.thermometer is None:
        # Ohms cannot be put in mK here, but a bath or a plateau must learn what is unstated.
        terms: dict[str, Real] = {name: nan for name, u in measured.terms_ohm.items() if u is None}
        terms["immersion"] = _nan(chain.conditions.u_immersion_mk)
        terms |= chain.conditions.u_extra_mk
        u_ohm = rss([u for u in measured.terms_ohm.values() if u is not None])
        return Reduction(numbers, {"uncalibrated": True, **_sample_flags(measured, u_ohm)}, terms)
    return _temperature(chain, chain.thermometer, measured, numbers)


def _temperature(
    chain: Chain, thermometer: Thermometer, measured: Resistance, numbers: Numbers
) -> Reduction:
    r_ohm, first_ma = measured.r_ohm, chain.excitations[0].current_ma
    converted = thermometer.convert(r_ohm)
    rise_mk: Real = nan
    u_systematic_ohm = numbers.u_systematic_ohm
    if measured.rise_ohm is not None:
        rise_mk = measured.rise_ohm * converted.mk_per_ohm
    elif (coefficient := chain.conditions.self_heating_mk_per_ma2) is not None:
        rise_mk = coefficient * first_ma**2
        ohm_per_coefficient = (first_ma**2 - chain.current_ma**2) / converted.mk_per_ohm
        r_ohm = r_ohm - coefficient * ohm_per_coefficient
        u_coefficient = chain.conditions.u_self_heating_mk_per_ma2 or 0.0
        u_systematic_ohm = rss([u_systematic_ohm, u_coefficient * ohm_per_coefficient])
        converted = thermometer.convert(r_ohm)

    slope = converted.mk_per_ohm
    terms = {name: _nan(u) * slope for name, u in measured.terms_ohm.items()}
    if chain.resistor_cancels:
        terms["resistor"] = measured.u_instability_ohm * slope
    if parts := _self_heating_parts(chain, thermometer, terms.pop("self_heating", None)):
        terms["self_heating"] = rss(parts)
    terms |= {name: _nan(u) for name, u in converted.terms.items()}
    terms["immersion"] = _nan(chain.conditions.u_immersion_mk)

    t90_c, hydrostatic_mk, place = converted.t90_c, numbers.hydrostatic_mk, numbers.cell
    for number, cell in enumerate(chain.cells.values(), 1):
        inside = cell.claims(converted.t90_c)
        head_mk, gas_mk = cell.corrections_mk
        t90_c = where(inside, converted.t90_c - (head_mk + gas_mk) / 1000, t90_c)
        hydrostatic_mk, place = where(inside, head_mk, hydrostatic_mk), where(inside, number, place)
        for name, u in cell_terms(cell).items():
            terms[name] = where(inside, _nan(u), terms.get(name, 0.0))
    terms |= chain.conditions.u_extra_mk

    u_mk, _, k = combine(terms, {"noise": measured.noise_dof, **converted.dof})
    unknown = total(terms.values())
    flags = {
        **converted.flags,
        "self-heating-uncorrected": chain.self_heating_uncorrected,
        **_sample_flags(measured, u_mk / slope),
        "budget-incomplete": unknown != unknown,
    }
    numbers = Numbers(
        numbers.time_s,
        r_ohm,
        numbers.u_noise_ohm,
        u_systematic_ohm,
        t90_c,
        u_mk,
        k,
        _nan(converted.w),
        rise_mk,
        hydrostatic_mk,
        place,
    )
    return Reduction(numbers, flags, terms)


def _sample_flags(measured: Resistance, u_ohm: Real) -> dict[str, Any]:
    return {"stray-sample": measured.stray, "unsteady": measured.doubt_ohm > UNSTEADY_U * u_ohm}


def cell_terms(cell: Cell) -> dict[str, float | None]:
    """The terms, in mK, that a reading gains or changes while it belongs to this cell."""
    point = FIXED_POINTS[cell.fixed_point]
    terms = {"head": cell.u_depth_m and cell.u_depth_m * abs(point.head_mk_per_m)}
    if point.kind != "triple":
        u_pa = cell.u_pressure_pa
        terms["pressure"] = u_pa and u_pa * abs(point.pressure_k_per_pa) * 1000
    if cell.u_immersion_mk is not None:
        terms["immersion"] = cell.u_immersion_mk
    return terms


def _self_heating_parts(
    chain: Chain, thermometer: Thermometer, current_ratio_mk: Real | None
) -> list[Real]:
    parts = [] if current_ratio_mk is None else [current_ratio_mk]
    if chain.self_heating_uncorrected:
        parts.append(nan)
    elif len(chain.excitations) == 1:
        excess_ma2 = chain.excitations[0].current_ma ** 2 - chain.current_ma**2
        if excess_ma2:
            parts.append(_nan(chain.conditions.u_self_heating_mk_per_ma2) * excess_ma2)
    if thermometer.current_ma:
        parts.append(_nan(chain.conditions.u_medium_mk))
    return parts


def _blocks(
    chain: Chain, elapsed_s: Sequence[Real], currents_ma: Sequence[float], values: Sequence[Real]
) -> list[Block]:
    blocks: list[Block] = []
    end = 0
    for current_ma, run in groupby(currents_ma):
        start, end = end, end + len(list(run))
        step = chain.excitations[len(blocks) % 2].resolution or 0.0
        blocks.append(Block(current_ma, elapsed_s[start:end], values[start:end], step))
    return blocks


def _readings(
    chain: Chain,
    reduction: Reduction,
    rows: Callable[[Iterable[Any]], Iterable[tuple[Any, ...]]],
    clock_steps_s: Sequence[float],
) -> Iterator[Reading]:
    """`rows` turns columns into rows of Python's own numbers, with None for NaN."""
    numbers, flags, terms = reduction
    channel, current_ma, settings = chain.channel, chain.current_ma, chain.text
    calibration = chain.thermometer.calibration if chain.thermometer else None
    places = [(None, ()), *((name, cell_terms(cell)) for name, cell in chain.cells.items())]
    foreign = [[t for t in _OF_CELLS if t in terms and t not in own] for _, own in places]
    flag_text = _flag_texts(tuple(flags))
    for known, raised, budget, steps_s in zip(
        rows(numbers._replace(time_s=_microseconds(numbers.time_s))),
        rows(flags.values()),
        map(dict, map(zip, repeat(tuple(terms)), rows(terms.values()))),
        clock_steps_s,
        strict=True,
    ):
        time_s, r_ohm, u_noise, u_systematic, t90_c, u_mk, k, w, rise_mk, head_mk, place = known
        status, words, number = "ok", flag_text(raised), int(place)
        for term in foreign[number]:
            del budget[term]
        if calibration and t90_c is None:
            status, words, budget = "out-of-range", "", {}
            u_mk = k = w = rise_mk = None
        # Quicker than calling the class.
        yield Reading._make(
            (
                channel, time_s, status, words, t90_c, u_mk, k, r_ohm, current_ma, w, rise_mk,
                places[number][0], head_mk, calibration, u_noise, u_systematic, budget, steps_s,
                None, None, 0, settings,
            )
        )  # fmt: skip


def _one_row(values: Iterable[Any]) -> list[tuple[Any, ...]]:
    return [tuple([None if value != value else float(value) for value in values])]


def _rows(length: int, columns: Iterable[Any]) -> Iterable[tuple[Any, ...]]:
    return zip(*(_column(length, column) for column in columns), strict=True)


def _column(length: int, values: Any) -> Iterable[Any]:
    if not isinstance(values, np.ndarray):
        return repeat(None if values != values else float(values), length)
    unknown = values != values
    return (np.where(unknown, None, values) if unknown.any() else values).tolist()  # type: ignore[call-overload,no-any-return]


@cache
def _flag_texts(names: tuple[str, ...]) -> Callable[[tuple[Any, ...]], str]:
    return cache(lambda raised: ",".join(compress(names, raised)))


def _microseconds(time_s: Real) -> Real:
    return np.rint(time_s * 1e6) / 1e6


def _nan(value: Real | None) -> Real:
    return nan if value is None else value
