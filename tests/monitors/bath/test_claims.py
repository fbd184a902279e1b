"""A point belongs to one bath."""

import pytest

from daq.monitors.bath import BathMonitor, revise
from daq.settings.bath import Bath
from tests.monitors.bath.night import STATED, Night, Unit, points, replay, steps


def bath(references=("ref",), units=("dut",), **keys):
    return Bath(references=list(references), units=list(units), **STATED, **keys)


def run(name, baths, readings):
    return replay(BathMonitor(name, baths[name], {}, {}, others=baths), readings)


def flags(events):
    return {round(p["t90_c"]): [unit["flags"] for unit in p["units"]] for p in points(events)}


READINGS = list(Night(steps(-0.02, 60, 180), turn_s=30).readings(3 * 3600))


def test_a_point_that_two_baths_claim_is_ambiguous_and_says_what_would_settle_it():
    baths = {"water": bath(), "oil": bath()}
    events = run("water", baths, READINGS)
    assert flags(events) == {0: ["ambiguous"], 60: ["ambiguous"], 180: ["ambiguous"]}
    first = next(event for event in events if event.kind == "bath-point")
    assert first.data["claimed_by"] == ["oil"]
    assert "range_c" in first.message
    assert first.message.endswith(
        "t90daq visit STATION water --from 2027-01-15T08:11:00Z --to 2027-01-15T08:21:00Z"
    )
    assert revise(first.data, READINGS, baths["water"]) == first.data


def test_ranges_share_the_points_out_and_leave_only_their_overlap_ambiguous():
    baths = {"water": bath(range_c=[0, 80]), "oil": bath(range_c=[50, 250])}
    water, oil = (run(name, baths, READINGS) for name in baths)
    assert flags(water) == {0: [""], 60: ["ambiguous"]}
    assert flags(oil) == {60: ["ambiguous"], 180: [""]}
    assert "bath-level-missed" not in {event.kind for event in water + oil}


def test_a_level_in_no_baths_range_is_neither_stable_nor_captured_and_says_so():
    monitor = BathMonitor("water", bath(range_c=[-5, 80]), {}, {})
    events = replay(monitor, READINGS)
    assert list(flags(events)) == [0, 60]
    assert (monitor.view()["state"], monitor.view()["exceeded"]) == ("settling", ["range_c"])
    assert events[-1].data["reason"] == "outside-range"
    assert events[-1].message.endswith("that is outside range_c = [-5, 80].")


def test_baths_without_a_common_channel_do_not_compete():
    baths = {"water": bath(), "oil": bath(["other"], ["another"])}
    assert flags(run("water", baths, READINGS)) == {0: [""], 60: [""], 180: [""]}


@pytest.mark.parametrize(("unit_c", "expected"), [(30, ""), (45, "ambiguous"), (150, "ambiguous")])
def test_a_unit_that_moves_between_baths_with_their_own_references(unit_c, expected):
    units = {"dut": Unit(), "stays": Unit()}
    night = Night(steps(30), units, turn_s=15, offsets_mk={"dut": 1000 * (unit_c - 30)})
    baths = {
        "water": bath(units=units, range_c=[0, 35]),
        "oil": bath(["other"], range_c=[40, 250]),
    }
    assert flags(run("water", baths, night.readings(1500))) == {30: [expected, ""]}
