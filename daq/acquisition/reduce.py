"""From a cycle of raw samples to a reading: the one reduction, for live, stored and logged data.

The same lines serve one cycle, as floats, and many, as arrays. They agree to the bit.
"""

from collections.abc import Sequence
from functools import cache
from itertools import groupby
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.acquisition.resistance import Resistance, resistance, rss
from daq.records import Cycle, Reading
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.budget import combine
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.real import Real, where
from daq.thermometry.robust import Block, total
from daq.thermometry.thermometer import Thermometer

STANDARD_PA = 101_325.0  # the pressure at which melting and freezing points are defined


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
            _microseconds(end_s),
            cycle.status,
            calibration=chain.thermometer.calibration if chain.thermometer else None,
            clock_steps_s=cycle.clock_steps_s,
        )
    elapsed_s, currents_ma, values = zip(*cycle.samples, strict=True)
    blocks = _blocks(chain, elapsed_s, currents_ma, values)
    numbers, flags, terms = reduce_blocks(chain, cycle.start_s, blocks)
    raised = _flag_text(tuple(flags), tuple(flags.values()))
    budget = {name: None if u != u else float(u) for name, u in terms.items()}
    known = [None if number != number else float(number) for number in numbers]
    return _reading(chain, known, raised, budget, cycle.clock_steps_s)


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
        numbers, flags, terms = reduce_blocks(chain, start_s, blocks)

    def rows(columns: Any) -> Any:
        return zip(*(_column(column, len(start_s)) for column in columns), strict=True)

    flag_names, term_names = tuple(flags), tuple(terms)
    return [
        _reading(
            chain,
            known,
            _flag_text(flag_names, raised),
            dict(zip(term_names, budget, strict=True)),
            steps_s,
        )
        for known, raised, budget, steps_s in zip(
            rows(numbers),
            rows(flags.values()),
            rows(terms.values()),
            clock_steps_s,
            strict=True,
        )
    ]


def reduce_blocks(chain: Chain, start_s: Real, blocks: Sequence[Block]) -> Reduction:
    measured = resistance(chain, start_s, blocks)
    u_noise_ohm = measured.terms_ohm["noise"]
    others = [u for name, u in measured.terms_ohm.items() if name != "noise" and u is not None]
    numbers = Numbers(measured.time_s, measured.r_ohm, _nan(u_noise_ohm), rss(others))
    if chain.thermometer is None:
        # Ohms cannot be put in mK here, but a bath or a plateau must learn what is unstated.
        terms: dict[str, Real] = {name: nan for name, u in measured.terms_ohm.items() if u is None}
        terms["immersion"] = _nan(chain.conditions.u_immersion_mk)
        return Reduction(numbers, {"uncalibrated": True, "stray-sample": measured.stray}, terms)
    return _temperature(chain, chain.thermometer, measured, numbers)


def _temperature(
    chain: Chain, thermometer: Thermometer, measured: Resistance, numbers: Numbers
) -> Reduction:
    r_ohm, first_ma = measured.r_ohm, chain.excitations[0].current_ma
    converted = thermometer.convert(r_ohm)
    rise_mk: Real = nan
    if measured.rise_ohm is not None:
        rise_mk = measured.rise_ohm * converted.mk_per_ohm
    elif (coefficient := chain.conditions.self_heating_mk_per_ma2) is not None:
        rise_mk = coefficient * first_ma**2
        excess_ohm = coefficient * (first_ma**2 - chain.current_ma**2) / converted.mk_per_ohm
        r_ohm = r_ohm - excess_ohm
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
        point = FIXED_POINTS[cell.fixed_point]
        off_k = converted.t90_c - point.t90_c
        inside = (off_k >= -cell.near_k) & (off_k <= cell.near_k)
        head_mk = cell.depth_m * point.head_mk_per_m
        gas_k = ((cell.pressure_pa or STANDARD_PA) - STANDARD_PA) * point.pressure_k_per_pa
        t90_c = where(inside, converted.t90_c - (head_mk / 1000 + gas_k), t90_c)
        hydrostatic_mk, place = where(inside, head_mk, hydrostatic_mk), where(inside, number, place)
        for name, u in cell_terms(cell).items():
            terms[name] = where(inside, _nan(u), terms.get(name, 0.0))
    terms |= chain.conditions.u_extra_mk

    u_mk, _, k = combine(terms, {"noise": measured.noise_dof, **converted.dof})
    unknown = total(terms.values())
    flags = {
        **converted.flags,
        "self-heating-uncorrected": chain.self_heating_uncorrected,
        "stray-sample": measured.stray,
        "budget-incomplete": unknown != unknown,
    }
    numbers = Numbers(
        numbers.time_s,
        r_ohm,
        *numbers[2:4],
        t90_c,
        u_mk,
        k,
        _nan(converted.w),
        rise_mk,
        hydrostatic_mk,
        place,
    )
    return Reduction(numbers, flags, terms)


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


def _reading(
    chain: Chain, known: Sequence[Any], flags: str, budget: dict[str, Any], clock_steps_s: float
) -> Reading:
    time_s, r_ohm, u_noise, u_systematic, t90_c, u_mk, k, w, rise_mk, head_mk, place = known
    status, cell = "ok", None
    calibration = chain.thermometer.calibration if chain.thermometer else None
    if calibration and t90_c is None:
        status, flags, budget, u_mk, k, w, rise_mk = "out-of-range", "", {}, None, None, None, None
    elif chain.cells:
        cell = list(chain.cells)[int(place) - 1] if place else None
        if cell is None:
            budget.pop("head", None)
        if cell is None or FIXED_POINTS[chain.cells[cell].fixed_point].kind == "triple":
            budget.pop("pressure", None)
    return Reading(
        chain.channel,
        _microseconds(time_s),
        status,
        flags,
        t90_c,
        u_mk,
        k,
        r_ohm,
        chain.current_ma,
        w,
        rise_mk,
        cell,
        head_mk,
        calibration,
        u_noise,
        u_systematic,
        budget,
        clock_steps_s,
    )


def _column(values: Any, length: int) -> Any:
    """As a list of Python's own numbers, with None for NaN."""
    column = np.broadcast_to(values, length)
    unknown = column != column
    return (np.where(unknown, None, column) if unknown.any() else column).tolist()  # type: ignore[call-overload]


@cache
def _flag_text(names: tuple[str, ...], raised: tuple[bool, ...]) -> str:
    return ",".join(name for name, up in zip(names, raised, strict=True) if up)


def _microseconds(time_s: float) -> float:
    return round(time_s * 1e6) / 1e6


def _nan(value: Real | None) -> Real:
    return nan if value is None else value
