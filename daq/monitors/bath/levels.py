"""The levels that a bath holds, so that one which gives no point can say why."""

import math
from copy import deepcopy
from dataclasses import asdict, dataclass, field

from daq.monitors.bath.window import limits
from daq.monitors.track import Track
from daq.records import Event, Json, utc_text
from daq.settings.bath import Bath

_NAMES = {
    "std_mk": "standard deviation",
    "range_mk": "range",
    "drift_mk": "drift",
    "difference_mk": "difference between references",
}
_REMEMBERED = 4  # misses that are not told again: a slow cycle turns at two levels, for ever


@dataclass
class Obstacles:
    """What stood between the bath and a point at one moment."""

    exceeded: dict[str, float] = field(default_factory=dict)  # statistics past their limits
    gaps: list[str] = field(default_factory=list)  # references that lack readings
    soaked_s: float = 0.0


@dataclass
class _Level:
    """A time in which the bath kept within `step_k` of its own recent mean."""

    start_s: float
    end_s: float
    t90_c: float  # that mean, which follows a slow drift
    values: int = 0
    held: bool = False  # whether it is a level, and no piece of a ramp
    needed_s: float = 0.0  # for a point: the soak, and a window that a slow scan stretches
    has_point: bool = False
    soaked_s: float = 0.0  # the longest that the limits held
    # The way out of a level breaks every limit, so obstacles count only once they are behind.
    recent: list[tuple[float, Json]] = field(default_factory=list)
    obstacles: Json = field(default_factory=lambda: asdict(Obstacles()))
    exceeded: dict[str, float] = field(default_factory=dict)  # the statistics to report


class Levels:
    """Gives the event `bath-level-missed`. Times are steady ones."""

    def __init__(self, name: str, bath: Bath, rivals: list[Bath]) -> None:
        self._name, self._bath, self._rivals = name, bath, rivals
        self._level: _Level | None = None
        self._told: list[tuple[float, str]] = []
        self._any = False  # whether there has been a point or a miss

    def follow(
        self, track: Track, obstacles: Obstacles, has_point: bool, clock_steps_s: float
    ) -> list[Event]:
        """Take the bath's state when `track`, a reference's, has begun a bin."""
        bath, now_s, level, events = self._bath, track.last_s, self._level, []
        if has_point and level and level.has_point:
            level.end_s = now_s
            return []
        values_c = _present_c(track)
        if level:
            near_c = [each for each in values_c if abs(each - level.t90_c) <= bath.step_k]
            if near_c and now_s >= level.end_s - bath.window_s:  # the clock may have been set back
                values_c = near_c
            else:
                level, events = None, self._leave(clock_steps_s)
        t90_c = values_c[0]
        if level is None:
            level = self._level = _Level(start_s=now_s, end_s=now_s, t90_c=t90_c)
        level.values += 1
        # The mean of all its values at first, and later that of about the last half window.
        share = min(max(2 * (now_s - level.end_s) / bath.window_s, 1 / level.values), 1)
        level.t90_c += share * (t90_c - level.t90_c)
        level.end_s = max(now_s, level.end_s)
        # A ramp that is fast enough to leave a level runs half a step or more ahead of this mean.
        if level.values >= 3 and now_s - level.start_s >= bath.window_s / 2:
            level.held |= bool(abs(t90_c - level.t90_c) <= bath.step_k / 4)
        level.has_point |= bool(has_point)
        level.soaked_s = max(level.soaked_s, min(obstacles.soaked_s, now_s - level.start_s))
        if has_point:
            self._told, self._any = [], True
        # A window that reaches back before the level shows the way in, and not the level.
        inside = bool(track.unbroken and track.bins[0].time_s >= level.start_s)
        level.recent.append((now_s, vars(obstacles) | {"inside": inside}))
        level.needed_s = max(bath.window_s, (bath.min_readings - 1) * track.pace_s) + bath.soak_s
        self._settle(level, now_s - bath.window_s / 3)
        return events

    def notice_silence(
        self, steady_s: float, expires_s: float, clock_steps_s: float
    ) -> list[Event]:
        """A level ends when every reference has been silent for as long as a point takes."""
        if steady_s > expires_s + self._bath.window_s + self._bath.soak_s:
            return self._leave(clock_steps_s)
        return []

    def finish(self, clock_steps_s: float) -> list[Event]:
        """No reading will follow. A record without any level says that instead."""
        if level := self._level:
            self._settle(level, level.end_s)
        if events := self._leave(clock_steps_s):
            return events
        if level is None or self._any:
            return []
        self._any = True
        level.exceeded = level.obstacles["exceeded"]
        reason = "no-level" if level.exceeded else "too-short"
        return [self._event(level, reason, clock_steps_s)]

    def snapshot(self) -> Json:
        level = self._level and asdict(self._level)
        return {"level": level, "told": list(self._told), "any": self._any}

    def restore(self, snapshot: Json) -> None:
        self._level = snapshot["level"] and _Level(**deepcopy(snapshot["level"]))
        self._told, self._any = list(snapshot["told"]), snapshot["any"]

    def _settle(self, level: _Level, until_s: float) -> None:
        while level.recent and level.recent[0][0] <= until_s:
            level.obstacles = level.recent.pop(0)[1]
            if level.obstacles["inside"] and (exceeded := level.obstacles["exceeded"]):
                # Of limits that never held, the closest try tells most. Else, what broke them.
                tries = [exceeded] if level.soaked_s else [level.exceeded or exceeded, exceeded]
                level.exceeded = min(tries, key=self._excess)

    def _excess(self, exceeded: dict[str, float]) -> float:
        allowed = limits(self._bath)
        return max(abs(value) / (allowed[name] or math.inf) for name, value in exceeded.items())

    def _leave(self, clock_steps_s: float) -> list[Event]:
        bath, level, self._level = self._bath, self._level, None
        if level is None or level.has_point or not level.held:
            return []
        if not bath.claims(level.t90_c):
            if any(rival.claims(level.t90_c) for rival in self._rivals):
                return []
            reason = "outside-range"
        elif level.end_s - level.start_s < level.needed_s:
            reason = "too-short"
        elif level.obstacles["gaps"]:
            reason = "gaps"
        else:
            reason = "limits" if level.obstacles["exceeded"] and level.exceeded else "too-short"
        if any(why == reason and abs(t - level.t90_c) < bath.step_k for t, why in self._told):
            return []
        self._told, self._any = [*self._told[1 - _REMEMBERED :], (level.t90_c, reason)], True
        return [self._event(level, reason, clock_steps_s)]

    def _event(self, level: _Level, reason: str, clock_steps_s: float) -> Event:
        bath = self._bath
        data = {
            "bath": self._name,
            "start": utc_text(level.start_s + clock_steps_s),
            "end": utc_text(level.end_s + clock_steps_s),
            "t90_c": level.t90_c,
            "duration_s": level.end_s - level.start_s,
            "reason": reason,
            "needed_s": level.needed_s,
            "soaked_s": level.soaked_s,
            "soak_s": bath.soak_s,
            "exceeded": level.exceeded,
            "limits": limits(bath),
            "gaps": level.obstacles["gaps"] if reason == "gaps" else [],
            "range_c": bath.range_c,
        }
        time_s, source = level.end_s + clock_steps_s, f"bath/{self._name}"
        return Event(time_s, "bath-level-missed", source, _message(data), data)


