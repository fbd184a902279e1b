"""The monitor on single runs, each drawn for one thing that happens in a laboratory."""

import json
from contextlib import suppress

import numpy as np
import pytest

from daq.errors import InputError
from daq.monitors.plateau import CellMonitor, evaluate, evaluate_period
from daq.records import Reading
from tests.monitors.plateau.curves import EPOCH_S, Pen, Run, cell, spread
from tests.monitors.plateau.trial import seconds
from tests.monitors.plateau.zinc import (
    C_K,
    LIQUIDUS_K,
    WR_ZN,
    WR_ZN_PER_K,
    cycle,
    freeze,
    log,
    melt,
)


def results(run, **keys):
    return evaluate(run.readings(), "cell", cell(run.point, **keys))


def monitor(point="Zn", serial="1234", nominal_ohm=None, **keys):
    return CellMonitor("cell", cell(point, **keys), serial=serial, nominal_ohm=nominal_ohm)


def fed(watcher, readings):
    return [event for reading in readings for event in watcher.feed(reading)]


def ended(events):
    return [event.data for event in events if event.kind == "plateau-ended"]


def in_ohms(run, r_tpw_ohm):
    ohms = r_tpw_ohm * (WR_ZN + WR_ZN_PER_K * (run.y - LIQUIDUS_K))
    return [
        Reading("sprt", EPOCH_S + t, r_ohm=r_ohm, current_ma=0.0, u_systematic_ohm=1e-5)
        for t, r_ohm in zip(run.t.tolist(), ohms.tolist(), strict=True)
    ]


def is_the_liquidus(result, within_mk=0.05):
    return result["offset_mk"] == pytest.approx(LIQUIDUS_K * 1000, abs=within_mk)


def test_a_melt_and_a_freeze_give_the_figures_of_their_closed_form():
    run = log(cycle())
    melted, frozen = results(run)
    assert (melted["kind"], frozen["kind"]) == ("melt", "freeze")
    for result, truth in zip((melted, frozen), run.truths, strict=True):
        assert is_the_liquidus(result, 0.02)
        assert result["complete"]
        assert seconds(result["start"]) == pytest.approx(truth.start_s, abs=40)
        assert seconds(result["end"]) == pytest.approx(truth.end_s, abs=90)
        assert result["range_mk"] == pytest.approx(1000 * C_K * (1 / 0.2 - 1 / 0.8), rel=0.15)
        assert result["inverse_f_slope_mk"] == pytest.approx(-1000 * C_K, rel=0.1)
        assert result["inverse_f_liquidus_c"] == pytest.approx(419.527 + LIQUIDUS_K, abs=3e-5)
    f = np.linspace(0.2, 0.8, 601)
    per_f_mk = 1000 * np.polyfit(f, -C_K / f, 1)[0]
    assert melted["slope_mk_per_h"] == pytest.approx(per_f_mk, rel=0.1)
    assert frozen["slope_mk_per_h"] == pytest.approx(-per_f_mk / 2, rel=0.1)
    assert frozen["melt_minus_freeze_mk"] == pytest.approx(0, abs=0.03)
    assert 60 < frozen["supercool_mk"] < 100.2  # the readings may miss the very bottom
    assert melted["end"] < frozen["supercool_start"] <= frozen["nucleation"] <= frozen["start"]


def test_the_maximum_of_a_noisy_freeze_is_not_its_largest_reading():
    run = log(freeze(Pen(2.0)).settle(-3, 400, 900), noise_k=1e-3, pace_s=4.0)
    (result,) = results(run)
    assert run.y[run.t > run.truths[0].start_s].max() > LIQUIDUS_K + 0.002
    assert is_the_liquidus(result, 0.2)


