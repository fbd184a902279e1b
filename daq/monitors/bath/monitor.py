"""The state machine of a bath: no-data, filling, settling, soaking, stable, and a point."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass
from statistics import fmean

from daq.monitors.bath.comparison import compare, unmeasured
from daq.monitors.bath.point import make_point
from daq.monitors.bath.sensor import Sensor
from daq.monitors.bath.window import STATISTICS, Window, limits
from daq.records import Event, Json, Reading, utc_text
from daq.settings.bath import Bath

_LAYOUT = 2  # of a snapshot


@dataclass
class _State:
    """Times are steady ones."""

    verdict: str = "no-data"
    now_s: float | None = None
    clock_steps_s: float = 0.0
    within_since_s: float | None = None
    points: int = 0
    captured_c: float | None = None  # the set-point that has its point already
    away_since_s: float | None = None
    # A point that is ready, but is held back in case a unit that it lacks comes back.
    held: Json | None = None
    held_time_s: float = 0.0
    held_until_s: float = 0.0

    def begin_afresh(self) -> None:
        """A new thermometer has no point at this set-point yet, and needs its time to soak."""
        self.captured_c = self.within_since_s = None


class BathMonitor:
    """Decides when a bath is stable, and captures one point at each set-point.

    `serials` and `nominal_ohm`, a sensor's resistance at 0 °C, are keyed by channel. They serve
    only for readings that carry no settings, such as those of a log.
    """

    def __init__(
        self,
        name: str,
        bath: Bath,
        serials: Mapping[str, str | None],
        nominal_ohm: Mapping[str, float | None],
    ) -> None:
        self._name = name
        self._bath = bath
        self._sensors = {
            channel: Sensor(channel, bath, serials.get(channel), nominal_ohm.get(channel))
            for channel in bath.channels
        }
        self._state = _State()

    @property
    def _references(self) -> list[Sensor]:
        return [self._sensors[channel] for channel in self._bath.references]

    @property
    def _units(self) -> list[Sensor]:
        return [self._sensors[channel] for channel in self._bath.units]

    def feed(self, reading: Reading) -> list[Event]:
        sensor = self._sensors.get(reading.channel)
        if sensor is None:
            return []
        state = self._state
        state.now_s = max(state.now_s or reading.steady_s, reading.steady_s)  # it may be late
        state.clock_steps_s = reading.clock_steps_s
        events = self._notice_silence(reading.steady_s)
        if sensor.identify(reading):
            state.begin_afresh()
        if sensor.add(reading) and sensor.is_reference:
            events += self._judge(reading.steady_s)
        return events

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        self._state.now_s, self._state.clock_steps_s = steady_s, round(time_s - steady_s, 6)
        return self._notice_silence(steady_s)

    def view(self) -> Json:
        state = self._state
        window = self._window() if state.verdict != "no-data" else None
        soaked_s = 0.0
        if state.within_since_s is not None and state.now_s is not None:
            soaked_s = max(0.0, state.now_s - state.within_since_s)
        units = [compare(unit, window) if window else unmeasured(unit) for unit in self._units]
        return {
            "time": None if state.now_s is None else utc_text(state.now_s + state.clock_steps_s),
            "state": state.verdict,
            "stable": state.verdict == "stable",
            "soaked_s": soaked_s,
            "soak_s": self._bath.soak_s,
            **(window.statistics if window else dict.fromkeys(STATISTICS)),
            "limits": limits(self._bath),
            "exceeded": window.exceeded() if window else [],
            "points": state.points,
            "captured": bool(window and not state.held and self._is_captured(window.t90_c)),
            "units": [{key: unit[key] for key in unit if key != "budget"} for unit in units],
        }

    def snapshot(self) -> Json:
        sensors = {channel: sensor.snapshot() for channel, sensor in self._sensors.items()}
        return {"layout": _LAYOUT, "state": asdict(self._state), "sensors": sensors}

    def restore(self, snapshot: Json) -> None:
        """Carry on from a snapshot. Raises ValueError, and changes nothing, if it does not fit."""
        sensors = deepcopy(self._sensors)
        try:
            if snapshot["layout"] != _LAYOUT:
                raise ValueError(f"layout {snapshot['layout']}")
            state = _State(**deepcopy(snapshot["state"]))
            for channel, sensor in sensors.items():
                if channel in snapshot["sensors"]:
                    sensor.restore(snapshot["sensors"][channel])
                else:
                    state.begin_afresh()
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the snapshot of bath {self._name} does not fit: {error!r}") from None
        self._state, self._sensors = state, sensors

    def recall(self, point: Json) -> None:
        """Learn the bath's last stored point, before the readings after its end are replayed."""
        state = self._state
        state.points, state.captured_c, state.held = point["number"], point["t90_c"], None
        serials = {s["channel"]: s["serial"] for s in (*point["references"], *point["units"])}
        for channel, sensor in self._sensors.items():
            if channel in serials:
                sensor.serial, sensor.identified = serials[channel], True
            else:
                state.begin_afresh()

    def finish(self) -> list[Event]:
        """Give up the point that is being held back, if any: no reading will follow."""
        state = self._state
        point, state.held = state.held, None
        if point is None:
            return []
        state.points += 1
        message = f"Bath {self._name} gave a point at {point['t90_c']:.4f} °C"
        if missing := [unit["channel"] for unit in point["units"] if unit["status"] != "ok"]:
            message += f", without {', '.join(missing)}"
        data = {"bath": self._name, "number": state.points, **point}
        return [Event(state.held_time_s, "bath-point", f"bath/{self._name}", f"{message}.", data)]

    def _notice_silence(self, steady_s: float) -> list[Event]:
        if self._state.verdict == "no-data":
            return []
        silent = min((sensor.celsius for sensor in self._references), key=lambda t: t.expires_s)
        if steady_s <= silent.expires_s:
            return []
        when_s = silent.expires_s if silent.bins else steady_s
        return self._become("no-data", when_s, "a reference gives no readings")

    def _judge(self, steady_s: float) -> list[Event]:
        state, tracks = self._state, [sensor.celsius for sensor in self._references]
        window = self._window()
        if window is None or any(steady_s > track.expires_s for track in tracks):
            return self._become("no-data", steady_s, "a reference gives no readings")
        self._notice_leaving(fmean(track.bins[-1].mean for track in tracks), steady_s)
        if not all(track.unbroken for track in tracks):
            return self._become("filling", steady_s, "a reference has a gap in its readings")
        slack = self._bath.hysteresis_percent / 100 if state.verdict == "stable" else 0.0
        if exceeded := window.exceeded(1 + slack):
            return self._become("settling", steady_s, f"past the limit of {', '.join(exceeded)}")
        if state.within_since_s is None:
            state.within_since_s = steady_s
        if steady_s - state.within_since_s < self._bath.soak_s:
            return self._become("soaking", steady_s, "its settings have changed")
        events = self._become("stable", steady_s, f"at {window.t90_c:.4f} °C")
        return events + self._capture(window, steady_s)

    def _become(self, verdict: str, steady_s: float, why: str) -> list[Event]:
        state = self._state
        before, state.verdict = state.verdict, verdict
        if verdict not in ("soaking", "stable"):
            state.within_since_s = None
        if verdict == before or "stable" not in (verdict, before):
            return []
        time_s, source = steady_s + state.clock_steps_s, f"bath/{self._name}"
        data = {"bath": self._name, "state": verdict}
        if verdict == "stable":
            message = f"Bath {self._name} is stable {why}."
            return [Event(time_s, "bath-stable", source, message, data)]
        message = f"Bath {self._name} is no longer stable: {why}."
        return [*self.finish(), Event(time_s, "bath-unstable", source, message, data)]

    def _capture(self, window: Window, steady_s: float) -> list[Event]:
        """The point is the window that ends the soak, or a later one that has better units."""
        state, events = self._state, []
        is_new = not self._is_captured(window.t90_c)
        if (is_new or state.held) and not window.exceeded():
            point = make_point(window, self._units, state.clock_steps_s)
            if is_new:
                events += self.finish()
                state.captured_c, state.away_since_s = window.t90_c, None
                paces_s = [unit.ohms.pace_s for unit in self._units]
                state.held_until_s = steady_s + window.length_s + max(paces_s, default=0.0)
            if state.held is None or _shortfall(point) < _shortfall(state.held):
                state.held, state.held_time_s = point, steady_s + state.clock_steps_s
        if state.held and (not any(_shortfall(state.held)) or steady_s >= state.held_until_s):
            events += self.finish()
        return events

    def _notice_leaving(self, t90_c: float, steady_s: float) -> None:
        """A set-point is left, not just disturbed, by staying away as long as a point takes."""
        state = self._state
        if state.captured_c is None or self._is_captured(t90_c):
            state.away_since_s = None
        elif state.away_since_s is None:
            state.away_since_s = steady_s
        elif steady_s - state.away_since_s >= self._bath.window_s + self._bath.soak_s:
            state.captured_c = None

    def _is_captured(self, t90_c: float) -> bool:
        captured_c = self._state.captured_c
        return captured_c is not None and abs(t90_c - captured_c) < self._bath.step_k

    def _window(self) -> Window | None:
        if all(sensor.celsius.bins for sensor in self._references):
            return Window(self._bath, self._references)
        return None


def _shortfall(point: Json) -> tuple[int, int, float]:
    """How many units have no result, how many have one that waiting might better, and by what."""
    missing = sum(unit["status"] != "ok" for unit in point["units"])
    poor = [u for u in point["units"] if {"gaps", "drifting"} & set(u["flags"].split(","))]
    return missing, len(poor), sum(u["budget"].get("settling", 0.0) for u in poor)
