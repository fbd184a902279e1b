"""From a cycle of raw samples to a reading: the one reduction, for live, stored and logged data.

The same lines serve one cycle, as floats, and many, as arrays. They agree to the bit.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import compress, groupby, repeat
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq.records import Cycle, Reading, Sample
from daq.reduction.cells import CELL_ONLY_TERMS, cell_terms, place
from daq.reduction.resistance import UNEVEN, Raw, resistance, resistor_term, rss, u_resistor_ohm
from daq.reduction.sharing import UNSTEADY
from daq.settings.chain import Chain
from daq.thermometry.budget import combine
from daq.thermometry.real import Real, where
from daq.thermometry.robust import Block, total
from daq.thermometry.thermometer import Conversion

# A reading is unsteady if uneven drift may have put it off by this many times its other terms.
# That error is a worst case, and in a bath's ordinary wander it reaches a few of them.
UNSTEADY_U = 6


class Measured(NamedTuple):
    """What the samples say, once the self-heating is corrected. None is unknown."""

    time_s: Real
    r_ohm: Real
    u_noise_ohm: Real | None
    u_systematic_ohm: Real
    rise_mk: Real | None  # the self-heating at the first current
    terms_mk: Mapping[str, Real | None]  # without a thermometer, only the unstated ones count
    dof: Mapping[str, Real]  # of the terms that rest on scatter
    flags: Mapping[str, Any]
    drift_error_ohm: Real  # the most that uneven drift may have put it off


class Reduction(NamedTuple):
    """One reading as floats, or many as arrays. NaN is unknown."""

    numbers: dict[str, Real]  # under the names of a reading's fields
    flags: dict[str, Any]
    terms_mk: dict[str, Real]  # head and pressure are 0 outside a cell
    cell_number: Real = 0.0  # counts the chain's cells from 1


def reduce(chain: Chain, cycle: Cycle, lender: Cycle | None = None) -> Reading:
    """The reading of one cycle. `lender` is what `Lenders.follow` gave for it."""
    if cycle.status != "ok":
        end_s = cycle.start_s + (cycle.samples[-1].elapsed_s if cycle.samples else 0.0)
        return Reading(
            channel=chain.channel,
            time_s=float(_microseconds(end_s)),
            status=cycle.status,
            calibration=chain.thermometer.calibration if chain.thermometer else None,
            clock_steps_s=cycle.clock_steps_s,
            settings=chain.text,
        )
    lent = lender and blocks_of(chain, lender.samples)
    raw = Raw(cycle.start_s, blocks_of(chain, cycle.samples), lent, cycle.detail)
    return _reduce(chain, raw, [cycle.clock_steps_s])[0]


def reduce_many(
    chain: Chain,
    start_s: NDArray[np.float64],
    samples: NDArray[np.float64],
    clock_steps_s: Sequence[float],
    lenders: NDArray[np.float64] | None = None,
    detail: str = "",
) -> list[Reading]:
    """The readings of whole cycles of one layout. `samples` is indexed by cycle, sample and field.

    So is `lenders`, which holds the samples of the cycle that each borrows its self-heating from.
    """
    lent = None if lenders is None else _array_blocks(chain, lenders)
    raw = Raw(start_s, _array_blocks(chain, samples), lent, detail)
    with np.errstate(all="ignore"):
        return _reduce(chain, raw, clock_steps_s)


def reading_of(chain: Chain, measured: Measured, clock_steps_s: float) -> Reading:
    """The reading that a measured resistance gives: the second half of `reduce`."""
    converted = chain.thermometer.convert(measured.r_ohm) if chain.thermometer else None
    return _readings(chain, _reduction(chain, measured, converted), [clock_steps_s])[0]


def _reduce(chain: Chain, raw: Raw, clock_steps_s: Sequence[float]) -> list[Reading]:
    if not raw.lender and len(raw.blocks) < len(chain.excitations):
        chain = chain.at_first_current
    return _readings(chain, _reduction(chain, *_measure(chain, raw)), clock_steps_s)


def _measure(chain: Chain, raw: Raw) -> tuple[Measured, Conversion | None]:
    found, thermometer = resistance(chain, raw), chain.thermometer
    r_ohm, converted, rise_mk = found.r_ohm, None, None
    terms = found.terms_ohm | resistor_term(chain, found.time_s, r_ohm)
    systematic = [u for name, u in found.terms_ohm.items() if name != "noise"]
    systematic.append(u_resistor_ohm(chain, found.time_s, r_ohm))
    u_systematic_ohm = rss([u for u in systematic if u is not None])
    if thermometer:
        converted, first_ma2 = thermometer.convert(r_ohm), chain.excitations[0].current_ma ** 2
        if found.rise_ohm is not None:
            rise_mk = found.rise_ohm * converted.mk_per_ohm
        elif (coefficient := chain.conditions.self_heating_mk_per_ma2) is not None:
            rise_mk = coefficient * first_ma2
            ohm_per_coefficient = (first_ma2 - chain.current_ma**2) / converted.mk_per_ohm
            r_ohm = r_ohm - coefficient * ohm_per_coefficient
            u_coefficient = chain.conditions.u_self_heating_mk_per_ma2 or 0.0
            u_systematic_ohm = rss([u_systematic_ohm, u_coefficient * ohm_per_coefficient])
            converted = thermometer.convert(r_ohm)
        terms = {name: _nan(u) * converted.mk_per_ohm for name, u in terms.items()}
        if parts := _self_heating_parts(chain, terms.pop("self_heating", None)):
            terms["self_heating"] = rss(parts)
        if np.count_nonzero(found.u_uneven_ohm):
            terms[UNEVEN] = found.u_uneven_ohm * converted.mk_per_ohm
    measured = Measured(
        time_s=found.time_s,
        r_ohm=r_ohm,
        u_noise_ohm=found.terms_ohm["noise"],
        u_systematic_ohm=u_systematic_ohm,
        rise_mk=rise_mk,
        terms_mk=terms,
        dof=found.dof,
        flags=found.flags,
        drift_error_ohm=found.drift_error_ohm,
    )
    return measured, converted


def _self_heating_parts(chain: Chain, measured_mk: Real | None) -> list[Real]:
    parts = [] if measured_mk is None else [measured_mk]
    if chain.self_heating_uncorrected:
        parts.append(nan)
    elif len(chain.excitations) == 1:
        excess_ma2 = chain.excitations[0].current_ma ** 2 - chain.current_ma**2
        if excess_ma2:
            parts.append(_nan(chain.conditions.u_self_heating_mk_per_ma2) * excess_ma2)
    if chain.thermometer and chain.thermometer.current_ma:
        parts.append(_nan(chain.conditions.u_medium_mk))
    return parts


def _reduction(chain: Chain, measured: Measured, converted: Conversion | None) -> Reduction:
    """Add what the thermometer and its place bring to the result and its budget."""
    stated = chain.conditions
    numbers = {
        "time_s": _microseconds(measured.time_s),
        "r_ohm": measured.r_ohm,
        "u_noise_ohm": _nan(measured.u_noise_ohm),
        "u_systematic_ohm": measured.u_systematic_ohm,
    }
    if converted is None:
        # Ohms cannot be put in mK here, but a bath or a plateau must learn what is unstated.
        terms: dict[str, Real] = {name: nan for name, u in measured.terms_mk.items() if u is None}
        terms |= {"immersion": _nan(stated.u_immersion_mk), **stated.u_extra_mk}
        u_ohm = rss([u for u in (measured.u_noise_ohm, measured.u_systematic_ohm) if u is not None])
        return Reduction(numbers, {"uncalibrated": True, **_sample_flags(measured, u_ohm)}, terms)

    terms = {name: _nan(u) for name, u in {**measured.terms_mk, **converted.terms}.items()}
    terms["immersion"] = _nan(stated.u_immersion_mk)
    placed = place(chain.cells.values(), converted.t90_c, terms)
    terms = placed.terms_mk | stated.u_extra_mk

    u_mk, _, k = combine(terms, {**measured.dof, **converted.dof})
    unknown = total(terms.values())
    u_steady_mk = combine(terms | {UNEVEN: 0.0}, {})[0] if UNEVEN in terms else u_mk
    raised = {
        "self-heating-uncorrected": chain.self_heating_uncorrected,
        **_sample_flags(measured, u_steady_mk / converted.mk_per_ohm),
        "ambiguous": placed.ambiguous,
        "budget-incomplete": unknown != unknown,
    }
    flags = dict(converted.flags)  # which may hold the same ones, from the calibration's points
    for name, is_raised in raised.items():
        flags[name] = flags.get(name, False) | is_raised
    nothing_stated = (u_mk == 0) & (unknown != unknown)
    numbers |= {
        "t90_c": placed.t90_c,
        "u_mk": where(nothing_stated, nan, u_mk),
        "k": where(nothing_stated, nan, k),
        "w": _nan(converted.w),
        "self_heating_mk": _nan(measured.rise_mk),
        "hydrostatic_mk": placed.hydrostatic_mk,
    }
    return Reduction(numbers, flags, terms, placed.cell_number)


def _sample_flags(measured: Measured, u_ohm: Real) -> dict[str, Any]:
    uneven = measured.drift_error_ohm > UNSTEADY_U * u_ohm
    return {**measured.flags, UNSTEADY: measured.flags[UNSTEADY] | uneven}


def blocks_of(chain: Chain, samples: Sequence[Sample]) -> list[Block]:
    """A cycle's samples, in runs of one current."""
    return _blocks(chain, *zip(*samples, strict=True))


