"""Alarms of every kind, each raised once and cleared once.

The daemon makes one monitor for the station, feeds it every reading, and before each tick gives
it the facts that are not readings:

    alarms = AlarmMonitor(station.alarm)
    alarms.facts = Facts(
        free_disk_mb=1234.5,
        periods_s={"sprt": 95.0},
        calibration_due={"sprt": date(2027, 1, 31)},
        views={"cell/zinc": zinc.view(), "bath/oil": oil.view()},
        conditions={"store-failing": "The store cannot be written: disk full."},
    )
    events = alarms.tick(time_s, steady_s)

`facts` is the whole truth each time: a condition that is left out has gone.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, date, datetime
from types import MappingProxyType
from typing import NamedTuple

from daq.monitors.track import Track
from daq.records import Event, Json, Reading, utc_text
from daq.settings.alarms import Alarm, Kind

_ALWAYS_ON: tuple[Kind, ...] = ("stale", "calibration", "disk", "daemon")
_MISSED_PERIODS = 3
_LEAST_AGE_S = 30.0
_DRIFT_READINGS = 5


class Facts(NamedTuple):
    """What the alarms need besides readings."""

    free_disk_mb: float | None = None  # None while it cannot be found out
    periods_s: Mapping[str, float] = MappingProxyType({})  # expected, for every channel
    calibration_due: Mapping[str, date] = MappingProxyType({})  # by channel; the last valid day
    views: Mapping[str, Json] = MappingProxyType({})  # by "cell/<name>" and "bath/<name>"
    conditions: Mapping[str, str] = MappingProxyType({})  # the daemon's own: name to sentence


class _Finding(NamedTuple):
    """One look at one condition. Inside the hysteresis band it is neither bad nor good, and so
    it is when nothing is known: a fault is not a return to normal."""

    bad: bool = False
    good: bool = False
    message: str = ""


class _Watch(NamedTuple):
    name: str
    alarm: Alarm
    subject: str  # such as "channel/sprt"

    @property
    def key(self) -> str:
        return f"{self.alarm.kind} {self.name} {self.subject}"


class AlarmMonitor:
    def __init__(self, alarms: Mapping[str, Alarm]) -> None:
        self.facts = Facts()
        self._named = list(alarms.items())
        self._defaults: dict[Kind, tuple[str, Alarm]] = {
            kind: (kind, Alarm(kind=kind)) for kind in _ALWAYS_ON
        }
        self._defaults["daemon"] = ("daemon", Alarm(kind="daemon", delay_s=0.0, clear_s=10.0))
        self._on_readings = [
            _Watch(name, alarm, f"channel/{alarm.channel}")
            for name, alarm in self._named
            if alarm.enabled and alarm.kind in ("limit", "drift")
        ]
        self._tracks = {
            watch.key: Track(watch.alarm.window_s, _DRIFT_READINGS)
            for watch in self._on_readings
            if watch.alarm.kind == "drift"
        }
        self._active: dict[str, Json] = {}
        self._changing_since_s: dict[str, float] = {}
        self._last_good_s: dict[str, float] = {}
        self._first_tick_s: float | None = None

    def feed(self, reading: Reading) -> list[Event]:
        if reading.ok:
            self._last_good_s[reading.channel] = reading.steady_s
        events = []
        for watch in self._on_readings:
            if watch.alarm.channel == reading.channel:
                finding = self._judge(watch, reading)
                events += self._update(watch, finding, reading.time_s, reading.steady_s)
        return events

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        if self._first_tick_s is None:
            self._first_tick_s = steady_s
        events = []
        watched = {watch.key for watch in self._on_readings}
        for watch, finding in self._survey(time_s, steady_s, steady_s - self._first_tick_s):
            if watch.alarm.enabled:
                watched.add(watch.key)
                events += self._update(watch, finding, time_s, steady_s)
        for key in self._changing_since_s.keys() - watched:
            del self._changing_since_s[key]
        for key in sorted(self._active.keys() - watched):
            message = f"The alarm {self._active[key]['alarm']} is no longer in the settings."
            events.append(self._clear(key, time_s, message))
        return events

    def view(self) -> Json:
        return {"active": [dict(entry) for entry in self._active.values()]}

    def snapshot(self) -> Json:
        return {
            "active": {key: dict(entry) for key, entry in self._active.items()},
            "changing_since_s": dict(self._changing_since_s),
            "last_good_s": dict(self._last_good_s),
            "tracks": {key: track.snapshot() for key, track in self._tracks.items()},
        }

    def restore(self, snapshot: Json) -> None:
        self._active = {key: dict(entry) for key, entry in snapshot["active"].items()}
        self._last_good_s = dict(snapshot["last_good_s"])
        # Readings are replayed, but nobody watched the facts meanwhile: their delays start again.
        replayed = {watch.key for watch in self._on_readings}
        self._changing_since_s = {
            key: since_s for key, since_s in snapshot["changing_since_s"].items() if key in replayed
        }
        for key in self._tracks.keys() & snapshot["tracks"].keys():
            self._tracks[key].restore(snapshot["tracks"][key])

    def _update(
        self, watch: _Watch, finding: _Finding, time_s: float, steady_s: float
    ) -> list[Event]:
        """The one mechanism: a change counts once it has lasted for its delay."""
        key, alarm = watch.key, watch.alarm
        active = key in self._active
        if active and finding.bad:
            self._active[key]["message"] = finding.message
        if not (finding.good if active else finding.bad):
            # A fault interrupts a recovery, but does not put off an alarm that is on its way.
            if active or finding.message:
                self._changing_since_s.pop(key, None)
            return []
        since_s = min(steady_s, self._changing_since_s.get(key, steady_s))
        self._changing_since_s[key] = since_s
        delay_s = alarm.clear_s if active and alarm.clear_s is not None else alarm.delay_s
        if steady_s - since_s < delay_s:
            return []
        del self._changing_since_s[key]
        if active:
            return [self._clear(key, time_s, finding.message)]
        data = {
            "alarm": watch.name,
            "kind": alarm.kind,
            "subject": watch.subject,
            "since": utc_text(time_s),
        }
        self._active[key] = data | {"message": finding.message}
        return [Event(time_s, "alarm-raised", f"alarm/{watch.name}", finding.message, data)]

    def _clear(self, key: str, time_s: float, message: str) -> Event:
        data = self._active.pop(key)
        del data["message"]
        return Event(time_s, "alarm-cleared", f"alarm/{data['alarm']}", message, data)

    def _judge(self, watch: _Watch, reading: Reading) -> _Finding:
        if not reading.ok or reading.t90_c is None:
            return _Finding()
        if watch.alarm.kind == "limit":
            return _limit(watch.alarm, reading.t90_c)
        track = self._tracks[watch.key]
        track.add(reading.steady_s, reading.t90_c)
        return _drift(watch.alarm, track)

    def _survey(
        self, time_s: float, steady_s: float, running_s: float
    ) -> Iterator[tuple[_Watch, _Finding]]:
        """A look at every condition that depends on the facts."""
        facts = self.facts
        for name, alarm in self._named:
            if alarm.kind == "references":
                subject = f"bath/{alarm.bath}"
                yield _Watch(name, alarm, subject), _references(alarm, facts.views.get(subject, {}))
            elif alarm.kind == "plateau-ending":
                subject = f"cell/{alarm.cell}"
                yield _Watch(name, alarm, subject), _ending(alarm, facts.views.get(subject, {}))
        for channel, period_s in facts.periods_s.items():
            last_s = self._last_good_s.get(channel)
            age_s = None if last_s is None else steady_s - last_s
            for name, alarm in self._in_force("stale", channel):
                finding = _stale(alarm, channel, period_s, age_s, running_s)
                yield _Watch(name, alarm, f"channel/{channel}"), finding
        today = datetime.fromtimestamp(time_s, UTC).date()
        for channel, due in facts.calibration_due.items():
            for name, alarm in self._in_force("calibration", channel):
                finding = _calibration(alarm, channel, due, today)
                yield _Watch(name, alarm, f"channel/{channel}"), finding
        for name, alarm in self._in_force("disk"):
            yield _Watch(name, alarm, "disk"), _disk(alarm, facts.free_disk_mb)
        raised = [entry["alarm"] for entry in self._active.values() if entry["kind"] == "daemon"]
        _, alarm = self._in_force("daemon")[0]
        for name in dict.fromkeys([*facts.conditions, *raised]):
            present = name in facts.conditions
            message = facts.conditions.get(name, f"The condition {name} is over.")
            yield _Watch(name, alarm, "daemon"), _Finding(present, not present, message)

    def _in_force(self, kind: Kind, channel: str | None = None) -> list[tuple[str, Alarm]]:
        """The station's alarms for this channel, or else for all channels, or else the default."""
        for wanted in (channel, None):
            if found := [(n, a) for n, a in self._named if (a.kind, a.channel) == (kind, wanted)]:
                return found
        return [self._defaults[kind]]


