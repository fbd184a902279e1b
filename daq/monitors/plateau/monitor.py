"""A cell's monitor, and the same machine run over a log."""

import copy
import math
from collections.abc import Iterable

from daq.monitors.plateau import result as results
from daq.monitors.plateau.model import SAME_K, Site
from daq.monitors.plateau.result import FlagSpan, Source, place_k
from daq.monitors.plateau.trace import FEWEST_READINGS
from daq.monitors.plateau.tracker import Change, Changes, Ended, Tracker
from daq.records import Event, Json, Reading, has_flag, utc_seconds, utc_text
from daq.reduction import restate
from daq.settings.cell import Cell
from daq.settings.chain import Chain
from daq.thermometry.fixed_points import FIXED_POINTS

_FORMAT = 3  # of a snapshot
_NOMINAL_TOLERANCE = 0.02  # of resistance: covers an SPRT's R(TPW) and an industrial sensor's alpha
_STALE = "self-heating-stale"  # such readings show the shape, but are no good for a value
_MOST_SPANS = 32  # of clock steps, and of flags
_SAME_RUN_S = 48 * 3600.0  # a freeze is compared with a melt that ended no longer ago
_HEADLINE = ("kind", "end", "t90_c", "offset_mk", "u_mk", "r_ohm")
_SAVED = ("serial", "nominal_ohm", "specimen_k", "time_s", "clock_steps", "flags", "last", "melt")


