import json
import math

import numpy as np
import pytest

from daq.errors import InputError
from daq.records import utc_text
from daq.settings.bath import Bath
from daq.settings.toml import validate
from tests.monitors.bath.night import T0, Night, Unit, failing, feed, points, replay, steps

FOUR = {name: Unit() for name in "abcd"}


def log(events):
    return [(event.kind.removeprefix("bath-"), round(event.time_s - T0)) for event in events]


def set_points(events):
    return [round(point["t90_c"], 2) for point in points(events)]


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


def test_the_statistics_are_those_of_the_readings_in_the_window():
    night = Night(lambda s: 419.527 + 5e-6 * s, turn_s=0.5, noise_mk=0.3)
    readings, monitor = list(night.readings(2000.4)), night.monitor()
    feed(monitor, readings)
    s, t = np.array([(r.time_s - T0, r.t90_c) for r in readings if r.t90_c]).T
    s, t = s[s >= 1400], t[s >= 1400]
    view = monitor.view()
    assert view["t90_c"] == pytest.approx(t.mean(), abs=1e-10)
    assert view["std_mk"] == pytest.approx(1000 * t.std(ddof=1))
    assert view["range_mk"] == pytest.approx(1000 * np.ptp(t))
    assert view["drift_mk_per_min"] == pytest.approx(60_000 * np.polyfit(s, t, 1)[0])
    assert view["drift_mk"] == pytest.approx(10 * view["drift_mk_per_min"])


def test_stable_takes_a_full_window_and_then_the_soak():
    night = Night(steps(20))
    monitor, seen, keys = night.monitor(), {}, set()
    keys.add(tuple(through_json(monitor.view())))
    for reading in night.readings(1300):
        monitor.feed(reading)
        view = through_json(monitor.view())
        seen.setdefault(view["state"], reading.time_s - T0)
        keys.add(tuple(view))
    assert seen == {"filling": 0, "soaking": 620, "stable": 1220}
    assert len(keys) == 1
    assert (view["stable"], view["captured"], view["points"]) == (True, True, 1)


@pytest.mark.parametrize(
    ("t90_c", "limit", "exceeded"),
    [
        (lambda s: 20 + 0.011 * s / 600, {}, "drift_mk"),
        (lambda s: 20 + 0.015 * math.sin(s / 5), {}, "std_mk"),
        (lambda s: 20 + 0.002 * math.sin(s / 5), {"max_range_mk": 3}, "range_mk"),
    ],
)
def test_each_limit_alone_withholds_the_point(t90_c, limit, exceeded):
    night = Night(t90_c)
    monitor = night.monitor(**limit)
    assert feed(monitor, night.readings(4000)) == []
    assert (monitor.view()["state"], monitor.view()["exceeded"]) == ("settling", [exceeded])


def test_references_are_compared_at_the_same_time():
    night = Night(lambda s: 20 + 1e-5 * s, references=("p", "q"), turn_s=60, offsets_mk={"q": 6})
    monitor = night.monitor(max_difference_mk=5)
    assert feed(monitor, night.readings(5000)) == []
    assert monitor.view()["difference_mk"] == pytest.approx(6)
    assert monitor.view()["exceeded"] == ["difference_mk"]


def test_a_bath_on_the_edge_of_its_limit_does_not_chatter():
    def t90_c(s):
        std_mk = 5 if s < 1500 else 10 + 2 * math.sin(s / 500)
        return 20 + std_mk / 1000 * 2**0.5 * math.sin(s / 5)

    night = Night(t90_c)
    assert log(feed(night.monitor(), night.readings(15_000))) == [("stable", 1220), ("point", 1220)]
    assert len(feed(night.monitor(hysteresis_percent=0), night.readings(15_000))) > 5


def test_silence_is_not_stable_with_ticks_or_without():
    night = Night(steps(20))
    live, stored = night.monitor(), night.monitor()
    events = feed(live, night.readings(1500))
    for s in range(1500, 2000):
        events += live.tick(T0 + s, T0 + s)
    assert [live.view()[key] for key in ("state", "stable", "t90_c")] == ["no-data", False, None]
    events += feed(live, night.readings(4000, 2000))
    assert log(events) == [("stable", 1220), ("point", 1220), ("unstable", 1620), ("stable", 3220)]
    assert feed(stored, [*night.readings(1500), *night.readings(4000, 2000)]) == events