def _limit(alarm: Alarm, t90_c: float) -> _Finding:
    reads = f"Channel {alarm.channel} reads {t90_c:.4f} °C"
    if alarm.high_c is not None and t90_c > alarm.high_c:
        return _Finding(bad=True, message=f"{reads}, above its limit of {alarm.high_c} °C.")
    if alarm.low_c is not None and t90_c < alarm.low_c:
        return _Finding(bad=True, message=f"{reads}, below its limit of {alarm.low_c} °C.")
    margin_k = min(abs(t90_c - limit) for limit in (alarm.low_c, alarm.high_c) if limit is not None)
    return _Finding(good=1000 * margin_k >= alarm.hysteresis_mk, message=f"{reads}, within limits.")


def _ceiling(alarm: Alarm, what: str, value: float, limit: float, unit: str) -> _Finding:
    return _Finding(
        bad=abs(value) > limit,
        good=abs(value) <= limit * (1 - alarm.hysteresis_percent / 100),
        message=f"{what} {value:.3f} {unit}; the limit is {limit:g} {unit}.",
    )


def _drift(alarm: Alarm, track: Track) -> _Finding:
    if not track.unbroken or alarm.max_mk_per_min is None:
        return _Finding()
    mk_per_min = 60_000 * track.total().slope_per_s
    what = f"Channel {alarm.channel} drifts by"
    return _ceiling(alarm, what, mk_per_min, alarm.max_mk_per_min, "mK/min")