class CellMonitor:
    """Follows one cell through the readings of its channel.

    `serial` and `nominal_ohm` serve for readings that have no settings of their own.
    """

    declared = False

    def __init__(
        self, name: str, cell: Cell, *, serial: str | None, nominal_ohm: float | None
    ) -> None:
        self._name, self._cell, self._fallback = name, cell, (serial, nominal_ohm)
        self._serial, self._nominal_ohm = serial, nominal_ohm  # of the readings so far
        self._tracker = Tracker(self._site(calibrated=True))
        self._latest: Reading | None = None
        self._specimen: Reading | None = None  # a late reading on the level that is held, if any
        self._specimen_k = 0.0
        self._time_s: float | None = None
        self._clock_steps: list[list[float]] = []  # from which steady time, and how many seconds
        self._flags: list[FlagSpan] = []
        self._last: Json = {}
        self._melt: list[float] | None = None  # the last melt's end, and its value on the trace

    def feed(self, reading: Reading) -> list[Event]:
        cell, latest, tracker = self._cell, self._latest, self._tracker
        stated = self._stated(reading)
        y_k = place_k(cell, reading, stated[1]) if reading.channel == cell.channel else None
        if y_k is None:
            return self.tick(reading.time_s, reading.steady_s)
        steady_s = reading.steady_s
        if latest and 0 <= latest.steady_s - steady_s < 60 * cell.time_scale:
            return []  # a repeat, as a replay may give
        self._time_s = reading.time_s
        events = self._carry_over(latest, reading, stated) if latest else []
        self._latest, (self._serial, self._nominal_ohm) = reading, stated
        if not self._clock_steps or self._clock_steps[-1][1] != reading.clock_steps_s:
            step = [steady_s, reading.clock_steps_s]
            self._clock_steps = [*self._clock_steps[-_MOST_SPANS:], step]
        if tracker.site.calibrated != (reading.t90_c is not None):
            tracker.site = self._site(calibrated=reading.t90_c is not None)
        self._note_flags(reading.flags, t := steady_s / cell.time_scale)
        if changes := tracker.feed(t, y_k):
            events += self._events(changes)
        level_k, specimen = tracker.level_k, self._specimen
        if level_k is None or specimen is None or _STALE in specimen.flags:
            self._specimen, self._specimen_k = reading, y_k
        elif _STALE not in reading.flags:
            off_k = abs(y_k - level_k)
            if off_k <= SAME_K or off_k <= abs(self._specimen_k - level_k):
                self._specimen, self._specimen_k = reading, y_k
        return events

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        self._time_s = time_s
        return self._events(self._tracker.wait(steady_s / self._cell.time_scale))

    def finish(self) -> list[Event]:
        """End the run here: a plateau in progress gives its result, marked as incomplete."""
        return self._events(self._tracker.finish())

    def recall(self, result: Json) -> None:
        """Learn the cell's last stored result, before the readings after its end are replayed."""
        self._last, self._melt = {key: result[key] for key in _HEADLINE}, None
        if result["method"] == "liquidus" and result["complete"]:
            self._melt = [utc_seconds(result["end"]), _comparable_mk(result)]

    def view(self) -> Json:
        tracker, scale = self._tracker, self._cell.time_scale
        level = tracker.level if tracker.level and tracker.level.method else None
        drift = level.drift_k_per_s if level else None
        if drift is None and len(tracker.trace.bins) >= FEWEST_READINGS:
            drift = tracker.trace.curve().part(slice(-10, None)).slope()
        return {
            "time": None if self._time_s is None else utc_text(self._time_s),
            "cell": self._name,
            "fixed_point": self._cell.fixed_point,
            "channel": self._cell.channel,
            "phase": tracker.phase,
            "on_plateau": level is not None,
            "disturbed": level is not None and level.left_s is not None,
            "ending": level is not None and (level.rolled_off or level.ran_out),
            "start": self._utc(level.entry.start_s) if level else None,
            "plateau_s": level.lasted_s * scale if level else None,
            "drift_mk_per_h": None if drift is None else drift * 3.6e6 / scale,
            "offset_mk": level.level_k * 1000 if level and tracker.site.calibrated else None,
            **{f"last_{key}": self._last.get(key) for key in _HEADLINE},
        }

    def snapshot(self) -> Json:
        readings = (self._latest, self._specimen)
        return {
            "subject": self._subject(),
            "tracker": self._tracker.snapshot(),
            "readings": [r and r._asdict() | {"budget": dict(r.budget)} for r in readings],
            "saved": copy.deepcopy({name: getattr(self, f"_{name}") for name in _SAVED}),
        }

    def restore(self, snapshot: Json) -> None:
        """Go on from a snapshot. Raises ValueError if it is of another layout or subject."""
        if snapshot.get("subject") != self._subject():
            raise ValueError("the snapshot is of another layout, point, channel or time scale")
        snapshot = copy.deepcopy(snapshot)
        try:
            self._tracker.restore(snapshot["tracker"])
            self._latest, self._specimen = (r and Reading(**r) for r in snapshot["readings"])
            vars(self).update({f"_{name}": snapshot["saved"][name] for name in _SAVED})
        except (KeyError, TypeError) as error:
            raise ValueError(f"the snapshot is of another layout: {error}") from None
        self._tracker.site = self._site(not self._latest or self._latest.t90_c is not None)

    def _subject(self) -> list[object]:
        return [_FORMAT, self._cell.fixed_point, self._cell.channel, self._cell.time_scale]

    def _stated(self, reading: Reading) -> tuple[str | None, float | None]:
        """A reading's serial and nominal resistance. It may be older than the station file."""
        if not reading.settings:
            serial, nominal_ohm = self._fallback
            return (reading.calibration or "").rpartition("@")[0] or serial, nominal_ohm
        chain = Chain.from_text(reading.settings)
        return chain.serial, chain.nominal_ohm

    def _site(self, calibrated: bool) -> Site:
        cell, point = self._cell, FIXED_POINTS[self._cell.fixed_point]
        rough_k = _NOMINAL_TOLERANCE * max(point.wr, 0.8) / point.dwr_per_k
        reach = 3 if self.declared else 1  # a visitor of 25 ± 1 Ω is up to 6 % below 25.5 Ω
        records = point.name == "TPW" and not self.declared
        return Site(
            fixed_point=point.name,
            kind=point.kind,
            calibrated=calibrated,
            expected_k=cell.max_offset_k if calibrated else rough_k,
            possible_k=max(cell.max_offset_k, cell.near_k) if calibrated else reach * rough_k,
            record_interval_s=cell.record_interval_s / cell.time_scale if records else math.inf,
            declared=self.declared,
        )

    def _note_flags(self, flags: str, t: float) -> None:
        spans = self._flags
        if "stray-sample" in flags:  # it was left out, so it does not bear on the value
            flags = ",".join(flag for flag in flags.split(",") if flag != "stray-sample")
        if spans and spans[-1][0] == flags:
            spans[-1] = flags, spans[-1][1], t
            return
        spans.append((flags, t, t))
        if len(spans) > _MOST_SPANS:  # join the two that cover the least time together
            i = min(range(len(spans) - 2), key=lambda i: spans[i + 1][2] - spans[i][1])
            joined = ",".join(sorted({*spans[i][0].split(","), *spans[i + 1][0].split(",")}))
            spans[i : i + 2] = [(joined, spans[i][1], spans[i + 1][2])]

    def _carry_over(
        self, old: Reading, new: Reading, stated: tuple[str | None, float | None]
    ) -> list[Event]:
        """Keep a run going through corrected settings, and end it if it is no longer the same."""
        same = (
            self._serial == stated[0]
            and old.current_ma == new.current_ma
            and (old.t90_c is None) == (new.t90_c is None)
            and old.steady_s < new.steady_s
        )
        if same and old.settings == new.settings and old.calibration == new.calibration:
            return []
        before = self._specimen or old
        after = restate(before, Chain.from_text(new.settings)) if same and new.settings else None
        if after is None:
            events, self._melt = self.finish() if self._tracker.level or not same else [], None
            return events
        self._tracker.shift(
            by_k := (place_k(self._cell, after, stated[1]) or 0.0) - self._specimen_k
        )
        self._melt = self._melt if abs(by_k) < 1e-7 else None
        self._specimen, self._specimen_k = after, self._specimen_k + by_k
        # The past now has the flags of the new settings.
        gone = set(before.flags.split(",")) - set(after.flags.split(","))
        self._flags = [
            (",".join(sorted(set(flags.split(",")) - gone)), first_s, last_s)
            for flags, first_s, last_s in self._flags
        ]
        return []

    def _utc(self, t: float) -> str:
        steady_s = t * self._cell.time_scale
        steps = [step_s for since_s, step_s in self._clock_steps if since_s <= steady_s + 1e-6]
        return utc_text(steady_s + (steps[-1] if steps else self._clock_steps[0][1]))

    def _source(self) -> Source:
        specimen = self._specimen or self._latest
        assert specimen is not None
        return Source(
            name=self._name,
            cell=self._cell,
            specimen=specimen,
            serial=self._serial,
            nominal_ohm=self._nominal_ohm,
            flags=list(self._flags),
            utc=self._utc,
        )

    def _events(self, changes: Changes) -> list[Event]:
        return [event for change in changes for event in self._take(self._without_stale(change))]

    def _take(self, change: Change | Ended) -> list[Event]:
        assert self._time_s is not None
        if isinstance(change, Ended):
            what, data = "ended", self._result(change)
        else:
            what, kind = change.what, change.level.method.replace("mean", "undetermined")
            data = results.heading(self._source(), kind, change.level.entry.start_s)
        source, message = f"cell/{self._name}", _message(what, data)
        return [Event(self._time_s, f"plateau-{what}", source, message, data)]

    def _without_stale(self, change: Change | Ended) -> Change | Ended:
        for flags, first_s, last_s in self._flags:
            if _STALE in flags and isinstance(change, Ended):
                fresh = (change.body.first > last_s) | (change.body.last < first_s)
                if fresh.sum() >= FEWEST_READINGS:
                    change = change._replace(body=change.body.part(fresh))
        return change

    def _result(self, ended: Ended) -> Json:
        result, melt = results.build_result(ended, self._source()), self._melt
        if ended.level.method == "freeze" and melt:
            paired = utc_seconds(result["start"]) - melt[0] < _SAME_RUN_S
            result["melt_minus_freeze_mk"] = melt[1] - _comparable_mk(result) if paired else None
        self.recall(result)
        self._melt = melt if ended.level.method == "mean" else self._melt
        return result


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


def _comparable_mk(result: Json) -> float:
    """A value in mK whose origin is arbitrary, but the same for one thermometer in one cell."""
    if result["offset_mk"] is not None:
        return float(result["offset_mk"])
    point = FIXED_POINTS[result["fixed_point"]]
    return 1000 * point.wr / point.dwr_per_k * math.log(result["r_ohm"])


def _message(what: str, data: Json) -> str:
    noun = {"triple": "triple point", "undetermined": "level"}.get(data["kind"], data["kind"])
    subject = f"The {data['fixed_point']} {noun} in cell {data['cell']}"
    if what == "began":
        return f"{subject} has begun."
    if what == "abandoned":
        return f"The level in cell {data['cell']} proved to be no {data['fixed_point']} {noun}."
    found = f"{data['r_ohm']:.7f} Ω" if data["t90_c"] is None else f"{data['t90_c']:.5f} °C"
    message = f"{subject} gave {found}, u = {data['u_mk']:.3f} mK."
    if has_flag(data, "ambiguous"):
        message += " It may be a bath, a furnace, a plateau's tail or another cell."
        message += f" If the thermometer was in this cell, say so: {results.visit_command(data)}"
    return message