def test_a_few_faults_are_passed_over_and_many_are_a_gap():
    night = Night(steps(20))
    few = feed(night.monitor(), failing(night.readings(2500), "ref", 900, 1000))
    many = feed(night.monitor(), failing(night.readings(2500), "ref", 900, 1100))
    strict = feed(night.monitor(max_gap_s=30), failing(night.readings(2500), "ref", 900, 1000))
    assert [log(events)[0][1] for events in (few, many, strict)] == [1220, 2320, 2220]


def test_one_dead_reference_of_two_is_missing_data():
    night = Night(steps(20), references=("p", "q"))
    assert feed(night.monitor(), failing(night.readings(4000), "q", 700)) == []


@pytest.mark.parametrize("turn_s", [1, 20, 100])
def test_two_keys_give_one_point_for_each_set_point_at_any_pace(turn_s):
    night = Night(steps(0, 50, 0, dwell_s=5400), FOUR, turn_s=turn_s, noise_mk=0.5)
    found = night.points(3 * 5400)
    assert [round(point["t90_c"], 2) for point in found] == [0, 50, 0]
    assert [point["number"] for point in found] == [1, 2, 3]
    assert {unit["status"] for point in found for unit in point["units"]} == {"ok"}


@pytest.mark.parametrize(("away_s", "expected"), [(200, [20]), (1500, [20, 20])])
def test_a_disturbance_gives_no_second_point_but_a_return_does(away_s, expected):
    night = Night(lambda s: 21 + s / 1000 if 2000 < s < 2000 + away_s else 20)
    events = feed(night.monitor(), night.readings(6000))
    assert set_points(events) == expected
    assert [kind for kind, _ in log(events)].count("stable") == 2


def test_a_restart_at_any_moment_changes_nothing():
    night = Night(steps(0, 50, dwell_s=4000), FOUR, ("p", "q"), turn_s=25, noise_mk=1)
    readings = list(failing(night.readings(9000), "c", 0, 1500))
    monitor, events = night.monitor(), []
    for reading in readings:
        events += monitor.feed(reading)
        snapshot, monitor = through_json(monitor.snapshot()), night.monitor()
        monitor.restore(snapshot)
    assert len(points(events)) == 2
    assert through_json(events_of(events)) == events_of(feed(night.monitor(), readings))


def events_of(events):
    return [list(event) for event in events]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, []), ({"window_s": 300.0}, []), ({"serials": {"dut": "next"}}, [20])],
)
def test_after_hours_switched_off_only_a_new_unit_gets_another_point(changes, expected):
    night = Night(steps(20))
    before, after = night.monitor(), night.monitor(**changes)
    feed(before, night.readings(2000))
    after.restore(through_json(before.snapshot()))
    events = feed(after, night.readings(33_000, 30_000))
    assert set_points(events) == expected
    assert [kind for kind, _ in log(events)][:2] == ["unstable", "stable"]


def test_a_dead_unit_costs_the_others_nothing():
    night = Night(steps(0, 50, 100, dwell_s=2200), FOUR)
    events = replay(night.monitor(), failing(night.readings(6600), "b"))
    assert set_points(events) == [0, 50, 100]
    for point in points(events):
        assert [unit["status"] for unit in point["units"]] == ["ok", "no-data", "ok", "ok"]
    assert events[1].message == "Bath oil gave a point at 0.0000 °C, without b."


def test_a_unit_that_comes_back_soon_is_waited_for():
    night = Night(steps(20), FOUR)
    (point,) = points(feed(night.monitor(), failing(night.readings(4000), "b", 0, 1500)))
    assert [unit["readings"] for unit in point["units"]] == [24] * 4


