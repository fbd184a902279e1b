"""A cell's monitor, and the same machine run over a log."""

import copy
import math
from collections.abc import Iterable
from functools import lru_cache

from daq.errors import InputError
from daq.monitors.plateau.entry import Entry
from daq.monitors.plateau.follower import Follower
from daq.monitors.plateau.hold import FEWEST_READINGS, Change, Site
from daq.monitors.plateau.result import build_result, ohm_per_k
from daq.monitors.plateau.shape import slope
from daq.records import Event, Json, Reading, utc_seconds, utc_text
from daq.reduction import restate
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.fixed_points import FIXED_POINTS

_FORMAT = 1  # of a snapshot
_NOMINAL_TOLERANCE = 0.02  # of resistance: covers an SPRT's R(TPW) and an industrial sensor's alpha
_SAME_K = 1e-7
_ROOM_C = 23.0
_MOST_CLOCK_STEPS = 16
_SAME_RUN_S = 48 * 3600.0  # a freeze is compared with a melt that ended no longer ago
_KEPT = (
    "start", "end", "duration_s", "supercool_start", "nucleation", "supercool_mk",
    "melt_minus_freeze_mk", "visit",
)  # fmt: skip
_HEADLINE = ("kind", "end", "t90_c", "offset_mk", "u_mk", "r_ohm")


