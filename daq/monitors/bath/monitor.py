"""The state machine of a bath: no-data, filling, settling, soaking, stable, and a point."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass
from statistics import fmean
from types import MappingProxyType

from daq.monitors.bath.claims import advice, with_claims
from daq.monitors.bath.comparison import compare, unmeasured
from daq.monitors.bath.levels import Levels, Obstacles
from daq.monitors.bath.point import make_point
from daq.monitors.bath.sensor import Sensor
from daq.monitors.bath.window import STATISTICS, Window, limits
from daq.records import Event, Json, Reading, has_flag, utc_text
from daq.settings.bath import Bath

_LAYOUT = 3  # of a snapshot
# Flags that a later window may be free of.
_PASSING = {"gaps", "drifting", "self-heating-stale", "reference-self-heating-stale"}


@dataclass
class _State:
    """Times are steady ones."""

    verdict: str = "no-data"
    now_s: float | None = None
    clock_steps_s: float = 0.0
    within_since_s: float | None = None
    settled_s: float | None = None  # the start of the window that was first within the limits
    points: int = 0
    captured_c: float | None = None  # the set-point that has its point already
    away_since_s: float | None = None
    # A point that is ready, but is held back in case a unit that it lacks comes back.
    held: Json | None = None
    held_time_s: float = 0.0
    held_until_s: float = 0.0

    def begin_afresh(self) -> None:
        """A new thermometer has no point at this set-point yet, and needs its time to soak."""
        self.captured_c = self.within_since_s = self.settled_s = None


class BathMonitor:
    """Decides when a bath is stable, and captures one point at each set-point.

    `serials` and `nominal_ohm`, a sensor's resistance at 0 °C, are keyed by channel. They serve
    only for readings that carry no settings, such as those of a log. `others` are the station's
    other baths, which may claim a point too.
    """

    def __init__(
        self,
        name: str,
        bath: Bath,
        serials: Mapping[str, str | None],
        nominal_ohm: Mapping[str, float | None],
        *,
        others: Mapping[str, Bath] = MappingProxyType({}),
    ) -> None:
        self._name = name
        self._bath = bath
        self._sensors = {
            channel: Sensor(channel, bath, serials.get(channel), nominal_ohm.get(channel))
            for channel in bath.channels
        }
        self._others = {key: other for key, other in others.items() if key != name}
        rivals = [b for b in self._others.values() if set(b.channels) & set(bath.references)]
        self._levels = Levels(name, bath, rivals)
        self._state = _State()
        self._shown: list[Json] | None = None  # the units' results, until the next verdict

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
            self._shown = None
        if sensor.add(reading) and sensor.is_reference:
            window = self._window()
            events += self._judge(window, reading.steady_s)
            events += self._follow_level(sensor, window)
        return events

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        self._state.now_s, self._state.clock_steps_s = steady_s, round(time_s - steady_s, 6)
        return self._notice_silence(steady_s)

    def view(self) -> Json:
        state = self._state
        window = self._window() if state.verdict != "no-data" else None
        if self._shown is None:
            self._shown = [compare(u, window) if window else unmeasured(u) for u in self._units]
        return {
            "time": None if state.now_s is None else utc_text(state.now_s + state.clock_steps_s),
            "state": state.verdict,
            "stable": state.verdict == "stable",
            "soaked_s": self._soaked_s(),
            "soak_s": self._bath.soak_s,
            **(window.statistics if window else dict.fromkeys(STATISTICS)),
            "limits": limits(self._bath),
            "exceeded": window.exceeded() if window else [],
            "points": state.points,
            "captured": bool(window and not state.held and self._is_captured(window.t90_c)),
            "units": [{key: unit[key] for key in unit if key != "budget"} for unit in self._shown],
        }

    def snapshot(self) -> Json:
        sensors = {channel: sensor.snapshot() for channel, sensor in self._sensors.items()}
        state, levels = asdict(self._state), self._levels.snapshot()
        return {"layout": _LAYOUT, "state": state, "sensors": sensors, "levels": levels}

    def restore(self, snapshot: Json) -> None:
        """Carry on from a snapshot. Raises ValueError, and changes nothing, if it does not fit."""
        sensors, levels = deepcopy((self._sensors, self._levels))
        try:
            if snapshot["layout"] != _LAYOUT:
                raise ValueError(f"layout {snapshot['layout']}")
            state = _State(**deepcopy(snapshot["state"]))
            levels.restore(snapshot["levels"])
            for channel, sensor in sensors.items():
                if channel in snapshot["sensors"]:
                    sensor.restore(snapshot["sensors"][channel])
                else:
                    state.begin_afresh()
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the snapshot of bath {self._name} does not fit: {error!r}") from None
        self._state, self._sensors, self._levels, self._shown = state, sensors, levels, None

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
        """No reading will follow: give the point that is held back, or say why there is none."""
        return self._release() + self._levels.finish(self._state.clock_steps_s)

    def _release(self) -> list[Event]:
        """Give the point that is being held back, if any."""
        state = self._state
        point, state.held = state.held, None
        if point is None:
            return []
        state.points += 1
        message = f"Bath {self._name} gave a point at {point['t90_c']:z.4f} °C"
        if missing := [unit["channel"] for unit in point["units"] if unit["status"] != "ok"]:
            message += f", without {', '.join(missing)}"
        message += f". {advice(self._name, point)}" if point["claimed_by"] else "."
        data = {"bath": self._name, "number": state.points, **point}
        return [Event(state.held_time_s, "bath-point", f"bath/{self._name}", message, data)]

    def _notice_silence(self, steady_s: float) -> list[Event]:
        if self._state.verdict == "no-data":
            expires_s = max(sensor.celsius.expires_s for sensor in self._references)
            return self._levels.notice_silence(steady_s, expires_s, self._state.clock_steps_s)
        silent = min((sensor.celsius for sensor in self._references), key=lambda t: t.expires_s)
        if steady_s <= silent.expires_s:
            return []
        when_s = silent.expires_s if silent.bins else steady_s
        events = self._become("no-data", when_s, "a reference gives no readings")
        return events + self._notice_silence(steady_s)

    def _judge(self, window: Window | None, steady_s: float) -> list[Event]:
        state, tracks = self._state, [sensor.celsius for sensor in self._references]
        if window is None or any(steady_s > track.expires_s for track in tracks):
            return self._become("no-data", steady_s, "a reference gives no readings")
        self._notice_leaving(fmean(track.bins[-1].mean for track in tracks), steady_s)
        if not all(track.unbroken for track in tracks):
            return self._become("filling", steady_s, "a reference has a gap in its readings")
        slack = self._bath.hysteresis_percent / 100 if state.verdict == "stable" else 0.0
        if exceeded := window.exceeded(1 + slack):
            return self._become("settling", steady_s, f"past the limit of {', '.join(exceeded)}")
        if state.within_since_s is None:
            state.within_since_s, state.settled_s = steady_s, window.start_s
        if steady_s - state.within_since_s < self._bath.soak_s:
            return self._become("soaking", steady_s, "its settings have changed")
        events = self._become("stable", steady_s, f"at {window.t90_c:z.4f} °C")
        return events + self._capture(window, steady_s)

    def _become(self, verdict: str, steady_s: float, why: str) -> list[Event]:
        state = self._state
        before, state.verdict, self._shown = state.verdict, verdict, None
        if verdict not in ("soaking", "stable"):
            state.within_since_s = state.settled_s = None
        if verdict == before or "stable" not in (verdict, before):
            return []
        time_s, source = steady_s + state.clock_steps_s, f"bath/{self._name}"
        data = {"bath": self._name, "state": verdict}
        if verdict == "stable":
            message = f"Bath {self._name} is stable {why}."
            return [Event(time_s, "bath-stable", source, message, data)]
        message = f"Bath {self._name} is no longer stable: {why}."
        return [*self._release(), Event(time_s, "bath-unstable", source, message, data)]

    def _capture(self, window: Window, steady_s: float) -> list[Event]:
        """The point is the window that ends the soak, or a later one that has better units."""
        state, events = self._state, []
        is_new = not self._is_captured(window.t90_c)
        if (is_new or state.held) and not window.exceeded():
            point = with_claims(make_point(window, self._units, state.clock_steps_s), self._others)
            if is_new:
                events += self._release()
                state.captured_c, state.away_since_s = window.t90_c, None
                paces_s = [unit.ohms.pace_s for unit in self._units]
                state.held_until_s = steady_s + window.length_s + max(paces_s, default=0.0)
            if state.held is None or _shortfall(point) < _shortfall(state.held):
                state.held, state.held_time_s = point, steady_s + state.clock_steps_s
                # A slow unit is waited for as long as it keeps getting better.
                state.held_until_s = max(state.held_until_s, steady_s + window.length_s / 2)
        if state.held and (not any(_shortfall(state.held)) or steady_s >= state.held_until_s):
            events += self._release()
        return events

    def _follow_level(self, sensor: Sensor, window: Window | None) -> list[Event]:
        """By the first reference that gives readings, since references may disagree."""
        now_s = sensor.celsius.last_s
        live = [each for each in self._references if now_s <= each.celsius.expires_s]
        if sensor is not live[0]:
            return []
        gaps = [s.channel for s in self._references if s not in live or s.celsius.has_gap]
        obstacles = Obstacles(gaps=gaps, soaked_s=self._soaked_s())
        if window and len(live) == len(self._references):
            past = [name for name in window.exceeded() if name in STATISTICS]
            obstacles.exceeded = {name: window.statistics[name] for name in past}
        has_point = self._is_captured(sensor.celsius.bins[-1].mean)
        return self._levels.follow(sensor.celsius, obstacles, has_point, self._state.clock_steps_s)

    def _soaked_s(self) -> float:
        state = self._state
        if state.within_since_s is None or state.now_s is None:
            return 0.0
        return max(0.0, state.now_s - state.within_since_s)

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
            return Window(self._bath, self._references, self._state.settled_s)
        return None


def _shortfall(point: Json) -> tuple[int, int, float]:
    """How many units have no result, how many have one that waiting might better, and by what."""
    missing = sum(unit["status"] != "ok" for unit in point["units"])
    poor = [u for u in point["units"] if has_flag(u, *_PASSING)]
    return missing, len(poor), sum(u["budget"].get("settling", 0.0) for u in poor)
