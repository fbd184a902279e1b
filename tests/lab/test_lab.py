"""The lab's physics against closed forms, seen through a Pt100 whose curve is a parabola."""

import math

import numpy as np
import pytest
from pytest import approx

from daq.errors import InputError
from daq.lab.lab import Lab
from drivers.simulated.clock import FastClock
from tests.support.stations import PT100, merged, write

WATER_C = 0.01 - 0.25 * 0.73e-3
BASE = {
    "bath": {"cold": {"set_points_c": [0.002]}, "oil": {"set_points_c": [100]}},
    "cell": {"water": {"fixed_point": "TPW", "depth_m": 0.25}},
    "thermometer": {
        "a": {"file": "pt100.toml", "place": "oil"},
        "b": {"file": "pt100.toml", "place": "water"},
    },
    "instrument": {"bridge": {"driver": "asl-f18", "inputs": {"1": "a"}}},
}


class Bench:
    def __init__(self, folder, current_ma=0, **changes):
        write(folder / "pt100.toml", PT100 | {"current_ma": current_ma, "valid_c": [-50, 500]})
        self.clock = FastClock()
        self.clock.now_s = 5000  # the lab's time must start from here
        self.lab = Lab(write(folder / "lab.toml", merged(BASE, changes)), self.clock)
        self.loads = {**self.lab.sensors, "input": self.lab.simulators["bridge"].inputs[1]}
        self.loads["input"].carry(0.0)  # the bridge wakes up with 1 mA

    def t90_c(self, time_s, name="a"):
        self.clock.now_s = 5000 + time_s
        w, a, b = self.loads[name].resistance_ohm() / 100, PT100["a"], PT100["b"]
        return math.inf if math.isinf(w) else (math.sqrt(a * a + 4 * b * (w - 1)) - a) / (2 * b)

    def record_mk(self, times_s, name="a"):
        return 1000 * np.array([self.t90_c(time_s, name) for time_s in times_s])


def moves(*stops):
    return [{"at_s": at_s, "place": place} for at_s, place in stops]


def test_without_a_lag_a_move_takes_no_time(tmp_path):
    bench = Bench(tmp_path, thermometer={"a": {"moves": moves((90, "cold"), (60, "water"))}})
    assert [bench.t90_c(s) for s in (0, 59.9, 60, 90)] == approx([100, 100, WATER_C, 0.002])


def test_pre_cooling_follows_newtons_law_from_place_to_place(tmp_path):
    itinerary = moves((100, "air"), (130, "cold"), (330, "water"))
    bench = Bench(
        tmp_path,
        thermometer={"a": {"lag_s": 10, "moves": itinerary}},
        cell={"water": {"lag_s": 50}},
    )
    after_air_c = 23 + 77 * math.exp(-30 / 130)
    after_cold_c = 0.002 + (after_air_c - 0.002) * math.exp(-200 / 10)
    expected_c = {
        400: WATER_C + (after_cold_c - WATER_C) * math.exp(-70 / 60),
        100: 100,
        130: after_air_c,
        150: 0.002 + (after_air_c - 0.002) * math.exp(-2),
        330: after_cold_c,
        9000: WATER_C,
    }
    assert {s: bench.t90_c(s) for s in expected_c} == approx(expected_c, abs=1e-9)


def test_a_thermometer_trails_a_ramp_by_its_lag(tmp_path):
    bench = Bench(tmp_path, thermometer={"a": {"lag_s": 36}}, bath={"oil": {"drift_mk_per_h": 500}})
    assert bench.t90_c(3600) == approx(100.495, abs=1e-9)


def test_a_lag_smooths_a_baths_swings_as_a_first_order_filter(tmp_path):
    oil = {"stability_mk": 10, "response_s": 120}
    bench = Bench(tmp_path, thermometer={"a": {"lag_s": 15}}, bath={"oil": oil})
    times_s, expected_mk = np.arange(0, 900, 37), 100_000
    for rate in (1.0, 2.3, 5.9):
        wave = np.exp(1j * (times_s * rate / 120 + rate)) / (1 + 15j * rate / 120)
        expected_mk += 10 * wave.imag / math.sqrt(1.5)
    assert bench.record_mk(times_s) == approx(expected_mk, abs=1e-4)


@pytest.mark.parametrize(
    ("point", "t90_c", "head_mk_per_m"), [("Sn", 231.928, 2.2), ("Zn", 419.527, 2.7)]
)
def test_a_freeze_has_its_head_and_falls_as_one_over_f(tmp_path, point, t90_c, head_mk_per_m):
    run = {"ramp_s": 100, "melt_s": 490, "freeze_s": 40_000, "supercool_k": 0.2}  # from 1000 s
    cell = {"fixed_point": point, "depth_m": 0.2, "impurity_mk": 0.3, "run": run}
    bench = Bench(tmp_path, cell={"metal": cell}, thermometer={"a": {"place": "metal"}})
    liquid = np.array([0.8, 0.5, 0.25])
    offsets_mk = bench.record_mk(1000 + 40_000 * (1 - liquid)) - 1000 * t90_c
    assert offsets_mk == approx(0.2 * head_mk_per_m - 0.3 / liquid, abs=1e-6)


