import math
import random
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from daq.outputs.payloads import reading_payload
from daq.outputs.text.station import plain_line
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.chain import Chain
from daq.thermometry.budget import coverage_factor
from drivers.base import Excitation
from tests.reduction.cycles import START_S, cycle_of
from tests.support import truth
from tests.support.stations import RS_OHM

ZINC_HEAD_K = 0.18 * 2.7e-3


def sprt(t90_c, k_per_s=0.0, mk_per_ma2=1.4):
    return lambda s, ma: truth.r_ohm(t90_c + k_per_s * s + mk_per_ma2 * ma**2 / 1000) / RS_OHM


def test_linear_drift_cancels_even_when_the_blocks_are_unevenly_spaced(chain_of):
    chain = chain_of()
    reading = reduce(chain, cycle_of(chain, sprt(100, 1e-4), pauses_s=(5, 11, 70)))
    assert reading.time_s == START_S + 32
    assert reading.t90_c == pytest.approx(100 + 32e-4, abs=2e-7)
    assert reading.self_heating_mk == pytest.approx(1.4, abs=1e-3)
    assert reading.budget["noise"] < 1e-4  # drift is not taken for noise
    assert (reading.current_ma, reading.cell, reading.hydrostatic_mk) == (0, None, None)


@pytest.mark.parametrize("currents_ma", [[1, 1.414], [0.5, 0.707], [2, 1]])
def test_the_result_refers_to_the_certificates_current(chain_of, currents_ma):
    chain = chain_of(certificate={"current_ma": 1}, channel={"sprt": {"currents_ma": currents_ma}})
    reading = reduce(chain, cycle_of(chain, sprt(100)))
    assert reading.current_ma == 1
    assert reading.r_ohm == pytest.approx(truth.r_ohm(100.0014), abs=1e-9)
    assert reading.self_heating_mk == pytest.approx(1.4 * currents_ma[0] ** 2, abs=1e-4)


def test_one_current_uses_a_stated_coefficient_or_is_flagged(chain_of):
    bare = chain_of(channel={"sprt": {"currents_ma": [1]}})
    flagged = reduce(bare, cycle_of(bare, sprt(100)))
    assert flagged.t90_c == pytest.approx(100.0014, abs=1e-7)
    assert "self-heating-uncorrected" in flagged.flags
    assert (flagged.current_ma, flagged.self_heating_mk) == (1, None)
    assert flagged.budget["self_heating"] is None

    keys = {"currents_ma": [2], "self_heating_mk_per_ma2": 1.4, "u_self_heating_mk_per_ma2": 0.1}
    stated = chain_of(channel={"sprt": keys})
    corrected = reduce(stated, cycle_of(stated, sprt(100)))
    assert corrected.t90_c == pytest.approx(100, abs=1e-7)
    assert "self-heating" not in corrected.flags
    assert corrected.budget["self_heating"] == pytest.approx(0.4)
    # A bath takes a unit's uncertainty from this. dWr/dT is 0.003868 at 100 °C.
    added_ohm = (corrected.u_systematic_ohm**2 - flagged.u_systematic_ohm**2) ** 0.5
    assert added_ohm == pytest.approx(0.4e-3 * 0.003868 * 25.47864, rel=2e-3)


def test_a_stray_sample_is_left_out_and_flagged(chain_of):
    chain = chain_of()
    noise = random.Random(1)
    clean = cycle_of(chain, lambda s, ma: sprt(100)(s, ma) + noise.gauss(0, 3e-8))
    samples = list(clean.samples)
    samples[7] = samples[7]._replace(value=samples[7].value + 1e-5)  # 10 mK
    reading = reduce(chain, clean._replace(samples=samples))
    assert "stray-sample" in reading.flags
    assert reading.t90_c == pytest.approx(100, abs=1e-4)
    assert "stray-sample" not in reduce(chain, clean).flags