class CellMonitor:
    """Follows one cell through the readings of its channel."""

    def __init__(
        self, name: str, cell: Cell, *, serial: str | None, nominal_ohm: float | None
    ) -> None:
        self._name, self._cell, self._serial, self._nominal_ohm = name, cell, serial, nominal_ohm
        self._point = FIXED_POINTS[cell.fixed_point]
        interval_s = cell.record_interval_s if cell.fixed_point == "TPW" else math.inf
        room_k = _ROOM_C - self._point.t90_c
        site = Site(
            self._point.kind, cell.fixed_point == "TPW", room_k, cell.time_scale, interval_s
        )
        self._follower = Follower(site)
        self._run_serial = serial  # of the readings so far
        self._latest: Reading | None = None
        self._specimen: Reading | None = None  # the latest reading on the level that is held
        self._time_s: float | None = None
        self._clock_steps: list[list[float]] = []  # from which steady time, and how many seconds
        self._last: Json = {}
        self._melt: list[float] | None = None  # the last melt's end and value

    def feed(self, reading: Reading) -> list[Event]:
        y_k = self._place_k(reading)
        if y_k is None:
            return self.tick(reading.time_s, reading.steady_s)
        latest, follower = self._latest, self._follower
        if latest and 0 <= latest.steady_s - reading.steady_s < 60 * self._cell.time_scale:
            return []  # a repeat, as a replay may give
        self._time_s = reading.time_s
        events = self._carry_over(latest, reading) if latest else []
        self._latest, self._run_serial = reading, self._serial_of(reading)
        if not self._clock_steps or self._clock_steps[-1][1] != reading.clock_steps_s:
            step = [reading.steady_s, reading.clock_steps_s]
            self._clock_steps = [*self._clock_steps[-_MOST_CLOCK_STEPS:], step]
        if latest is None or (latest.t90_c is None) != (reading.t90_c is None):
            follower.site = self._site(reading)
        changes = follower.feed(reading.steady_s, y_k)
        if changes and self._specimen is None:
            self._specimen = latest
        events += self._events(changes)
        if follower.hold is None:
            self._specimen = None
        elif abs(y_k - follower.hold.level_k) <= follower.hold.band_k / 4 or not self._specimen:
            self._specimen = reading
        return events

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        self._time_s = time_s
        return self._events(self._follower.wait(steady_s))

    def finish(self) -> list[Event]:
        """End the run here: a plateau in progress gives its result, marked as incomplete."""
        return self._events(self._follower.finish())

    def view(self) -> Json:
        follower = self._follower
        hold = follower.hold if follower.hold and follower.hold.method else None
        drift = hold.drift_k_per_s if hold else None
        if drift is None and len(follower.trace.bins) >= FEWEST_READINGS:
            drift = slope(follower.trace.curve().part(slice(-10, None)))
        calibrated = self._latest is not None and self._latest.t90_c is not None
        return {
            "time": None if self._time_s is None else utc_text(self._time_s),
            "cell": self._name,
            "fixed_point": self._point.name,
            "channel": self._cell.channel,
            "phase": follower.phase,
            "on_plateau": hold is not None,
            "disturbed": hold is not None and hold.left_s is not None,
            "ending": follower.ending,
            "start": self._utc(hold.start_s) if hold else None,
            "plateau_s": hold.lasted_s if hold else None,
            "drift_mk_per_h": None if drift is None else drift * 3.6e6,
            "offset_mk": hold.level_k * 1000 if hold and calibrated else None,
            **{f"last_{key}": self._last.get(key) for key in _HEADLINE},
        }

    def snapshot(self) -> Json:
        return {
            "format": _FORMAT,
            "subject": self._subject(),
            "serial": self._run_serial,
            "follower": self._follower.snapshot(),
            "latest": _plain(self._latest),
            "specimen": _plain(self._specimen),
            **copy.deepcopy(
                {
                    "time_s": self._time_s,
                    "clock_steps": self._clock_steps,
                    "last": self._last,
                    "melt": self._melt,
                }
            ),
        }

    def restore(self, snapshot: Json) -> None:
        """Go on from a snapshot. Raises ValueError if it is of another layout or subject."""
        if snapshot.get("format") != _FORMAT or snapshot.get("subject") != self._subject():
            raise ValueError("the snapshot is of another layout, point, channel or thermometer")
        snapshot = copy.deepcopy(snapshot)
        self._follower.restore(snapshot["follower"])
        self._latest = snapshot["latest"] and Reading(**snapshot["latest"])
        self._specimen = snapshot["specimen"] and Reading(**snapshot["specimen"])
        self._run_serial, self._time_s = snapshot["serial"], snapshot["time_s"]
        self._clock_steps, self._last = snapshot["clock_steps"], snapshot["last"]
        self._melt = snapshot["melt"]
        if self._latest:
            self._follower.site = self._site(self._latest)

    def recall(self, result: Json) -> None:
        """Learn the cell's last stored result, before the readings after its end are replayed."""
        self._last, self._melt = {key: result[key] for key in _HEADLINE}, None
        if result["method"] == "liquidus" and result["complete"] and result["t90_c"] is not None:
            ideal_mk = result["impurity_correction_mk"] + result["isotope_correction_mk"]
            self._melt = [utc_seconds(result["end"]), (result["offset_mk"] - ideal_mk) / 1000]

    def _serial_of(self, reading: Reading) -> str | None:
        """A stored reading may be older than the station's present thermometer."""
        if reading.settings:
            return _stated(reading.settings)[0]
        return (reading.calibration or "").rpartition("@")[0] or self._serial

    def _nominal_of(self, reading: Reading) -> float | None:
        return _stated(reading.settings)[1] if reading.settings else self._nominal_ohm

    def _subject(self) -> list[object]:
        return [self._point.name, self._cell.channel, self._nominal_ohm]

    def _place_k(self, reading: Reading) -> float | None:
        """How far above the point a reading is. Without a calibration that is only rough."""
        if not reading.ok or reading.channel != self._cell.channel:
            return None
        if reading.t90_c is not None:
            return reading.t90_c - self._point.t90_c
        if reading.r_ohm is None or reading.r_ohm <= 0:
            return None
        ohm = ohm_per_k(self._cell, reading, self._nominal_of(reading))
        return reading.r_ohm / ohm - self._point.wr / self._point.dwr_per_k

    def _site(self, reading: Reading) -> Site:
        """With the distances from the point that suit a reading like this one."""
        site = self._follower.site
        if reading.t90_c is None:
            rough_k = _NOMINAL_TOLERANCE * max(self._point.wr, 0.8) / self._point.dwr_per_k
            return site._replace(likely_k=0.0, possible_k=rough_k, stable_k=rough_k)
        likely_k = self._cell.max_offset_k
        possible_k = max(likely_k, self._cell.near_k)
        return site._replace(likely_k=likely_k, possible_k=possible_k, stable_k=likely_k)

    def _carry_over(self, old: Reading, new: Reading) -> list[Event]:
        """Keep a run going through corrected settings, and end it if it is no longer the same."""
        same = (
            self._run_serial == self._serial_of(new)
            and old.current_ma == new.current_ma
            and (old.t90_c is None) == (new.t90_c is None)
            and old.steady_s < new.steady_s
        )
        if not same:
            events, self._melt = self.finish(), None
            return events
        if (old.calibration, old.settings) == (new.calibration, new.settings):
            return []
        before = self._specimen or old
        if (after := _restated(before, new.settings)) is None:
            self._melt = None
            return self.finish() if self._follower.hold else []
        if by_k := (self._place_k(after) or 0.0) - (self._place_k(before) or 0.0):
            self._follower.shift(by_k)
            self._melt = self._melt if abs(by_k) < _SAME_K else None
        self._specimen = self._specimen and after
        return []

    def _utc(self, steady_s: float) -> str:
        steps = [step_s for since_s, step_s in self._clock_steps if since_s <= steady_s]
        return utc_text(steady_s + (steps[-1] if steps else self._clock_steps[0][1]))

    def _events(self, changes: list[Change]) -> list[Event]:
        return [self._event(change) for change in changes]

    def _event(self, change: Change) -> Event:
        assert self._time_s is not None
        kind = "triple" if self._point.kind == "triple" else change.hold.method
        data: Json = {
            "cell": self._name,
            "fixed_point": self._point.name,
            "channel": self._cell.channel,
            "serial": self._run_serial,
            "kind": kind,
            "start": self._utc(change.hold.start_s),
        }
        what = f"{self._point.name} {'triple point' if kind == 'triple' else kind}"
        message = f"The {what} in cell {self._name} has begun."
        if change.what == "abandoned":
            message = f"The level in cell {self._name} proved to be no {what}."
        elif change.what == "ended":
            data |= self._result(change)
            found = f"{data['r_ohm']:.7f} Ω" if data["t90_c"] is None else f"{data['t90_c']:.5f} °C"
            message = f"The {what} in cell {self._name} gave {found}, u = {data['u_mk']:.3f} mK."
        return Event(self._time_s, f"plateau-{change.what}", f"cell/{self._name}", message, data)

    def _result(self, change: Change) -> Json:
        specimen = self._specimen or self._latest
        assert specimen is not None
        specimen_k = self._place_k(specimen) or 0.0
        result, y_k = build_result(
            change, self._cell, specimen, specimen_k, self._nominal_of(specimen), self._utc
        )
        hold, melt = change.hold, self._melt
        paired = hold.method == "freeze" and melt and hold.start_s - melt[0] < _SAME_RUN_S
        result["melt_minus_freeze_mk"] = (melt[1] - y_k) * 1000 if paired and melt else None
        self._melt = [hold.last_s, y_k] if hold.method == "melt" and change.complete else None
        self._last = {key: result[key] for key in _HEADLINE}
        return result | {"visit": None}

    def take_as_plateau(
        self, readings: Iterable[Reading], method: str | None, like: Json | None = None
    ) -> Json:
        """Take all of `readings` for one plateau, on the user's word."""
        good: list[tuple[Reading, float]] = []
        for reading in readings:
            is_later = not good or reading.steady_s > good[-1][0].steady_s
            if is_later and (y_k := self._place_k(reading)) is not None:
                good.append((reading, y_k))
        if len(good) < FEWEST_READINGS:
            raise InputError(
                f"the period holds {len(good)} good readings, and a plateau needs {FEWEST_READINGS}"
            )
        self._specimen, level_k = sorted(good, key=lambda pair: pair[1])[len(good) // 2]
        first, last = good[0][0], good[-1][0]
        if abs(level_k) > self._site(first).possible_k:
            raise InputError(f"the period lies {level_k:+.3f} K from the {self._point.name} point")
        self._time_s, self._run_serial = last.time_s, self._serial_of(last)
        if len({(r.calibration, r.current_ma) for r, _ in good}) > 1:
            raise InputError("the calibration or the current changes within the period")
        for reading, y_k in {r.settings: (r, y_k) for r, y_k in good if r.settings}.values():
            now = _restated(reading, last.settings)
            if now is None or abs((self._place_k(now) or 0.0) - y_k) > _SAME_K:
                raise InputError("the settings change within the period; reprocess it first")
        self._clock_steps = [[r.steady_s, r.clock_steps_s] for r in (first, last)]
        points = [(reading.steady_s, y_k) for reading, y_k in good]
        change = self._follower.take_as_plateau(points, level_k, method)
        if like:
            named = "period-named" in like["flags"]
            seen = change.start_seen or not named
            change = change._replace(complete=like["complete"], named=named, start_seen=seen)
            if like["nucleation"]:
                nucleation_s = utc_seconds(like["nucleation"]) - first.clock_steps_s
                change.hold.entry = Entry(nucleation_s=nucleation_s)
        return dict(self._event(change).data)


def evaluate(
    readings: Iterable[Reading],
    name: str,
    cell: Cell,
    *,
    serial: str | None = None,
    nominal_ohm: float | None = None,
) -> list[Json]:
    """The results of all plateaus in a log. A water plateau is taken whole, however long."""
    whole = cell.model_copy(update={"record_interval_s": math.inf})
    monitor = CellMonitor(name, whole, serial=serial, nominal_ohm=nominal_ohm)
    events = [event for reading in readings for event in monitor.feed(reading)]
    return [dict(e.data) for e in events + monitor.finish() if e.kind == "plateau-ended"]


def evaluate_period(
    readings: Iterable[Reading],
    name: str,
    cell: Cell,
    *,
    kind: str | None = None,
    serial: str | None = None,
    nominal_ohm: float | None = None,
) -> Json:
    """The result of readings that the user says are a plateau: a freeze, melt or triple point."""
    if kind == "triple" and FIXED_POINTS[cell.fixed_point].kind != "triple":
        raise InputError(f"{cell.fixed_point} is no triple point: its kinds are freeze and melt")
    monitor = CellMonitor(name, cell, serial=serial, nominal_ohm=nominal_ohm)
    return monitor.take_as_plateau(readings, "mean" if kind == "triple" else kind)


def evaluate_visit(
    readings: Iterable[Reading],
    name: str,
    cell: Cell,
    *,
    kind: str | None,
    monitored: tuple[Json, Iterable[Reading]] | None = None,
) -> Json:
    """The result of a declared visit. Raises InputError if its readings give none."""
    return evaluate_period(readings, name, cell, kind=kind)


def period_of(result: Json) -> tuple[float, float]:
    """The POSIX times between which `revise` wants the readings."""
    return utc_seconds(result["start"]) - 0.001, utc_seconds(result["end"]) + 0.001


def revise(result: Json, readings: Iterable[Reading], cell: Cell) -> Json:
    """The same plateau, valued again from the reprocessed readings of its period."""
    method = {"maximum": "freeze", "liquidus": "melt", "mean": "mean"}[result["method"]]
    monitor = CellMonitor(result["cell"], cell, serial=result["serial"], nominal_ohm=None)
    new = monitor.take_as_plateau(readings, method, result)
    marks = {"supercool-unseen"} & set(result["flags"].split(","))
    flags = ",".join(sorted({*new["flags"].split(","), *marks} - {""}))
    return new | {key: result.get(key) for key in _KEPT} | {"flags": flags}


@lru_cache(maxsize=16)
def _stated(settings: str) -> tuple[str | None, float | None]:
    """The serial and the nominal resistance in the settings stored with a reading."""
    chain = Chain.from_text(settings)
    return chain.serial, chain.equipment.get("channel", {}).get("nominal_ohm")


def _plain(reading: Reading | None) -> Json | None:
    return reading and reading._asdict() | {"budget": dict(reading.budget)}


def _restated(reading: Reading, settings: str) -> Reading | None:
    return restate(reading, Chain.from_text(settings)) if settings else None