def _present_c(track: Track) -> list[float]:
    """Where the bath is: at the window's mean if it swings about that, or at the newest value."""
    total, newest_c = track.total(), track.bins[-1].mean
    drift_k = total.slope_per_s * (track.bins[-1].time_s - track.bins[0].time_s)
    swings = abs(drift_k) < total.std and abs(newest_c - total.mean) < 3 * total.std
    return [total.mean, newest_c] if swings else [newest_c]


def _message(missed: Json) -> str:
    reason, causes = missed["reason"], []
    if reason == "outside-range":
        causes.append("that is outside range_c = [{:g}, {:g}]".format(*missed["range_c"]))
    elif reason == "gaps":
        causes.append(f"the readings of {' and '.join(missed['gaps'])} were missing or had gaps")
    else:
        if reason == "too-short":
            causes.append(
                f"the soak lasted {_seconds(missed['soaked_s'])} of soak_s = {missed['soak_s']:g}, "
                f"and a point takes at least {_seconds(missed['needed_s'])} with its window"
            )
        for name, value in missed["exceeded"].items():
            limit = missed["limits"][name]
            causes.append(
                f"the {_NAMES[name]} was {_figure(abs(value))} mK, which is "
                f"{_figure(abs(value) - limit, 2)} mK over max_{name} = {limit:g}"
            )
    bath, t90_c = missed["bath"], f"{missed['t90_c']:z.3f} °C"
    if reason == "no-level":
        seen = f"Bath {bath} held no level, and its readings end near {t90_c}"
    else:
        since = f"{_seconds(missed['duration_s'])} from {missed['start'][:19]}Z"
        seen = f"Bath {bath} gave no point at {t90_c}, where it was for {since}"
    return f"{seen}: {'; '.join(causes)}." if causes else f"{seen}."


def _seconds(length_s: float) -> str:
    return f"{_figure(length_s)} s"


def _figure(value: float, digits: int = 3) -> str:
    """With at least this many significant digits, and no exponent for a large value."""
    return f"{value:.0f}" if value >= 10 ** (digits - 1) else f"{value:.{digits}g}"
