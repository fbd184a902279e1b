"""What a station will give, worked out before it measures: budgets, gaps in them, and advice."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import combinations
from math import hypot

from daq.records import Cycle, Json, Reading, Sample
from daq.reduction import cell_terms
from daq.reduction.reduce import reduce
from daq.settings.chain import Chain
from daq.settings.instrument import Plan
from daq.settings.plan import UNKNOWN_OHM, full_scale_ohm
from daq.settings.station import Station
from daq.thermometry.fixed_points import FIXED_POINTS
from daq.thermometry.thermometer import Thermometer
from drivers.base import Driver
from drivers.clock import Clock


def review(station: Station, plan: Plan, time_s: float) -> Json:
    chain, thermometer = plan.chain, plan.chain.thermometer
    instrument = station.instruments[plan.channel.instrument]
    driver = instrument.driver(Clock())
    advice = [*driver.advice(plan.sensor, chain.excitations), *_general_advice(plan, time_s)]
    reading_s = cycle_s = plan.period_s(driver.sample_s)
    advice += _sharing_advice(plan, cycle_s)
    if chain.self_heating_every_s:
        # On an instrument of its own, neither the input nor the current changes in between.
        alone = len(instrument.plans) == 1
        waits = not alone or (plan.channel.interval_s and driver.settles_only_while_measuring)
        reading_s = cycle_s / 3 if waits else plan.channel.samples * driver.sample_s
        cycle_s += reading_s - cycle_s / 3
    if thermometer:
        places = _trial_places(chain, thermometer)
        trials = [_trial(plan, at, thermometer.r_ohm(t), time_s) for at, t in places]
        advice += _range_advice(station, plan, driver, thermometer, time_s)
    else:
        bare = _trial(plan, chain, plan.channel.nominal_ohm or UNKNOWN_OHM, time_s)
        trials = list(_in_each_place(station, chain, bare))
    return {
        "channel": chain.channel,
        "instrument": instrument.name,
        "driver": instrument.keys.driver,
        "currents_ma": [each.current_ma for each in chain.excitations],
        "calibration": thermometer and thermometer.calibration,
        "valid_c": thermometer and list(thermometer.span_c),
        "reading_s": reading_s,
        "self_heating_every_s": chain.self_heating_every_s,
        "cycle_s": cycle_s,
        "budgets": [
            {"t90_c": r.t90_c, "cell": r.cell, "u_mk": r.u_mk, "budget": dict(r.budget)}
            for r in trials
            if thermometer
        ],
        "unstated": dict(pair for reading in trials for pair in _missing_keys(plan, reading)),
        "advice": advice,
    }


def _trial_places(chain: Chain, thermometer: Thermometer) -> list[tuple[Chain, float]]:
    """A chain and a temperature for each cell, and for each calibrated range without a cell."""
    places = [
        (chain.visiting(None, {name: cell}), t90_c)
        for name, cell in chain.cells.items()
        if thermometer.r_ohm(t90_c := FIXED_POINTS[cell.fixed_point].t90_c) > 0
    ]
    for low, high in (each.span_c for each in thermometer.ranges):
        if not any(low <= t <= high for _, t in places):
            places.append((chain.visiting(None, {}), 25.0 if low < 25 < high else (low + high) / 2))
    return places


def _trial(plan: Plan, chain: Chain, r_ohm: float, time_s: float) -> Reading:
    """What the daemon's own code makes of a thermometer with no noise and no self-heating."""
    value = r_ohm / (chain.resistor.ohm if chain.resistor else 1.0)
    first, *second = chain.excitations
    blocks = (first, *second, first) if second else (first,)
    currents_ma = [each.current_ma for each in blocks for _ in range(plan.channel.samples)]
    samples = [Sample(float(i), ma, value) for i, ma in enumerate(currents_ma)]
    return reduce(chain, Cycle(chain.channel, time_s, samples))


