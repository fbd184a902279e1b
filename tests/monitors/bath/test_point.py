"""A point is the same by every route: live, rebuilt from the store, or revised."""

import json

import pytest
from scipy import stats

from daq.errors import InputError
from daq.monitors.bath import period_of, revise
from daq.records import Cycle, Sample, utc_seconds
from daq.reduction.reduce import reduce
from daq.settings.bath import Bath
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.settings.thermometer import build_thermometer
from drivers.base import Excitation
from tests.monitors.bath.night import STATED, T0, Night, Unit, failing, feed, points, replay, steps


def named(serial, nominal_ohm=None):
    keys = {"serial": serial, "nominal_ohm": nominal_ohm}
    chain = Chain(
        channel="dut", excitations=(Excitation(current_ma=1.0),), equipment={"channel": keys}
    )
    return chain.text


def with_serials(readings, serial_at):
    return [
        r._replace(settings=named(*serial_at(r.time_s - T0))) if r.channel == "dut" else r
        for r in readings
    ]


def wanted(point, readings, bath):
    from_s, to_s = period_of(point, bath)
    return [r for r in readings if from_s <= r.time_s <= to_s]


def test_a_unit_goes_by_the_serial_and_nominal_resistance_stored_with_its_readings():
    night = Night(steps(20), {"dut": Unit(25.0)})
    readings = with_serials(night.readings(1300), lambda s: ("OLD-1", 25.0))
    (point,) = points(feed(night.monitor({"dut": "NEW-2"}, {"dut": 100.0}), readings))
    assert [point["units"][0][key] for key in ("serial", "nominal_ohm")] == ["OLD-1", 25]
    assert point["visit"] is None


def test_a_new_serial_in_mid_run_soaks_and_gets_a_point_of_its_own():
    night = Night(steps(20))
    readings = with_serials(night.readings(5000), lambda s: ("A" if s < 2000 else "B",))
    first, second = points(feed(night.monitor(), readings))
    assert [point["units"][0]["serial"] for point in (first, second)] == ["A", "B"]
    assert utc_seconds(second["end"]) >= T0 + 2600


@pytest.mark.parametrize(("serial", "expected"), [("A", [(8, 50)]), ("B", [(8, 20), (9, 50)])])
def test_a_recalled_point_is_not_captured_again(serial, expected):
    night = Night(steps(20, 50, dwell_s=4000))
    readings = with_serials(night.readings(8000), lambda s: ("A" if s < 1300 else serial,))
    stored = points(feed(night.monitor(), readings))[0] | {"number": 7}
    monitor = night.monitor({"dut": "today's"})
    monitor.recall(stored)
    found = points(feed(monitor, [r for r in readings if r.time_s > utc_seconds(stored["end"])]))
    assert [(point["number"], round(point["t90_c"])) for point in found] == expected


@pytest.mark.parametrize("lost", ["layout", "state", "sensors"])
def test_a_snapshot_that_does_not_fit_is_refused_whole(lost):
    night = Night(steps(20))
    feed(before := night.monitor(), night.readings(1300))
    snapshot, after = before.snapshot(), night.monitor()
    del snapshot[lost]
    with pytest.raises(ValueError, match="does not fit"):
        after.restore(snapshot)
    assert after.snapshot() == night.monitor().snapshot()


@pytest.mark.parametrize("turn_s", [15, 110])
@pytest.mark.parametrize("references", [("p",), ("p", "q")])
def test_unchanged_readings_give_the_same_point(turn_s, references):
    units = {"a": Unit(), "b": Unit()}
    night = Night(steps(0, 50, dwell_s=6000), units, references, turn_s=turn_s, noise_mk=1)
    readings = list(failing(night.readings(12_000), "b", 0, 1500))
    bath = Bath(references=list(references), units=list(units), **STATED)
    found = json.loads(json.dumps(points(replay(night.monitor(**STATED), readings))))
    assert len(found) == 2
    for point in found:
        assert revise(point, wanted(point, readings, bath), bath) == point