@pytest.mark.parametrize(
    ("course_k", "unsteady"),
    [
        (lambda s: 0.1 * (s > 50), True),
        (lambda s: -math.exp(-s / 60), True),
        (lambda s: 1e-5 * (s - 76) ** 2, True),
        (lambda s: 0.01 * s, False),
        (lambda s: 1e-3 * math.sin(s / 50), False),
    ],
    ids=["jump", "approach", "turn", "ramp", "wander"],
)
def test_drift_that_is_far_from_linear_is_flagged(chain_of, course_k, unsteady):
    chain, noise = chain_of(), random.Random(2)
    cycle = cycle_of(chain, lambda s, ma: sprt(100 + course_k(s))(s, ma) + noise.gauss(0, 3e-8))
    reading = reduce(chain, cycle)
    assert ("unsteady" in reading.flags) == unsteady
    error_mk = abs(reading.t90_c - 100 - course_k(76)) * 1000
    u_steady_mk = math.sqrt(reading.u_mk**2 - reading.budget.get("uneven_drift", 0) ** 2)
    assert (error_mk > reading.k * u_steady_mk) == unsteady


@pytest.mark.parametrize("left_k", [0.04, 0.1, 1.0])
def test_u_covers_the_error_of_a_settling_tail(chain_of, left_k):
    chain, noise = chain_of(), random.Random(3)

    def shown(s, ma):
        return sprt(100 - left_k * math.exp(-s / 60))(s, ma) + noise.gauss(0, 3e-8 / ma)

    cycles = [cycle_of(chain, shown) for _ in range(40)]
    readings = [reduce(chain, cycle) for cycle in cycles]
    errors_mk = [1000 * (r.t90_c - 100 + left_k * math.exp(-76 / 60)) for r in readings]
    assert min(map(abs, errors_mk)) > 4.5  # beyond U without the term
    assert sum(abs(e) <= r.k * r.u_mk for e, r in zip(errors_mk, readings, strict=True)) >= 38

    cycles.append(cycle_of(chain, sprt(100)))
    samples, starts = np.array([c.samples for c in cycles]), np.full(41, START_S)
    together = reduce_many(chain, starts, samples, [0.0] * 41)
    assert together == [*readings, reduce(chain, cycles[-1])]
    assert "uneven_drift" not in together[-1].budget


@pytest.mark.parametrize("samples", [2, 3, 5, 10])
def test_noise_alone_is_seldom_flagged(chain_of, samples):
    chain, noise = chain_of(), random.Random(samples)
    cycles = (
        cycle_of(chain, lambda s, ma: 0.4 + noise.gauss(0, 1e-4), samples) for _ in range(500)
    )
    readings = [reduce(chain, cycle) for cycle in cycles]
    flags = [reading.flags for reading in readings]
    assert sum("uneven_drift" in reading.budget for reading in readings) <= 5
    assert sum("unsteady" in each for each in flags) <= 5
    assert sum("stray" in each for each in flags) <= 10


def test_head_and_pressure_are_corrected_only_near_the_point(chain_of):
    chain = chain_of(cell={"zinc": {"pressure_pa": 111_325, "u_pressure_pa": 1000}})
    inside = reduce(chain, cycle_of(chain, sprt(419.527 + ZINC_HEAD_K + 10_000 * 4.3e-8)))
    assert inside.t90_c == pytest.approx(419.527, abs=1e-7)
    assert (inside.cell, inside.hydrostatic_mk) == ("zinc", pytest.approx(0.486))
    assert inside.budget["pressure"] == pytest.approx(0.043)

    outside = reduce(chain, cycle_of(chain, sprt(418.5)))
    assert outside.t90_c == pytest.approx(418.5, abs=1e-7)
    assert outside.cell is None
    assert not {"head", "pressure"} & outside.budget.keys()

    water = reduce(chain, cycle_of(chain, sprt(0.01 - 0.25 * 0.73e-3)))
    assert water.t90_c == pytest.approx(0.01, abs=3e-6)
    assert (water.cell, water.budget["head"]) == ("water", None)
    assert "pressure" not in water.budget


def test_the_resistor_is_corrected_for_temperature_and_drift(chain_of):
    keys = {
        "reference_c": 20,
        "temperature_c": 23,
        "u_temperature_k": 0.1,
        "alpha_ppm_per_k": 2,
        "beta_ppm_per_k2": -0.5,
        "calibrated": date(2024, 1, 1),
        "drift_ppm_per_year": 0.4,
        "u_drift_ppm_per_year": 0.1,
    }
    chain = chain_of(resistor={"rs100": keys})
    reading = reduce(chain, cycle_of(chain, lambda s, ma: 0.5))
    assert reading.r_ohm == pytest.approx(0.5 * RS_OHM * (1 + (6 - 4.5 + 0.8) * 1e-6), rel=1e-9)
    assert reduce(Chain.from_text(chain.text), cycle_of(chain, lambda s, ma: 0.5)) == reading