def test_the_view_follows_the_phases_and_warns_before_the_end():
    run, watcher = log(cycle(), pace_s=5.0), monitor()
    keys, phases, warned_s, kinds = list(watcher.view()), [], [], []
    for reading in run.readings():
        kinds += [event.kind for event in watcher.feed(reading)]
        view = watcher.view()
        assert list(view) == keys
        if view["phase"] not in ("settling", "unknown", *phases[-1:]):
            phases.append(view["phase"])
        if view["ending"] and view["phase"] == "freeze":
            warned_s.append(reading.time_s - EPOCH_S)
    assert phases == ["solid", "melt", "molten", "supercool", "recalescence", "freeze", "solid"]
    assert kinds == ["plateau-began", "plateau-ended"] * 2
    truth = run.truths[1]
    assert 0.75 < (warned_s[0] - truth.start_s) / 7200 < 0.97
    assert np.diff(warned_s).max() < 6, "the warning must not chatter"
    assert view["last_kind"] == "freeze"
    json.dumps(view, allow_nan=False)


@pytest.mark.parametrize("trouble", ["cold rod", "early rod", "withdrawn", "gap", "faults"])
def test_trouble_neither_splits_a_freeze_nor_sounds_its_end(trouble):
    run = log(freeze(Pen(2.0)).settle(-3, 400, 900))
    since_s = run.t - run.truths[0].start_s - (150 if trouble == "early rod" else 2000)
    depth_k = {"cold rod": 0.8, "early rod": 6.0, "withdrawn": 390.0}.get(trouble, 0.0)
    sunk = 1 - np.exp(-since_s.clip(0, 120) / 15)
    readings = run._replace(y=run.y - depth_k * sunk * np.exp(-(since_s - 120).clip(0) / 15))
    readings = readings.readings()
    for i in np.flatnonzero((since_s > 0) & (since_s < 2500) & (not depth_k)):
        readings[i] = Reading("sprt", readings[i].time_s, "timeout")
    watcher, events = monitor(), []
    for reading, t in zip(readings, run.t, strict=True):
        events += watcher.feed(reading) if reading.ok or trouble == "faults" else []
        assert t > 5000 or not watcher.view()["ending"]
    (result,) = ended(events + watcher.finish())
    assert is_the_liquidus(result)
    assert result["duration_s"] > 6900


def disturbed(run, after_s, for_s, by_k):
    """As a thermometer with a time constant of 25 s sees a rod or a heater."""
    since_s = run.t - run.truths[0].start_s - after_s
    reached = 1 - np.exp(-since_s.clip(0, for_s) / 25)
    return run._replace(y=run.y + by_k * reached * np.exp(-(since_s - for_s).clip(0) / 25))