def test_a_unit_that_dies_in_the_window_keeps_what_it_gave():
    night = Night(steps(20), FOUR)
    (point,) = points(feed(night.monitor(), failing(night.readings(4000), "b", 900)))
    assert [unit["status"] for unit in point["units"]] == ["ok"] * 4
    assert ["gaps" in unit["flags"] for unit in point["units"]] == [False, True, False, False]


def test_readings_that_arrive_late_give_the_same_point():
    night = Night(lambda s: 20 + 1e-5 * s, turn_s=1)
    late = sorted(night.readings(2000), key=lambda r: r.time_s + 90 * (r.channel == "dut"))
    (point,) = points(feed(night.monitor(), late))
    assert point["units"][0]["nominal_error_mk"] == pytest.approx(0, abs=1e-4)
    assert "gaps" not in point["units"][0]["flags"]


def test_a_step_of_the_clock_moves_the_stamps_and_nothing_else():
    night = Night(steps(20))
    readings = [
        r._replace(time_s=r.time_s - 3600, clock_steps_s=-3600.0) if r.time_s > T0 + 300 else r
        for r in night.readings(2000)
    ]
    events = feed(night.monitor(), readings)
    assert log(events) == [("stable", 1220 - 3600), ("point", 1220 - 3600)]
    assert events[1].data["end"] == utc_text(T0 + 1220 - 3600)


def test_a_new_calibration_of_the_reference_starts_a_new_window():
    night = Night(steps(20))
    readings = [
        r._replace(calibration="1@b") if r.t90_c and r.time_s >= T0 + 1000 else r
        for r in night.readings(3000)
    ]
    assert log(feed(night.monitor(), readings))[0] == ("stable", 2220)


def test_the_snapshot_grows_with_neither_the_run_nor_the_rate():
    def numbers(turn_s, end_s):
        night = Night(steps(20), turn_s=turn_s)
        feed(monitor := night.monitor(), night.readings(end_s))
        snapshot = monitor.snapshot()
        tracks = [each[key] for each in snapshot["sensors"].values() for key in ("celsius", "ohms")]
        history = sum(len(part) for track in tracks for part in track.pop("earlier"))
        return json.dumps(snapshot).count(","), history

    rest, history = numbers(5, 4000)
    assert (rest, history) == numbers(5, 40_000) == numbers(0.25, 4000)
    assert rest < 1000
    assert history == 2 * 4 * 30 * 3  # two sensors, four windows of 30 bins, three numbers a bin


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"units": ["ref"]}, "'ref' is named twice"),
        ({"max_difference_mk": 1}, "needs two references"),
        ({"u_uniformity_mk_per_k": 0.05}, "needs u_uniformity_mk"),
        ({"range_c": [90, 5]}, "the lowest temperature and then the highest"),
        ({"range_c": [90]}, "range_c"),
        ({"soak": 5}, "did you mean 'soak_s'"),
    ],
)
def test_bad_tables_name_their_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        validate(Bath, {"references": ["ref"], **table}, "lab.toml", "bath.oil")


@pytest.mark.parametrize("seed", range(4))
def test_a_disorderly_record_gives_strict_json_and_orderly_events(seed):
    rng = np.random.default_rng(seed)
    night = Night(steps(20, 30, 20, dwell_s=1500), references=("p", "q"), noise_mk=2, seed=seed)
    monitor, events, back_s = night.monitor(window_s=100.0, soak_s=20.0), [], 0.0
    for reading in night.readings(4500):
        back_s += rng.choice([0, 40, -400, 5000], p=[0.991, 0.003, 0.003, 0.003])
        mishap = rng.choice([{}, {"status": "overload"}, {"budget": {}}], p=[0.9, 0.05, 0.05])
        reading = reading._replace(time_s=reading.time_s - back_s, **mishap)
        events += feed(monitor, [reading] * rng.integers(3))
        if rng.random() < 0.1:
            through_json([monitor.view(), monitor.snapshot()])
    kinds = [kind for kind, _ in log(events) if kind.endswith("stable")]
    assert kinds == (["stable", "unstable"] * len(kinds))[: len(kinds)]
    assert kinds
    for point in through_json(points(events)):
        assert abs(point["units"][0]["nominal_error_mk"] or 0) < 15
