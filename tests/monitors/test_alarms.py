import json
from datetime import UTC, date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.errors import InputError
from daq.monitors.alarms import AlarmMonitor, Facts
from daq.records import Reading
from daq.settings.alarms import Alarm
from daq.settings.bath import Bath
from daq.settings.toml import validate

T0 = datetime(2027, 3, 1, tzinfo=UTC).timestamp()
HOT = {"kind": "limit", "channel": "a", "high_c": 100.0, "delay_s": 5, "hysteresis_mk": 500}


class Rig:
    """A monitor and a clock that moves a second at a time."""

    def __init__(self, **tables):
        self.alarms = {name: Alarm(**table) for name, table in tables.items()}
        self.monitor = AlarmMonitor(self.alarms)
        self.now, self.steps_s, self.events = 0, 0.0, []

    def run(self, seconds, t90_c=None, status="ok", **facts):
        for _ in range(seconds):
            time_s = T0 + self.now + self.steps_s
            if t90_c is not None or status != "ok":
                value = t90_c(self.now) if callable(t90_c) else t90_c
                reading = Reading("a", time_s, status, t90_c=value, clock_steps_s=self.steps_s)
                self.events += self.monitor.feed(reading)
            self.monitor.facts = Facts(**facts)
            self.events += self.monitor.tick(time_s, T0 + self.now)
            self.now += 1
        return self

    def restart(self, down_s=0):
        snapshot = json.loads(json.dumps(self.monitor.snapshot(), allow_nan=False))
        self.monitor = AlarmMonitor(self.alarms)
        self.monitor.restore(snapshot)
        self.now += down_s
        return self

    @property
    def log(self):
        return [(e.kind.removeprefix("alarm-"), e.time_s - T0) for e in self.events]

    @property
    def active(self):
        return [(entry["alarm"], entry["subject"]) for entry in self.monitor.view()["active"]]


def test_a_limit_has_a_delay_and_hysteresis():
    rig = Rig(hot=HOT).run(5, 101).run(5, 99.9).run(10, 101)
    assert rig.log == [("raised", 15)]
    assert rig.monitor.view() == {
        "active": [
            {
                "alarm": "hot",
                "kind": "limit",
                "subject": "channel/a",
                "since": "2027-03-01T00:00:15.000000Z",
                "message": "Channel a reads 101.0000 °C, above its limit of 100.0 °C.",
            }
        ]
    }
    rig.run(80, 99.6).run(10, 99.4)
    assert rig.log == [("raised", 15), ("cleared", 105)]
    assert {event.source for event in rig.events} == {"alarm/hot"}
    assert rig.active == []


def test_a_low_limit_and_a_clearing_delay_of_its_own():
    rig = Rig(cold={"kind": "limit", "channel": "a", "low_c": 5, "delay_s": 0, "clear_s": 30})
    assert rig.run(10, 4).run(60, 6).log == [("raised", 0), ("cleared", 40)]


def test_one_wild_reading_on_a_slow_channel_raises_nothing():
    assert Rig(hot=HOT).run(1, 150).run(300).run(1, 20).log == []


def test_a_fault_is_not_back_within_limits():
    rig = Rig(hot=HOT).run(10, 101).run(100, status="timeout")
    rig.run(4, 20).run(1, status="overload").run(4, 20)
    assert rig.log == [("raised", 5)]


def test_faults_do_not_put_off_an_alarm():
    rig = Rig(hot=HOT).run(3, 101).run(1, status="timeout").run(3, 101)
    assert rig.log == [("raised", 5)]


def test_a_step_of_the_clock_is_no_delay():
    rig = Rig(hot=HOT).run(2, 101, periods_s={"a": 1})
    rig.steps_s = 86_400.0
    assert rig.run(9, 101, periods_s={"a": 1}).log == [("raised", 86_405)]


@given(st.lists(st.tuples(st.sampled_from([20, 99.9, 101, None]), st.integers(1, 8)), max_size=12))
def test_restarts_change_nothing_and_events_alternate(spells):
    steady, restarted = Rig(hot=HOT), Rig(hot=HOT)
    for t90_c, seconds in spells:
        status = "ok" if t90_c else "timeout"
        steady.run(seconds, t90_c, status)
        restarted.run(seconds, t90_c, status).restart()
    assert restarted.events == steady.events
    assert all(kind == ("raised", "cleared")[i % 2] for i, (kind, _) in enumerate(steady.log))


def test_drift_either_way():
    table = {"kind": "drift", "channel": "a", "max_mk_per_min": 6, "window_s": 60}
    rig = Rig(ramp=table).run(200, lambda s: 20 - 5e-3 * s / 60)
    assert rig.log == []
    rig.run(200, lambda s: 20 - 5e-3 * 200 / 60 - 7e-3 * (s - 200) / 60)
    assert "drifts by -7.000 mK/min" in rig.monitor.view()["active"][0]["message"]
    rig.restart().run(200, status="timeout").run(50, 20)
    assert rig.active == [("ramp", "channel/a")]
    assert [kind for kind, _ in rig.run(50, 20).log] == ["raised", "cleared"]