def _in_each_place(station: Station, chain: Chain, bare: Reading) -> Iterator[Reading]:
    """An uncalibrated reading gains the terms of a cell or a bath only in their results."""
    baths = [bath for bath in station.baths.values() if chain.channel in bath.units]
    for name, cell in chain.cells.items():
        yield bare._replace(cell=name, budget={**bare.budget, **cell_terms(cell)})
    for bath in baths:
        stated = {} if bath.u_immersion_mk is None else {"immersion": bath.u_immersion_mk}
        yield bare._replace(budget={**bare.budget, **stated})
    if not (chain.cells or baths):
        yield bare


def _missing_keys(plan: Plan, reading: Reading) -> Iterator[tuple[str, str]]:
    chain = plan.chain
    channel, instrument = f"channel.{chain.channel}", f"instrument.{plan.channel.instrument}"
    own = chain.thermometer.keys if chain.thermometer else {}
    keys = {term: f"{key} in {plan.channel.thermometer}" for term, key in own.items()} | {
        "noise": (noise := f"{channel}.u_noise_ohm, or samples of 2 or more"),
        "self_heating_shared": noise,
        "resolution": f"{instrument}.resolution_{chain.quantity}",
        "instrument": f"{instrument}.u_ppm or u_offset_{chain.quantity}",
        "resistor": f"resistor.{chain.resistor_name}.u_ppm",
        "self_heating": " and ".join(_self_heating_keys(chain, channel, instrument)),
        "immersion": f"{channel}.u_immersion_mk",
        "head": f"cell.{reading.cell}.u_depth_m",
        "pressure": f"cell.{reading.cell}.u_pressure_pa",
    }
    return ((term, keys[term]) for term, u_mk in reading.budget.items() if u_mk is None)


def _self_heating_keys(chain: Chain, channel: str, instrument: str) -> Iterator[str]:
    stated, corrects = chain.conditions, chain.current_ma != chain.excitations[0].current_ma
    if chain.self_heating_uncorrected:
        yield f"{channel}.self_heating_mk_per_ma2 with u_self_heating_mk_per_ma2"
    elif corrects and len(chain.excitations) == 2 and chain.u_current_ratio_percent is None:
        yield f"{instrument}.u_current_ratio_percent"
    elif corrects and len(chain.excitations) == 1 and stated.u_self_heating_mk_per_ma2 is None:
        yield f"{channel}.u_self_heating_mk_per_ma2"
    if chain.thermometer and chain.thermometer.current_ma and stated.u_medium_mk is None:
        yield f"{channel}.u_medium_mk"


def _general_advice(plan: Plan, time_s: float) -> Iterator[str]:
    chain, thermometer = plan.chain, plan.chain.thermometer
    today = datetime.fromtimestamp(time_s, UTC).date()
    for what, owner in (("thermometer", thermometer), ("standard resistor", chain.resistor)):
        if owner and owner.due and owner.due < today:
            yield f"The {what}'s calibration was due on {owner.due}."
    for (first, a), (second, b) in combinations(chain.cells.items(), 2):
        apart_k = abs(FIXED_POINTS[a.fixed_point].t90_c - FIXED_POINTS[b.fixed_point].t90_c)
        if apart_k <= a.near_k + b.near_k:
            yield (
                f"A reading can belong to cell {first} or to cell {second}. It then gets the "
                "correction of neither, and is flagged ambiguous. Say which cell is in use with "
                "`t90daq visit`."
            )
    if thermometer is None:
        yield "It has no thermometer file, so it gives resistance and no temperature."
        return
    yield from thermometer.warnings
    if chain.self_heating_uncorrected:
        yield (
            f"The certificate is for {thermometer.current_ma:g} mA, but only "
            f"{chain.current_ma:.4g} mA is used. Readings will include self-heating, and a flag."
        )
    if thermometer.r_tpw_resistor:
        yield _resistor_advice(plan, thermometer.r_tpw_resistor)
    if (plan.sensor.highest_ohm or 0) > (limit_ohm := full_scale_ohm(chain)):
        limit = (
            "the ratio is beyond the bridge's range" if chain.resistor else "the range overloads"
        )
        yield (
            f"Above {thermometer.t90_c(limit_ohm):.0f} °C {limit}, and there will be no readings. "
            "State max_c if the thermometer never gets that hot."
        )
    low, high = thermometer.span_c
    for name, cell in chain.cells.items():
        if not low - 0.1 <= FIXED_POINTS[cell.fixed_point].t90_c <= high + 0.1:
            yield f"Cell {name} lies outside the calibrated span, {low:g} to {high:g} °C."