def _references(alarm: Alarm, view: Json) -> _Finding:
    difference_mk = view.get("difference_mk")
    if difference_mk is None or alarm.max_difference_mk is None:
        return _Finding()
    what = f"The references of bath {alarm.bath} differ by"
    return _ceiling(alarm, what, difference_mk, alarm.max_difference_mk, "mK")


def _ending(alarm: Alarm, view: Json) -> _Finding:
    ending = view.get("ending")
    if ending is None:
        return _Finding()
    if ending:
        return _Finding(bad=True, message=f"The plateau in cell {alarm.cell} is ending.")
    return _Finding(good=True, message=f"No plateau in cell {alarm.cell} is about to end.")


def _stale(
    alarm: Alarm, channel: str, period_s: float, age_s: float | None, running_s: float
) -> _Finding:
    limit_s = alarm.max_age_s or max(_MISSED_PERIODS * period_s, _LEAST_AGE_S)
    if age_s is not None and abs(age_s) <= limit_s:
        return _Finding(good=True, message=f"Channel {channel} gives good readings again.")
    if running_s <= limit_s:  # after a start, the channel gets its time to answer
        return _Finding()
    silent_s = running_s if age_s is None or age_s < 0 else age_s
    message = f"Channel {channel} has given no good reading for {_duration(silent_s)}."
    return _Finding(bad=True, message=message)


def _calibration(alarm: Alarm, channel: str, due: date, today: date) -> _Finding:
    days_left = (due - today).days
    bad = days_left < alarm.warn_days
    tense = "was due on" if days_left < 0 else "is due on" if bad else "is valid until"
    return _Finding(bad, not bad, f"The calibration of channel {channel} {tense} {due}.")


def _disk(alarm: Alarm, free_mb: float | None) -> _Finding:
    if free_mb is None:
        return _Finding()
    return _Finding(
        bad=free_mb < alarm.min_free_mb,
        good=free_mb >= alarm.min_free_mb * (1 + alarm.hysteresis_percent / 100),
        message=f"The disk has {free_mb:.0f} MB free; the limit is {alarm.min_free_mb:.0f} MB.",
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