def test_references_that_disagree():
    rig = Rig(refs={"kind": "references", "bath": "oil", "max_difference_mk": 5})
    for difference_mk in (4.9, 5.1, None, 4.1, 3.9):
        rig.run(100, views={"bath/oil": {"difference_mk": difference_mk}})
    assert rig.log == [("raised", 110), ("cleared", 410)]


def test_a_plateau_ending():
    rig = Rig(end={"kind": "plateau-ending", "cell": "zinc"})
    for ending in (False, True, False):
        rig.run(100, views={"cell/zinc": {"ending": ending}})
    assert rig.log == [("raised", 110), ("cleared", 210)]


@pytest.mark.parametrize("status", ["ok", "timeout"], ids=["silence", "faults"])
def test_no_fresh_data_needs_no_settings(status):
    facts = {"periods_s": {"a": 20}}
    rig = Rig().run(1, 20, **facts).run(99, status=status, **facts)
    assert rig.log == [("raised", 71)]
    rig.restart(down_s=900).run(100, status=status, **facts)
    assert rig.active == [("stale", "channel/a")]
    assert rig.run(20, 20, **facts).log == [("raised", 71), ("cleared", 1110)]


def test_a_channel_that_never_answers_is_stale_but_time_switched_off_is_not():
    facts = {"periods_s": {"a": 20, "b": 20}}
    assert Rig().run(100, 20, **facts).active == [("stale", "channel/b")]
    facts = {"periods_s": {"a": 20}}
    assert Rig().run(5, 20, **facts).restart(86_400).run(50, **facts).run(99, 20, **facts).log == []


def test_a_channels_own_table_beats_the_stations_which_beats_the_default():
    rig = Rig(
        quiet={"kind": "stale", "max_age_s": 5},
        spare={"kind": "stale", "channel": "b", "enabled": False},
    )
    assert rig.run(20, periods_s={"a": 100, "b": 1}).active == [("quiet", "channel/a")]


def test_a_calibration_holds_through_its_due_day():
    rig = Rig().run(20, calibration_due={"a": date(2027, 3, 1), "b": date(2027, 2, 28)})
    assert rig.active == [("calibration", "channel/b")]
    assert rig.events[0].message == "The calibration of channel b was due on 2027-02-28."
    assert rig.run(20, calibration_due={"b": date(2028, 1, 1)}).active == []
    early = Rig(soon={"kind": "calibration", "warn_days": 30})
    assert early.run(20, calibration_due={"a": date(2027, 3, 20)}).active == [("soon", "channel/a")]


def test_low_disk_needs_no_settings():
    rig = Rig()
    for free_mb in (501, 499, None, 599, 601):
        rig.run(100, free_disk_mb=free_mb).restart()
    assert rig.log == [("raised", 110), ("cleared", 410)]


def test_the_daemons_own_conditions_do_not_chatter():
    rig = Rig()
    for _ in range(5):
        rig.run(2, conditions={"store-failing": "The disk is full."}).run(5).restart()
    assert rig.active == [("store-failing", "daemon")]
    assert rig.run(20).log == [("raised", 0), ("cleared", 45)]
    assert rig.events[0].message == "The disk is full."


def test_an_alarm_taken_out_of_the_settings_is_cleared():
    rig = Rig(hot=HOT).run(10, 101)
    rig.alarms = {}
    assert rig.restart().run(5, 101).log == [("raised", 5), ("cleared", 10)]
    assert "no longer in the settings" in rig.events[-1].message


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"kind": "limit", "high_c": 1}, "needs the key channel"),
        ({"kind": "limit", "channel": "a"}, "needs low_c, high_c or both"),
        ({"kind": "limit", "channel": "a", "low_c": 2, "high_c": 1}, "must be below"),
        ({"kind": "limit", "channel": "a", "low_c": 1, "high_c": 1.01}, "could never clear"),
        ({**HOT, "hysteresis_percent": 5}, "no key hysteresis_percent; did you mean 'hyst"),
        ({"kind": "disk", "min_free": 5}, "did you mean 'min_free_mb'"),
        ({"kind": "smoke"}, "'limit', 'drift'"),
    ],
)
def test_bad_tables_name_their_cause(table, cause):
    with pytest.raises(InputError, match=f"lab.toml: alarm.x.*{cause}"):
        validate(Alarm, table, "lab.toml", "alarm.x")


def test_names_are_checked_against_the_station():
    def problems(**table):
        baths = {"oil": Bath(references=["sprt"])}
        return " ".join(Alarm(**table).problems(["sprt", "dut"], ["sprt"], ["zinc"], baths))

    assert problems(kind="limit", channel="sprt", low_c=0) == ""
    assert problems(kind="stale", channel="dut") == ""
    assert "did you mean 'sprt'" in problems(kind="stale", channel="sprt1")
    assert "no thermometer" in problems(kind="limit", channel="dut", low_c=0)
    assert "no cell 'tin'" in problems(kind="plateau-ending", cell="tin")
    assert "one reference" in problems(kind="references", bath="oil", max_difference_mk=1)