def _resistor_advice(plan: Plan, against: str) -> str:
    """Whether the value of the resistor that R(TPW) was measured against cancels, and why."""
    chain, name = plan.chain, plan.chain.resistor_name
    if chain.resistor_cancels:
        said = (
            f"The value of {name} is left out of the budget, because r_tpw_resistor says that "
            "R(TPW) was measured against it."
        )
        by_name = " Another station may use that name for another resistor, so give it a serial."
        return said if chain.resistor and chain.resistor.serial else said + by_name
    if against == name:
        return (
            f"The value of {name} stays in the budget, because r_tpw_resistor gives only its name. "
            "If R(TPW) was measured against this very resistor, write r_tpw_resistor = "
            f"{json.dumps(chain.resistor_id, ensure_ascii=False)} in {plan.channel.thermometer}."
        )
    return (
        f"R(TPW) was measured against {against!r}, which this channel does not use, so the value "
        "of no resistor cancels."
    )


def _sharing_advice(plan: Plan, cycle_s: float) -> Iterator[str]:
    channel = plan.channel
    if channel.self_heating_every_s is None:
        return
    if channel.self_heating_every_s <= max(cycle_s, channel.interval_s):
        yield "self_heating_every_s is so short that every reading takes both currents."
    elif channel.samples == 1 and channel.u_noise_ohm is None:
        yield (
            "Single samples do not tell noise from a move of the thermometer, so most readings "
            "will take both currents. State u_noise_ohm, or take more samples."
        )


def _range_advice(
    station: Station, plan: Plan, driver: Driver, thermometer: Thermometer, time_s: float
) -> Iterator[str]:
    """What a second current costs on a meter that has to change range for it."""
    pair = plan.chain.excitations
    if len(pair) == 1:
        keys = station.instruments[plan.channel.instrument].keys
        try:
            offered = driver.excitations(plan.sensor, [pair[0].current_ma, pair[0].current_ma / 10])
        except ValueError:
            return
        pair = tuple(keys.restate(each, driver.quantity) for each in offered)
    if (pair[0].range_ohm, pair[0].mode) == (pair[1].range_ohm, pair[1].mode):
        return
    _, t90_c = _trial_places(plan.chain, thermometer)[0]
    # At zero power, which is what a second current is for.
    at_zero, r_ohm = replace(thermometer, current_ma=0.0), thermometer.r_ohm(t90_c)
    one, two = (
        _trial(
            plan, replace(plan.chain, excitations=each, thermometer=at_zero), r_ohm, time_s
        ).budget
        for each in (pair[:1], pair)
    )
    if one["instrument"] is None or two["instrument"] is None:
        return
    one_mk, two_mk = (hypot(b["instrument"] or 0, b["resolution"] or 0) for b in (one, two))
    yield (
        f"A second current ({pair[1].current_ma:g} mA, on the {pair[1].range_ohm:g} Ω range) costs "
        f"{two_mk - one_mk:.1f} mK: at {t90_c:g} °C the meter's own standard uncertainty is "
        f"{two_mk:.1f} mK with two currents and {one_mk:.1f} mK with one. It pays only if the "
        f"self-heating is unknown by more than that. This channel uses "
        f"{'two' if len(plan.chain.excitations) == 2 else 'one'}."
    )
