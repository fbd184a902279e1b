"""`self_heating_every_s`: when the second current is taken, and what the readings are worth."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from daq.acquisition.timebase import Timebase
from drivers.base import Fault
from tests.acquisition.bench import PACE, Bench
from tests.acquisition.test_supervision import REAL_PACE, drifting_oil, more, supervised
from tests.support import stations
from tests.support.processes import until

NOISE = {"noise_ohm": 5e-6, "step": 1e-7}  # the starter lab's


def steady(time_s):
    return 50, 1.4


def moved(at_s, by_k, mk_per_ma2):
    return lambda s: (50 + 1e-5 * s + by_k * (s > at_s), mk_per_ma2 if s > at_s else 1.4)


def trusted(taken):
    doubts = {"unsteady", "self-heating-stale"}
    return [t for t in taken if t.reading.ok and doubts.isdisjoint(t.reading.flags.split(","))]


async def test_the_starters_bridge_gives_six_times_as_many_readings(tmp_path):
    counts = []
    lab = drifting_oil(5) | {"instrument": {"bridge": {"noise_ohm": 5e-6}}}
    for pace in (REAL_PACE, PACE):
        station = {"channel": {"sprt": pace}, "instrument": {"bridge": {"cycle_s": None}}}
        async with supervised(tmp_path, "bridge", lab, **station) as run:
            await until(lambda run=run: run.clock.now_s > 2000)
        counts.append(sum(r.time_s - run.clock.utc_at_zero_s < 1800 for r in run.readings))
    assert counts[1] >= 6 * counts[0] > 0


@pytest.mark.parametrize("mk_per_h", [0, 3, 360])
@pytest.mark.parametrize(
    "channel", [{}, {"thermometer": None, "samples": 2, "interval_s": 60}], ids=["sprt", "bare"]
)
async def test_a_drifting_sprt_takes_both_currents_only_when_due(tmp_path, mk_per_h, channel):
    bench = Bench(tmp_path, lambda s: (50 + mk_per_h * s / 3.6e6, 1.4), channel=channel)
    taken = await bench.run(2000)
    first_s, second_s = (t.cycle.start_s for t in taken if t.two_currents)
    assert 1800 <= second_s - first_s < 1860
    assert trusted(taken) == taken
    assert max(abs(t.error_uk) for t in taken) < 1
    assert {t.reading.current_ma for t in taken} == {0}


async def test_a_display_that_steps_is_not_taken_for_a_move(tmp_path):
    taken = await Bench(tmp_path, lambda s: (50 + 1e-6 * s, 1.4), step=1e-7).run(1700)
    assert sum(t.two_currents for t in taken) == 1


@pytest.mark.parametrize(
    ("by_k", "mk_per_ma2"), [(0, 1.43), (0, 2.5), (-0.001, 2.5), (0.003, 0.9), (150, 2.5)]
)
async def test_wherever_a_move_falls_no_reading_is_20_uk_out_unflagged(tmp_path, by_k, mk_per_ma2):
    # In a one-current block, between two, and in each part of the two-current cycle at 300 s.
    for at_s in (200, 204, 208, 304, 325, 344, 365, 388, 394):
        place = moved(at_s, by_k, mk_per_ma2)
        taken = await Bench(tmp_path, place, channel={"self_heating_every_s": 300}).run(at_s + 330)
        good = trusted(taken)
        assert max(abs(t.error_uk) for t in good) < 20, at_s
        assert len(taken) - len(good) <= 1
        assert not taken[-1].two_currents
        assert taken[-1].reading.self_heating_mk == pytest.approx(mk_per_ma2, abs=0.002)


async def test_a_thermometer_that_returns_to_the_same_resistance_is_measured_again(tmp_path):
    def place(s):
        return (50, 1.4) if s < 300 else (48, 6) if s < 320 else (50 - 0.0006, 2)

    taken = await Bench(tmp_path, place).run(700)
    assert max(abs(t.error_uk) for t in trusted(taken) if t.time_s > 420) < 20


async def test_a_disturbance_of_the_second_current_alone_is_not_handed_on(tmp_path):
    def place(s):
        return 50 + 0.001 * (330 < s < 360), 1.4

    taken = await Bench(tmp_path, place, channel={"self_heating_every_s": 300}).run(700)
    assert max(abs(t.error_uk) for t in taken if not t.two_currents) < 1


async def test_a_slow_drift_is_followed_before_its_self_heating_matters(tmp_path):
    # As in oil that thins: 1 % less for each kelvin.
    def place(s):
        return 20 + 2e-4 * s, 6 * (1 - 2e-6 * s)

    taken = await Bench(tmp_path, place).run(1800)
    assert max(abs(t.error_uk) for t in trusted(taken)) < 20 < 6000 * 2e-6 * 1800
    assert len(trusted(taken)) == len(taken) > 100


async def test_a_recalescence_is_seen_in_quick_readings_whose_u_covers_it(tmp_path):
    def freeze(s):
        if s < 1000:
            return 420.7 - max(s - 200, 0) * 1.66e-3, 1.4
        return 419.527 - 0.155 * math.exp((1000 - s) / 60), 1.1

    taken = await Bench(tmp_path, freeze, **NOISE).run(1700)
    rising = [t for t in taken if 900 < t.time_s < 1120]
    assert max(b.time_s - a.time_s for a, b in pairwise(rising)) < 11 < len(rising)
    assert all("self-heating-stale" in t.reading.flags for t in rising)
    assert all(t.reading.budget["self_heating_shared"] > 1.3 for t in rising)
    assert trusted(taken[-10:]) == taken[-10:]
    assert taken[-1].reading.self_heating_mk == pytest.approx(1.1, abs=0.1)


async def test_in_a_bath_that_wanders_no_self_heating_is_shared(tmp_path):
    def bath(s):
        return 50 + 0.002 * (math.sin(s / 23) + math.sin(s / 67)), 1.4

    taken = await Bench(tmp_path, bath, **NOISE).run(3000)
    assert max(abs(t.error_uk) for t in taken if t.two_currents) > 1000  # which would be handed on
    assert sum(not t.two_currents for t in taken) <= 2


async def test_after_a_fault_or_a_visit_both_currents_are_taken(tmp_path):
    bench = Bench(tmp_path, steady)
    await bench.run(150)
    bench.sequencer.forget_self_heating("sprt")
    assert (await bench.run(151 + 10))[-1].two_currents
    await bench.run(300)

    async def fail():
        del bench.verify
        raise Fault("overload", "an open input", in_step=True)

    bench.verify = fail
    fault, again, next_one = (await bench.run(bench.now_s + 105))[-3:]
    assert (fault.reading.status, again.two_currents) == ("overload", True)
    assert not next_one.two_currents


async def test_after_a_suspension_between_readings_both_currents_are_taken(tmp_path, monkeypatch):
    # The move, while nothing runs, leaves the resistance at the first current as it was.
    bench = Bench(tmp_path, lambda s: (50, 1.4) if s < 300 else (50 - 0.0006, 2))
    await bench.run(200)
    bench.now_s = 400
    monkeypatch.setattr(Timebase, "suspensions", lambda _: 1)
    taken = await bench.run(700)
    assert max(abs(t.error_uk) for t in taken) < 20
    assert not taken[-1].two_currents


async def test_a_visit_declared_within_a_two_current_cycle_is_not_forgotten(tmp_path):
    def place(s):
        # The move, after the second current, leaves the resistance at the first as it was.
        if 370 < s < 390:
            bench.sequencer.forget_self_heating("sprt")
        return (50, 1.4) if s < 370 else (50 - 0.0006, 2)

    bench = Bench(tmp_path, place, channel={"self_heating_every_s": 300})
    taken = await bench.run(680)
    assert max(abs(t.error_uk) for t in taken if t.time_s > 400) < 20
    assert not taken[-1].two_currents


async def test_channels_on_one_instrument_each_keep_their_own_self_heating(tmp_path):
    inputs = {"1": "sprt", "2": "pt100"}
    microk = {"driver": "isotech-microk", "inputs": inputs, "sample_s": 0.2}
    lab = {
        "instrument": {"meter": microk},
        "thermometer": {"pt100": {"self_heating_mk_per_ma2": 9}},
    }
    common = {"instrument": "meter", "samples": 3, "settle_s": 1, "self_heating_every_s": 1800}
    channels = {
        "pt100": common | {"input": 2, "max_c": 60, "currents_ma": [0.5, 0.707]},
        "sprt": common | {"input": 1, "thermometer": "sprt.toml"},
    }
    keys = {"meter": {"driver": "isotech-microk", "resistor": "rs"}}
    station = {"channel": channels, "instrument": keys, "resistor": {"rs": {"ohm": 100}}}
    async with supervised(tmp_path, "meter", lab, **station) as run:
        await more(run, 12)
    assert [len(cycle.samples) for cycle in run.cycles[:12]] == [9, 9] + [3] * 10
    for reading in run.readings:
        true_c = {"sprt": 419.527486, "pt100": 50}[reading.channel]
        assert reading.t90_c == pytest.approx(true_c, abs=2e-5)


async def coverage(folder, runs, channel=None):
    """How often k u covers the error of one reading, and that of the mean of all in a run."""
    # The bench has no other errors than noise, so no other term is stated.
    ratios = {"subrange": "TPW-Zn", "w": stations.SPRT["range"][0]["w"]}
    exact = {"u_r_tpw_ohm": None, "u_tpw_mk": None, "u_non_uniqueness_mk": 0, "range": [ratios]}
    stations.write(folder / "exact.toml", stations.merged(stations.SPRT, exact))
    bench = Bench(
        folder,
        steady,
        noise_ohm=5e-6,
        channel={"thermometer": "exact.toml", **(channel or {})},
        instrument={"bridge": {"resolution_ratio": 0}},
        resistor={"rs100": {"u_ppm": 0}},
    )
    single, mean = [], []
    for seed in range(runs):
        bench.restart(seed)
        taken = await bench.run(300)
        noise_uk, shared_uk = (
            np.array([t.reading.budget[term] for t in taken]) * 1000
            for term in ("noise", "self_heating_shared")
        )
        errors_uk = np.array([t.error_uk for t in taken])
        single += [abs(t.error_uk) < 1000 * t.reading.k * t.reading.u_mk for t in taken]
        mean_uk = math.hypot(noise_uk.mean() / len(taken) ** 0.5, shared_uk[-1])
        mean.append(abs(errors_uk.mean()) < 2.2 * mean_uk)  # Student's t for a dozen degrees
    return np.mean(single), np.mean(mean)


async def test_the_noise_terms_cover_one_reading_and_a_mean_of_many(tmp_path):
    single, mean = await coverage(tmp_path, runs=40)
    assert 0.9 < single < 0.99
    assert mean > 0.85


@pytest.mark.trial
@pytest.mark.parametrize("channel", [{}, {"currents_ma": [0.707, 1]}, {"currents_ma": [1, 2]}])
async def test_the_noise_terms_cover_in_many_runs(tmp_path, channel):
    single, mean = await coverage(tmp_path, 500, channel)
    print(f"one reading {single:.1%}, the mean of a run {mean:.1%}")
    assert 0.93 < single < 0.98
    assert 0.92 < mean < 0.98


@pytest.mark.trial
async def test_u_covers_through_moves_at_random(tmp_path):
    """Through air and with a lag, to places that are at the same temperature or far from it."""
    dice, ratios = random.Random(1), []
    bench = Bench(tmp_path, steady, **NOISE, instrument={"bridge": {"u_ppm": 0}})
    for seed in range(150):
        at_s, lag_s, heating = dice.uniform(150, 2100), dice.uniform(5, 90), dice.uniform(0.6, 4)
        to_c, dip_k = 50 + dice.choice([0, 0.002, 0.3, 100]), dice.choice([0, 0.05, 10])

        def place(s, at_s=at_s, lag_s=lag_s, heating=heating, to_c=to_c, dip_k=dip_k):
            if s < at_s:
                return 50, 1.4
            return to_c + (50 - dip_k - to_c) * math.exp((at_s - s) / lag_s), heating

        bench.place = place
        bench.restart(seed)
        for t in trusted(await bench.run(at_s + 1500)):
            if not t.two_currents and t.time_s > at_s + 10:
                terms = (
                    t.reading.budget[n] for n in ("noise", "self_heating_shared", "resolution")
                )
                ratios.append(abs(t.error_uk) / 1000 / (2 * math.hypot(*terms)))
    print(f"{np.mean(np.array(ratios) < 1):.1%} of {len(ratios)}, at worst {max(ratios):.1f} U")
    assert np.mean(np.array(ratios) < 1) > 0.93
    assert max(ratios) < 3