@pytest.mark.parametrize("pace_s", [60.0, 120.0])
def test_a_rod_that_a_slow_scan_sees_twice_does_not_end_a_freeze(pace_s):
    run = log(freeze(Pen(2.0), 0.4, rate=0.002).settle(-3, 400, 1500), pace_s=pace_s)
    run.y[len(run.y) // 3 :][:3] -= [0.5, 0.9, 0.01]
    (result,) = results(run)
    assert result["duration_s"] > 6800


@pytest.mark.parametrize("for_s", [240, 600])
def test_a_heater_in_the_well_does_not_end_a_melt(for_s):
    run = log(melt(Pen(-3.0), 4 * 3600).settle(2, 200, 1500), "Ga")
    (result,) = results(disturbed(run, 1500, for_s, 8.0))
    assert result["complete"]
    assert is_the_liquidus(result)


@pytest.mark.parametrize("kind", ["melt", "freeze"])
def test_a_plateau_that_a_long_disturbance_cuts_short_is_not_called_complete(kind):
    pen = melt(Pen(-3.0), 4 * 3600) if kind == "melt" else freeze(Pen(2.0))
    result = results(disturbed(log(pen, "In"), 1500, 1800, 0.5 if kind == "melt" else -0.5))[0]
    assert not result["complete"]
    assert is_the_liquidus(result, result["expanded_mk"] + 0.01)


@pytest.mark.parametrize(("kind", "part"), [("melt", (0.1, 0.4)), ("freeze", (0.5, 0.9))])
def test_a_named_period_answers_for_the_part_of_the_plateau_that_it_lacks(kind, part):
    run = log(cycle())
    truth = next(truth for truth in run.truths if truth.kind == kind)
    start_s, end_s = EPOCH_S + np.interp(part, [0, 1], [truth.start_s, truth.end_s])
    readings = [r for r in run.readings() if start_s < r.time_s < end_s]
    result = evaluate_period(readings, "cell", cell("Zn"), kind=kind)
    assert not is_the_liquidus(result, 0.15)
    assert is_the_liquidus(result, result["expanded_mk"])
    assert not result["complete"]


def test_tin_that_is_lifted_out_to_nucleate():
    pen = Pen(3.0).ramp(0.0, 0.002)
    (result,) = results(log(freeze(pen, depth_k=10, rate=0.08).settle(-3, 400, 900), "Sn", 2.0))
    assert is_the_liquidus(result)
    assert result["supercool_mk"] == pytest.approx(10_000, rel=0.1)


def test_a_bridge_that_reads_every_three_minutes_and_misses_the_supercool():
    pen = freeze(melt(Pen(-8.0), 4 * 3600).settle(2, 200, 3000), 0.02, 8 * 3600)
    melted, frozen = results(log(pen.settle(-3, 400, 1800), pace_s=180.0))
    assert is_the_liquidus(melted)
    assert is_the_liquidus(frozen)
    assert "supercool-unseen" in frozen["flags"]


def test_the_last_digit_of_a_quiet_multimeter_counts_as_uncertainty():
    run = log(cycle(), noise_k=0.0)
    for result in results(run._replace(y=np.round(run.y / 0.0025) * 0.0025)):
        assert result["u_evaluation_mk"] > 2.5 / 12**0.5 - 0.01
        assert is_the_liquidus(result, 2 * result["u_evaluation_mk"])


def test_a_run_sixty_times_faster_than_life():
    run = log(cycle(), pace_s=40.0)
    watcher = monitor(time_scale=1 / 60)
    found = ended(fed(watcher, run._replace(t=run.t / 60).readings()))
    assert [(r["kind"], is_the_liquidus(r)) for r in found] == [("melt", True), ("freeze", True)]


@pytest.mark.parametrize("until_s", [2500, 9000])
def test_a_log_that_ends_in_mid_plateau_is_marked(until_s):
    readings = [r for r in log(cycle()).readings() if r.time_s < EPOCH_S + until_s]
    result = evaluate(readings, "cell", cell("Zn"))[-1]
    assert not result["complete"]
    assert "incomplete" in result["flags"].split(",")
    assert result["inverse_f_slope_mk"] is None
    assert is_the_liquidus(result, 2 * result["u_evaluation_mk"] + 0.01)


def test_a_log_that_starts_in_mid_plateau_needs_its_period_named():
    readings = [r for r in log(cycle()).readings() if 6500 < r.time_s - EPOCH_S < 10_000]
    assert evaluate(readings, "cell", cell("Zn")) == []
    result = evaluate_period(readings, "cell", cell("Zn"))
    assert result["kind"] == "freeze"
    assert "period-named" in result["flags"]
    assert is_the_liquidus(result, 0.08)
    with pytest.raises(InputError, match=r"\+187\.6\d+ K from the Sn point"):
        evaluate_period(readings, "cell", cell("Sn"))
    with pytest.raises(InputError, match="3 good readings"):
        evaluate_period(readings[:3], "cell", cell("Zn"))


def test_a_ramp_that_stops_at_the_point_is_taken_back():
    run = log(Pen(-3.0).ramp(0.01, 0.01).hold(3600).ramp(-5, 0.003).hold(1500))
    kinds = [event.kind for event in fed(monitor(), run.readings())]
    assert kinds == ["plateau-began", "plateau-abandoned"]


@pytest.mark.parametrize("nominal_ohm", [25.5, None])
def test_an_uncalibrated_thermometer_gives_its_resistance_at_the_surface(nominal_ohm):
    keys = {"depth_m": 0.2, "pressure_pa": 91_325.0, "impurity_correction_mk": 0.1}
    pen = Pen(-6.0).ramp(-1, 0.01).hold(2000)  # a furnace's stop, well within the nominal's doubt
    run = log(freeze(melt(pen).settle(2, 200, 1500)).settle(-3, 400, 1800))
    found = ended(fed(monitor(nominal_ohm=nominal_ohm, **keys), in_ohms(run, 25.3)))
    assert [result["kind"] for result in found] == ["melt", "freeze"]
    correction_k = -0.2 * 2.7e-3 + 10_000 * 4.3e-8 + 1e-4
    for result in found:
        assert result["r_ohm"] == pytest.approx(
            25.3 * (WR_ZN + WR_ZN_PER_K * correction_k), abs=2e-6
        )
        assert result["t90_c"] is None
        assert result["budget"]["measurement"] == pytest.approx(0.113, abs=0.001)
        assert ("nominal-assumed" in result["flags"]) == (nominal_ohm is None)


def test_only_the_noise_of_a_reading_averages_down():
    terms = {"noise": 0.04, "resistor": 0.3, "calibration": 1.2, "head": 0.0, "pressure": None}
    run = log(cycle())
    readings = [
        reading._replace(cell="cell", budget=terms, r_ohm=ohms.r_ohm, w=ohms.r_ohm / 25.0)
        for reading, ohms in zip(run.readings(), in_ohms(run, 25.0), strict=True)
    ]
    result = ended(fed(monitor(depth_m=0.2, u_impurity_mk=0.4), readings))[1]
    assert is_the_liquidus(result), "the readings were corrected for head already"
    assert result["budget"].keys() == {"evaluation", "impurity", *terms} - {"noise"}
    assert result["budget"]["pressure"] is None
    assert "budget-incomplete" in result["flags"]
    assert result["u_mk"] == pytest.approx(1.3, abs=1e-3)
    assert result["u_r_mk"] == pytest.approx(0.5, abs=1e-3)
    assert result["w"] == pytest.approx(WR_ZN - WR_ZN_PER_K * 0.54e-3, abs=1e-7)


def test_restarts_change_nothing():
    readings = log(cycle(), pace_s=20.0).readings()
    whole, watcher, events = fed(monitor(), readings), monitor(), []
    for start in range(0, len(readings), 23):
        snapshot = json.dumps(watcher.snapshot(), allow_nan=False)
        watcher = monitor()
        watcher.restore(json.loads(snapshot))
        events += fed(watcher, readings[max(start - 1, 0) : start + 23])  # one comes twice
    assert events == whole
    assert len(ended(events)) == 2
    with pytest.raises(ValueError, match="another"):
        monitor("Sn").restore(json.loads(snapshot))


def test_a_step_of_the_clock_moves_the_stamps_and_not_the_duration():
    readings = log(cycle()).readings()
    stepped = [r._replace(time_s=r.time_s - 3600, clock_steps_s=-3600.0) for r in readings[900:]]
    plain, moved = (ended(fed(monitor(), r))[1] for r in (readings, readings[:900] + stepped))
    assert moved["duration_s"] == pytest.approx(plain["duration_s"])
    assert moved["start"] == plain["start"]
    assert seconds(moved["end"]) == pytest.approx(seconds(plain["end"]) - 3600)


def water(duration_s, pace_s=60.0):
    return log(Pen(22.0, 20.0).settle(2e-4, 20, duration_s), "TPW", pace_s)


def test_a_water_cell_gives_a_result_each_day_in_bounded_memory():
    watcher, events, sizes = monitor("TPW"), [], []
    readings = water(6.5 * 86_400, 120.0).readings()
    for start in range(0, len(readings), 300):
        events += fed(watcher, readings[start : start + 300])
        sizes.append(len(json.dumps(watcher.snapshot())))
    assert [round(r["duration_s"] / 3600) for r in ended(events)] == [24] * 6
    assert all(r["offset_mk"] == pytest.approx(0.2, abs=0.01) for r in ended(events))
    assert max(sizes) < 50_000


def test_a_plateau_is_recorded_when_the_readings_stop_for_good():
    watcher, readings = monitor("TPW"), water(3600).readings()
    fed(watcher, readings)
    last_s = readings[-1].time_s
    assert watcher.tick(last_s + 3600, last_s + 3600) == []
    (result,) = ended(watcher.tick(last_s + 86_400, last_s + 86_400))
    assert not result["complete"]


def test_a_new_thermometer_ends_a_plateau():
    plain = water(3 * 3600).readings()
    readings = [r._replace(calibration="A@1") for r in plain[:120]]
    readings += [r._replace(calibration="B@1") for r in plain[120:]]
    first, second = evaluate(readings, "cell", cell("TPW"))
    assert (first["serial"], second["serial"]) == ("A", "B")
    assert first["duration_s"] > 6500


@pytest.mark.parametrize(("level_k", "k_per_h"), [(0.3, 0.0), (-0.05, 0.03)])
def test_a_triple_point_is_both_near_and_stable(level_k, k_per_h):
    pen = Pen(level_k).draw(3 * 3600, lambda t: level_k + k_per_h * t / 3600)
    assert results(log(pen, "Hg", 30.0)) == []


def junk(rng):
    """Levels, ramps and jumps near a point, of any length, pace and noise."""
    t, y = [0.0], [rng.normal(0, 2)]
    for _ in range(rng.integers(1, 14)):
        count, pace_s = int(spread(rng, 1, 80)), spread(rng, 0.01, 3000)
        goal_k = rng.choice([0, 0, y[-1], y[-1], rng.normal(0, spread(rng, 0.001, 100))])
        t += list(t[-1] + pace_s * np.arange(1, count + 1))
        y += list(np.linspace(rng.choice([y[-1], goal_k]), goal_k, count))
    noise_k = rng.choice([0, spread(rng, 1e-6, 0.03)])
    point = str(rng.choice(["TPW", "Hg", "Zn"]))
    return Run(point, np.array(t), np.array(y) + rng.normal(0, noise_k, len(y)), [])


@pytest.mark.filterwarnings("error")
def test_any_curve_gives_strict_json_and_paired_events():
    found = 0
    for seed in range(100):
        run = junk(np.random.default_rng(seed))
        watcher = monitor(run.point, record_interval_s=20_000.0)
        events = fed(watcher, run.readings())
        json.dumps([watcher.view(), watcher.snapshot()], allow_nan=False)
        events += watcher.finish()
        json.dumps([event.data for event in events], allow_nan=False)
        assert [event.kind == "plateau-began" for event in events] == [True, False] * (
            len(events) // 2
        )
        found += len(ended(events))
        with suppress(InputError):
            json.dumps(evaluate_period(run.readings(), "cell", cell(run.point)), allow_nan=False)
    assert found > 10


@pytest.mark.parametrize("cusp", [True, False], ids=["recalescence", "furnace"])
def test_a_slow_recovery_to_a_flat_level_is_a_freeze_only_if_it_turns_at_full_speed(cusp):
    t = np.arange(0, 4 * 3600, 5.0)
    since = (t - 2400) / 120
    ramp_k = (1800 - t) / 600  # through the point at 1800 s, to 1 K below it
    # A critically damped controller takes up the ramp's speed and rounds the corner.
    y = np.where(t < 2400, ramp_k, -np.exp(-since) * (1 + (0 if cusp else 1.2 * since)))
    y += np.random.default_rng(3).normal(0, 40e-6, len(t))
    readings = [Reading("sprt", s, t90_c=419.527 + k) for s, k in zip(t, y.tolist(), strict=True)]
    found = evaluate(readings, "cell", cell("Zn"))
    assert [result["kind"] for result in found] == ["freeze"] * cusp
