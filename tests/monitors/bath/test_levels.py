"""A level that gives no point says why, once."""

import json
import math

import pytest

from tests.monitors.bath.night import T0, Night, failing, feed, points, replay, steps


def missed(events):
    return [event for event in events if event.kind == "bath-level-missed"]


def reasons(events):
    return [(round(event.data["t90_c"]), event.data["reason"]) for event in missed(events)]


def cycling(t90_c, amplitude_mk, period_s):
    return lambda s: t90_c(s) + amplitude_mk / 1000 * math.sin(2 * math.pi * s / period_s)


@pytest.mark.parametrize("amplitude_mk", [20, 400])
def test_each_level_of_a_cycling_bath_names_the_limit_and_the_excess(amplitude_mk):
    night = Night(cycling(steps(10, 40, 70), amplitude_mk, 67))
    events = replay(night.monitor(max_drift_mk=200.0), night.readings(3 * 3600))
    assert reasons(events) == [(10, "limits"), (40, "limits"), (70, "limits")]
    for event in events:
        std_mk = event.data["exceeded"]["std_mk"]
        assert std_mk == pytest.approx(amplitude_mk / 2**0.5, rel=0.03)
        assert f"{std_mk - 10:.0f}"[0] in event.message
        assert "mK over max_std_mk = 10." in event.message
        assert 2400 < event.data["duration_s"] < 3700


def test_a_miss_is_told_when_the_level_is_left():
    night = Night(steps(10, 40, dwell_s=900))
    (event,) = feed(night.monitor(), night.readings(1000))
    assert (event.source, event.time_s - T0) == ("bath/oil", pytest.approx(900, abs=20))
    assert event.message == (
        "Bath oil gave no point at 10.000 °C, where it was for 900 s from 2027-01-15T08:00:00Z: "
        "the soak lasted 280 s of soak_s = 600, and a point takes at least 1200 s with its window."
    )


@pytest.mark.parametrize("dwell_s", [600, 900, 1400])
def test_a_programme_that_moves_on_too_soon_is_not_blamed_on_its_way_out(dwell_s):
    night = Night(steps(10, 40, 70, 100, dwell_s=dwell_s, lag_s=40))
    events = replay(night.monitor(), night.readings(4 * dwell_s))
    assert reasons(events)[-3:] == [(40, "too-short"), (70, "too-short"), (100, "too-short")]


def test_levels_that_gave_their_points_say_nothing_more():
    night = Night(steps(10, 40, 10), noise_mk=2)
    events = replay(night.monitor(), night.readings(3 * 3600))
    assert (len(points(events)), missed(events)) == (3, [])


@pytest.mark.parametrize("mk_per_window", [15, 60, 150, 250, 5000])
def test_a_ramp_gives_one_event_however_long(mk_per_window):
    night = Night(lambda s: 20 + mk_per_window / 1000 * s / 600, turn_s=30, noise_mk=1)
    (event,) = replay(night.monitor(), night.readings(12_000))
    assert event.data["reason"] == ("limits" if mk_per_window < 100 else "no-level")
    assert event.data["exceeded"]["drift_mk"] == pytest.approx(mk_per_window, rel=0.2)


@pytest.mark.parametrize(("amplitude_mk", "period_s"), [(60, 1500), (150, 2000), (500, 5000)])
def test_a_slow_cycle_gives_no_flood(amplitude_mk, period_s):
    night = Night(cycling(steps(20), amplitude_mk, period_s), turn_s=30)
    assert 1 <= len(replay(night.monitor(), night.readings(30_000))) <= 4


def test_a_dead_reference_is_named():
    night = Night(steps(20), references=("p", "q"))
    (event,) = replay(night.monitor(), failing(night.readings(4000), "p"))
    assert (event.data["reason"], event.data["gaps"]) == ("gaps", ["p"])
    assert "the readings of p were missing" in event.message


def test_references_that_disagree_by_more_than_a_step_are_one_level():
    night = Night(steps(20), references=("p", "q"), offsets_mk={"q": 300})
    (event,) = replay(night.monitor(max_difference_mk=25.0), night.readings(4000))
    assert "between references was 300 mK, which is 275 mK over max_difference_mk" in event.message


def test_a_slow_scan_says_how_long_its_window_is():
    night = Night(steps(20), turn_s=200)
    (event,) = replay(night.monitor(), night.readings(2100))
    assert (event.data["reason"], event.data["needed_s"]) == ("too-short", 4 * 400 + 600)


def test_a_level_ends_when_its_readings_stop_for_good():
    night = Night(steps(20))
    monitor = night.monitor()
    feed(monitor, night.readings(900))
    assert monitor.tick(T0 + 1500, T0 + 1500) == []
    assert reasons(monitor.tick(T0 + 2500, T0 + 2500)) == [(20, "too-short")]
    assert monitor.finish() == []


def test_a_restart_at_any_moment_tells_the_same():
    night = Night(cycling(steps(10, 40, dwell_s=1800), 20, 67), turn_s=30)
    monitor, events = night.monitor(), []
    for reading in night.readings(3600):
        events += monitor.feed(reading)
        snapshot, monitor = json.dumps(monitor.snapshot(), allow_nan=False), night.monitor()
        monitor.restore(json.loads(snapshot))
    assert events + monitor.finish() == replay(night.monitor(), night.readings(3600))
    assert events