def _array_blocks(chain: Chain, samples: NDArray[np.float64]) -> list[Block]:
    elapsed_s, currents_ma, values = np.ascontiguousarray(samples.transpose(2, 1, 0))
    return _blocks(chain, list(elapsed_s), currents_ma[:, 0].tolist(), list(values))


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


def _readings(chain: Chain, reduction: Reduction, clock_steps_s: Sequence[float]) -> list[Reading]:
    numbers, flags, terms, cell_number = reduction
    column = partial(_column, len(clock_steps_s))
    cell_numbers, cell_names = list(map(int, column(cell_number))), [None, *chain.cells]
    calibration = chain.thermometer.calibration if chain.thermometer else None
    alike = Reading(
        channel=chain.channel,
        time_s=nan,
        current_ma=chain.current_ma,
        calibration=calibration,
        settings=chain.text,
    )
    columns = {name: column(values) for name, values in numbers.items()} | {
        "flags": map(_flag_texts(tuple(flags)), zip(*map(column, flags.values()), strict=True)),
        "cell": [cell_names[number] for number in cell_numbers],
        "budget": _budgets(chain, {name: column(u) for name, u in terms.items()}, cell_numbers),
        "clock_steps_s": clock_steps_s,
    }
    fields = (columns.get(name, repeat(value)) for name, value in alike._asdict().items())
    readings = map(Reading._make, zip(*fields, strict=False))
    return [_out_of_range(r) if calibration and r.t90_c is None else r for r in readings]