def test_a_lab_may_have_air_of_its_own(tmp_path):
    air = {"air": {"set_points_c": [19]}}
    bench = Bench(tmp_path, bath=air, thermometer={"a": {"moves": moves((1, "air"))}})
    assert bench.t90_c(1) == approx(19)


@pytest.mark.parametrize("certificate_ma", [0, 1])
def test_a_places_self_heating_adds_to_the_thermometers(tmp_path, certificate_ma):
    own = {"self_heating_mk_per_ma2": 1.2, "time_constant_s": 4, "moves": moves((500, "water"))}
    water = {"water": {"self_heating_mk_per_ma2": 0.5}}
    bench = Bench(tmp_path, certificate_ma, thermometer={"a": own}, cell=water)
    bench.loads["a"].carry(2.0)
    rises_mk = bench.record_mk([4, 499, 500]) - [100_000, 100_000, 1000 * WATER_C]
    assert rises_mk + 1.2 * certificate_ma == approx([4.8 * (1 - 1 / math.e), 4.8, 6.8], abs=1e-6)


def test_thermometers_take_turns_on_an_input_and_only_one_carries_its_current(tmp_path):
    swaps = [{"at_s": 70, "thermometer": "b"}, {"at_s": 60}, {"at_s": 99, "thermometer": "a"}]
    heated = {name: {"self_heating_mk_per_ma2": 2} for name in "ab"}
    bench = Bench(tmp_path, thermometer=heated, instrument={"bridge": {"swaps": swaps}})
    bench.loads["input"].carry(1.0)
    seen = [[bench.t90_c(s, name) for name in ("input", "a", "b")] for s in (59, 60, 70, 99)]
    assert np.array(seen) == approx(
        np.array(
            [
                [100.002, 100.002, WATER_C],
                [math.inf, 100, WATER_C],
                [WATER_C + 0.002, 100, WATER_C + 0.002],
                [100.002, 100.002, WATER_C],
            ]
        ),
        abs=1e-9,
    )


def test_wander_has_the_stated_size_and_correlation_time(tmp_path):
    records = []
    for seed in range(8):
        keys = {"a": {"wander_mk": 0.2, "wander_s": 600}}
        bench = Bench(tmp_path, seed=seed, thermometer=keys)
        records.append(bench.record_mk(np.arange(600) * 300) - 100_000)
    x = np.array(records) / 0.2
    covariances = [np.mean(x[:, : 600 - steps] * x[:, steps:]) for steps in (0, 1, 2, 4, 10)]
    # 2,400 correlation times give each a standard deviation of about 0.03.
    assert covariances == approx(np.exp([0, -0.5, -1, -2, -5]), abs=0.08)
    assert np.mean(abs(x) < 1) == approx(0.683, abs=0.03)


def test_wander_is_seeded_and_that_of_a_place_is_shared(tmp_path):
    def records(seed, times_s, **changes):
        bench = Bench(tmp_path, seed=seed, **merged({"thermometer": both}, changes))
        return [list(bench.record_mk(times_s, name)) for name in "ab"]

    both = {name: {"place": "oil"} for name in "ab"}
    own = {name: {"wander_mk": 1} for name in "ab"}
    a, b = records(1, [10, 500, 900], thermometer=own)
    assert a != approx(b, abs=0.01)
    assert records(1, [900], thermometer=own) == [a[2:], b[2:]]
    assert records(2, [10, 500, 900], thermometer=own)[0] != approx(a, abs=0.01)
    a, b = records(1, [10, 500, 900], bath={"oil": {"wander_mk": 1}})
    assert a == b != approx([100_000] * 3, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"instrument": {"bridge": {"swaps": [{"at_s": 1, "input": 2}]}}}, "swaps: input 2 is not"),
        ({"instrument": {"bridge": {"swaps": [{"at_s": 1, "thermometer": "c"}]}}}, "no 'c'"),
        ({"thermometer": {"a": {"moves": moves((1, "aire"))}}}, "thermometer.a: .*'air'"),
        ({"thermometer": {"a": {"lag_s": -1}}}, "thermometer.a.lag_s"),
        ({"cell": {"water": {"wander_s": 0}}}, "cell.water.wander_s"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"lab.toml.*{cause}"):
        Bench(tmp_path, **changes)