def test_an_unstated_term_is_flagged_and_an_explicit_zero_is_not(chain_of):
    bare = chain_of()
    reading = reduce(bare, cycle_of(bare, sprt(100)))
    unstated = {name for name, u_mk in reading.budget.items() if u_mk is None}
    assert unstated == {"instrument", "self_heating", "drift", "immersion"}
    assert reading.flags == "budget-incomplete"

    stated = chain_of(
        certificate={"u_drift_mk": 0},
        instrument={"bridge": {"u_ppm": 0, "u_current_ratio_percent": 0}},
        channel={"sprt": {"u_immersion_mk": 0}},
    )
    assert reduce(stated, cycle_of(stated, sprt(100))).flags == ""


def test_single_samples_need_their_noise_stated(chain_of):
    bare, stated = chain_of(), chain_of(channel={"sprt": {"u_noise_ohm": 1e-5}})
    assert reduce(bare, cycle_of(bare, sprt(100), samples=1)).budget["noise"] is None
    # R = X1a + X1b - X2, and the noise in ohms at sqrt(2) mA is smaller by that factor.
    reading = reduce(stated, cycle_of(stated, sprt(100), samples=1))
    assert reading.u_noise_ohm == pytest.approx(1e-5 * 2.5**0.5)


def test_an_uncalibrated_channel_gives_resistance_at_zero_power(chain_of):
    chain = chain_of(channel={"sprt": {"thermometer": None}})
    reading = reduce(chain, cycle_of(chain, sprt(100)))
    assert (reading.ok, reading.flags, reading.t90_c) == (True, "uncalibrated", None)
    assert reading.r_ohm == pytest.approx(truth.r_ohm(100), abs=1e-9)
    assert reading.budget == {"instrument": None, "self_heating": None, "immersion": None}


def test_far_outside_the_span_there_is_no_temperature(chain_of):
    chain = chain_of()
    assert "extrapolated" in reduce(chain, cycle_of(chain, sprt(430))).flags
    far = reduce(chain, cycle_of(chain, sprt(500)))
    assert (far.status, far.t90_c, far.u_mk, far.budget) == ("out-of-range", None, None, {})


@pytest.mark.parametrize(
    "channel",
    [{}, {"thermometer": None}, {"currents_ma": [1], "self_heating_mk_per_ma2": 1.4}],
    ids=["two currents", "uncalibrated", "one current"],
)
@pytest.mark.parametrize("samples", [1, 2, 5])
def test_many_cycles_at_once_agree_with_single_ones_to_the_bit(chain_of, channel, samples):
    chain, dice = chain_of(channel={"sprt": channel}), random.Random(samples)

    def shown(t90_c):
        exact = sprt(t90_c, dice.gauss(0, 1e-5))
        return lambda s, ma: exact(s, ma) + dice.gauss(0, 1e-4 if dice.random() < 0.03 else 1e-7)

    places_c = (-5, 0.01, 100, 419.527, 430, 500)
    cycles = [cycle_of(chain, shown(t90_c), samples) for t90_c in places_c * 20]
    raw = np.array([cycle.samples for cycle in cycles])
    together = reduce_many(chain, np.full(len(cycles), START_S), raw, [0.0] * len(cycles))
    assert together == [reduce(chain, cycle) for cycle in cycles]


@pytest.mark.parametrize("dof", [1, 1.5, 2, 3, 4.7, 10, 50, 1e6])
def test_the_coverage_factor_is_students_t(dof):
    assert coverage_factor(dof) == pytest.approx(stats.t.ppf(stats.norm.cdf(2), dof), rel=1e-3)


def test_without_any_stated_term_there_is_no_uncertainty(chain_of):
    chain = chain_of("pt100", certificate={"u_calibration_mk": None})
    chain = replace(chain, excitations=(Excitation(current_ma=1.0),))
    reading = reduce(chain, cycle_of(chain, lambda s, ma: 138.5055, samples=1))
    assert set(reading.budget.values()) == {None}
    assert (reading.t90_c, reading.u_mk, reading.k) == (pytest.approx(100), None, None)
    assert "100.000000 °C" in plain_line(reading_payload("lab1", reading))