def _budgets(
    chain: Chain, terms_mk: Mapping[str, Iterable[float | None]], cell_numbers: Sequence[int]
) -> Iterator[dict[str, float | None]]:
    """Each reading's terms, without those of a cell that it is not in, or of a drift it lacks."""
    own_terms = [(), *map(cell_terms, chain.cells.values())]
    foreign = [[t for t in CELL_ONLY_TERMS if t in terms_mk and t not in own] for own in own_terms]
    budgets = map(dict, map(zip, repeat(terms_mk), zip(*terms_mk.values(), strict=True)))
    for budget, number in zip(budgets, cell_numbers, strict=True):
        for term in foreign[number]:
            if budget[term] is not None:  # the head stays, unstated, where two cells claim it
                del budget[term]
        if budget.get(UNEVEN) == 0:
            del budget[UNEVEN]
        yield budget


def _out_of_range(reading: Reading) -> Reading:
    return reading._replace(
        status="out-of-range", flags="", u_mk=None, k=None, w=None, self_heating_mk=None, budget={}
    )


def _column(length: int, values: Any) -> Iterable[Any]:
    """A float for each reading, with None for NaN."""
    if not isinstance(values, np.ndarray):
        return [None if values != values else float(values)] * length
    unknown = values != values
    return (np.where(unknown, None, values) if unknown.any() else values).tolist()  # type: ignore[call-overload,no-any-return]


@cache
def _flag_texts(names: tuple[str, ...]) -> Callable[[tuple[Any, ...]], str]:
    return cache(lambda raised: ",".join(compress(names, raised)))


def _microseconds(time_s: Real) -> Real:
    return np.rint(time_s * 1e6) / 1e6


def _nan(value: Real | None) -> Real:
    return nan if value is None else value