def test_a_revised_point_follows_its_readings_whatever_the_window_is_today():
    night = Night(steps(20), noise_mk=1)
    then = Bath(references=["ref"], units=["dut"], window_s=200)
    text = Chain(
        channel="any",
        excitations=(Excitation(current_ma=1.0),),
        equipment={"baths": {"oil": then.model_dump()}},
    ).text
    readings = [r._replace(settings=text) for r in night.readings(2000)]
    (point,) = points(feed(night.monitor(window_s=200.0), readings))
    corrected = [r._replace(t90_c=r.t90_c + 0.0029) if r.t90_c else r for r in readings]
    today = Bath(references=["other"], max_std_mk=0.1, **STATED)
    revised = revise(point, wanted(point, corrected, today), today)
    assert revised["t90_c"] - point["t90_c"] == pytest.approx(0.0029)
    assert revised["units"][0]["t90_c"] - point["units"][0]["t90_c"] == pytest.approx(0.0029)
    assert revised["units"][0]["budget"]["uniformity"] == 1
    for key in ("bath", "number", "start", "end", "limits"):
        assert revised[key] == point[key]


def test_a_point_whose_reference_has_gone_cannot_be_revised():
    night, bath = Night(steps(20)), Bath(references=["ref"], units=["dut"])
    (point,) = night.points(2000)
    for readings in ([], failing(night.readings(2000), "ref", 0, 1000)):
        with pytest.raises(InputError, match="point 1 of bath oil cannot be worked out again"):
            revise(point, readings, bath)


@pytest.mark.parametrize(
    ("flag", "at_s", "expected"),
    [
        ("unsteady", 905, "unsteady"),
        ("self-heating-uncorrected", 905, "self-heating-uncorrected"),
        ("unsteady", 305, ""),  # before the window
        ("extrapolated,approximation,scatter-only", 905, ""),  # of the calibration under test
    ],
)
def test_a_units_flags_reach_its_point_if_they_bear_on_its_resistance(flag, at_s, expected):
    night = Night(steps(20))
    readings = [
        r._replace(flags=flag) if r.time_s == T0 + at_s else r for r in night.readings(2000)
    ]
    (point,) = points(feed(night.monitor(**STATED), readings))
    assert point["units"][0]["flags"] == expected


def with_reference(t90_c, cells, **stated):
    """The unit's result against a reference whose readings come from the daemon's reduction."""
    certificate = {"serial": "R", "model": "cvd", "current_ma": 1, "valid_c": [0, 200], **stated}
    certificate |= {"r0_ohm": 100.0, "a": 3.9083e-3, "b": -5.775e-7}
    chain = Chain(
        channel="ref",
        excitations=(Excitation(current_ma=1.0),),
        thermometer=build_thermometer(certificate, "ref"),
        certificate=certificate,
        cells=cells,
    )
    night, samples = Night(steps(t90_c)), [Sample(0.0, 1.0, Unit().r_ohm(t90_c))]
    readings = [
        reduce(chain, Cycle("ref", r.time_s, samples)) if r.t90_c else r
        for r in night.readings(1300)
    ]
    return points(feed(night.monitor(**STATED), readings))[0]["units"][0]


def test_no_correction_or_term_of_a_cell_applies_in_a_bath():
    keys = {"depth_m": 0.17, "u_depth_m": 0.1, "pressure_pa": 8e4, "u_pressure_pa": 9e3}
    indium = Cell(fixed_point="In", channel="ref", u_immersion_mk=7.0, **keys)
    found = with_reference(156.5, {"indium": indium})
    assert found["t90_c"] == pytest.approx(156.5, abs=1e-7)
    assert found["budget"] == pytest.approx(with_reference(156.5, {})["budget"])


def test_a_fitted_references_degrees_of_freedom_pass_into_k():
    found = with_reference(80, {}, u_calibration_mk=3.0, dof_calibration=2.0)
    # Welch and Satterthwaite, with 1 mK of uniformity.
    assert found["u_combined_mk"] == pytest.approx(10**0.5)
    assert found["k"] == pytest.approx(stats.t.ppf(0.97725, 10**2 / (3**4 / 2)), rel=2e-3)


def test_the_pause_for_a_two_current_cycle_is_no_gap():
    night, pause_s = Night(steps(20)), 135
    readings = [r for r in night.readings(2000) if (r.time_s - T0) % 500 > pause_s]
    keys = {
        "excitations": (Excitation(current_ma=1.0),),
        "equipment": {"channel": {"settle_s": 60}},
    }
    for every_s, expected in ((None, []), (500.0, [""])):
        text = Chain(channel="any", self_heating_every_s=every_s, **keys).text
        found = points(feed(night.monitor(**STATED), [r._replace(settings=text) for r in readings]))
        assert [point["units"][0]["flags"] for point in found] == expected
