"""Results for periods that someone names: a visit, part of a log, or a plateau already known."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from daq.errors import InputError
from daq.monitors.plateau.level import Level, describe, split
from daq.monitors.plateau.model import BAND_K, DIRECTION, SHORTEST_S
from daq.monitors.plateau.monitor import CellMonitor
from daq.monitors.plateau.result import Source, build_result, kind_of, liquidus_seen, usual_ohm
from daq.monitors.plateau.trace import FEWEST_READINGS, Trace, median
from daq.monitors.plateau.tracker import Change, Ended
from daq.monitors.plateau.transitions import Entry
from daq.monitors.plateau.value import Value, mean_value
from daq.monitors.plateau.verdict import Rival, is_furnace, is_steady
from daq.records import Event, Json, Reading, utc_seconds, with_flags
from daq.settings.cell import Cell
from daq.thermometry.fixed_points import FIXED_POINTS

# What a revision keeps, since the readings of the plateau alone do not show it.
_KEPT_FLAGS = {"ambiguous", "period-named", "supercool-unseen"}
_KEPT = (
    "start", "end", "duration_s", "supercool_start", "nucleation", "supercool_mk",
    "melt_minus_freeze_mk", "visit",
)  # fmt: skip


class _Period(CellMonitor):
    """Finds every level in some readings, whatever it may be."""

    declared = True

    def __init__(
        self, name: str, cell: Cell, serial: str | None = None, nominal_ohm: float | None = None
    ) -> None:
        super().__init__(name, cell, serial=serial, nominal_ohm=nominal_ohm)
        self.levels: list[tuple[Ended, Source]] = []
        self._faults_s: list[float] = []  # the last reading before each run of faults

    def _take(self, change: Change | Ended) -> list[Event]:
        self.levels += [(change, self._source())] if isinstance(change, Ended) else []
        return []

    def read(self, readings: Iterable[Reading]) -> None:
        """Raises InputError unless they are enough, and of one thermometer at one current."""
        count, nearest_k, setups = 0, math.inf, set()
        for reading in readings:
            self.feed(reading)
            recent = self._tracker.trace.recent
            if not reading.ok and recent and recent[-1][0] not in self._faults_s[-1:]:
                self._faults_s.append(recent[-1][0])
            if self._latest is reading:
                count += 1
                nearest_k = min(nearest_k, recent[-1][1], key=abs)
                setups.add((self._serial, reading.current_ma, reading.t90_c is None))
        if count < FEWEST_READINGS:
            raise InputError(
                f"the period holds {count} good readings, and a plateau needs {FEWEST_READINGS}"
            )
        if abs(nearest_k) > self._tracker.site.possible_k:
            point = self._cell.fixed_point
            raise InputError(f"the period lies {nearest_k:+.3f} K from the {point} point")
        if len(setups) > 1:
            raise InputError("the thermometer or the current changes within the period")

    def choose(self, readings: Iterable[Reading], kind: str | None) -> tuple[Ended, Source]:
        """The level that is the cell's. Any other is pre-cooling, pre-heating or a furnace."""
        if kind == "triple" and self._tracker.site.kind != "triple":
            point = self._cell.fixed_point
            raise InputError(f"{point} is no triple point: its kinds are freeze and melt")
        self.read(readings)
        self.finish()
        site, (levels, in_doubt) = self._tracker.site, self._of_first_thermometer()
        if not levels:
            raise InputError("the period is no plateau: too few readings keep to one level")
        if shown := [each for each in levels if each[0].level.method in DIRECTION]:
            wanted = kind if kind in DIRECTION else site.kind
            fitting = [each for each in shown if each[0].level.method == wanted]
            if kind in DIRECTION and not fitting:
                raise InputError(f"the readings show a {shown[0][0].level.method}, not a {kind}")
            ended, source = max(
                fitting or shown, key=lambda e: (e[0].complete, e[0].level.lasted_s)
            )
            return ended._replace(ambiguous=in_doubt), source

        def standing(ended: Ended) -> tuple[bool, ...]:
            level_k, shape = ended.level.level_k, ended.shape
            return site.is_near(level_k), not is_furnace(shape), is_steady(shape)

        best = max(standing(ended) for ended, _ in levels)
        rivals = {
            i: Rival(ended.level.level_k, prepared=i > 0)
            for i, (ended, _) in enumerate(levels)
            if standing(ended) == best
        }
        sure = [i for i in rivals if all(rivals[i].beats(r, site) for r in rivals.values())]
        chosen = max(sure, key=lambda i: levels[i][0].level.lasted_s, default=max(rivals))
        ended, source = levels[chosen]
        apart_k = np.ptp([rival.level_k for rival in rivals.values()])
        in_doubt = in_doubt or (site.is_water and apart_k > self._cell.max_offset_k * 2)
        return ended._replace(ambiguous=bool(in_doubt or not sure or ended.ambiguous)), source

    def _of_first_thermometer(self) -> tuple[list[tuple[Ended, Source]], bool]:
        """The levels until faults and a change of resistance show that the next was connected.

        It is in doubt whose they are if they were no more than the period's first minutes.
        """
        site = self._tracker.site
        # An SPRT may be well below its nominal resistance. Well above it, it is in the room.
        levels = [e for e in self.levels if site.calibrated or e[0].level.level_k < site.expected_k]
        for count, (old, new) in enumerate(pairwise(ended.level for ended, _ in levels), 1):
            unplugged = any(old.last_s <= t < new.since_s for t in self._faults_s)
            if unplugged and abs(new.level_k - old.level_k) > self._cell.max_offset_k:
                return levels[:count], old.entry.way == "unseen" and old.lasted_s < 2 * SHORTEST_S
        return levels, False

    def retrace(self, readings: Iterable[Reading], method: str) -> tuple[Ended, Source]:
        """All the readings as one level, whose ends and method are known."""
        self._tracker.finding = False
        self.read(readings)
        trace, site = self._tracker.trace, self._tracker.site
        trace.add(*trace.recent[-1], *reversed(trace.recent[-1]))
        curve = trace.curve()
        start_s, end_s = float(curve.first[0]), float(curve.last[-1])
        level = Level(median(curve.y), BAND_K, start_s, end_s, Entry("unseen", start_s), method)
        level.resolution_k = trace.resolution_k
        for _ in range(2):  # the first look sets the band
            body, other = split(level, curve, site)
            if body is None:
                raise InputError("the period is no plateau: too few readings keep to one level")
            level.update(shape := describe(level, body, curve))
        assert body is not None
        return Ended(
            level, body, shape, complete=False, ambiguous=other is not None
        ), self._source()


class _Visit(_Period):
    def _stated(self, reading: Reading) -> tuple[str | None, float | None]:
        """A visitor need not be of the channel's own kind, so its first level says which it is."""
        if self.levels or self._tracker.level:
            return super()._stated(reading)[0], self._nominal_ohm
        serial, nominal_ohm = super()._stated(reading)
        r0_ohm = (reading.r_ohm or 1.0) / FIXED_POINTS[self._cell.fixed_point].wr
        return serial, usual_ohm(r0_ohm, nominal_ohm)


def evaluate_visit(
    readings: Iterable[Reading],
    name: str,
    cell: Cell,
    *,
    kind: str | None,
    monitored: tuple[Json, Iterable[Reading]] | None = None,
) -> Json:
    """The result of a declared visit. Raises InputError if its readings give none.

    `monitored` is the result of another thermometer that followed the same plateau, and its
    readings during the visit. With it, a part of a plateau is corrected to the liquidus.
    """
    ended, source = _Visit(name, cell).choose(readings, kind)
    ended = _as_declared(ended, cell, kind)
    if monitored and not liquidus_seen(ended, cell) and (lead := _lead(ended, cell, *monitored)):
        ended = ended._replace(level=replace(ended.level, method="mean"), complete=True)
        kind, u_mk = kind or monitored[0]["kind"], monitored[0]["u_evaluation_mk"]
        return build_result(ended, source, kind, (lead, u_mk))
    return build_result(ended, source, kind)


def evaluate_period(
    readings: Iterable[Reading],
    name: str,
    cell: Cell,
    *,
    kind: str | None = None,
    serial: str | None = None,
    nominal_ohm: float | None = None,
) -> Json:
    """As a visit, but a part of a melt or a freeze is valued at its end nearest the liquidus."""
    ended, source = _Period(name, cell, serial, nominal_ohm).choose(readings, kind)
    kind = kind or ("triple" if FIXED_POINTS[cell.fixed_point].kind == "triple" else kind_of(ended))
    ended = _as_declared(ended, cell, kind)
    if kind in DIRECTION and cell.fixed_point != "TPW":
        ended = ended._replace(level=replace(ended.level, method=kind))
    return _with_flags(build_result(ended, source, kind), {"period-named"})


def period_of(result: Json) -> tuple[float, float]:
    """The POSIX times between which `revise` wants the readings."""
    return utc_seconds(result["start"]) - 0.001, utc_seconds(result["end"]) + 0.001


def revise(result: Json, readings: Iterable[Reading], cell: Cell) -> Json:
    """The same plateau, valued again from the reprocessed readings of its period."""
    if result["budget"].get("liquidus") is not None:
        raise InputError("it rests on another thermometer too, so it must be evaluated as a visit")
    flags, (from_s, to_s) = set(result["flags"].split(",")), period_of(result)
    method = {"maximum": "freeze", "liquidus": "melt"}.get(result["method"], "mean")
    stated = result["r_ohm"] and "nominal-assumed" not in flags
    nominal_ohm = result["r_ohm"] / FIXED_POINTS[cell.fixed_point].wr if stated else None
    period = _Period(result["cell"], cell, result["serial"], nominal_ohm)
    ended, source = period.retrace((r for r in readings if from_s <= r.time_s <= to_s), method)
    level = ended.level
    if level.lasted_s * cell.time_scale < 0.9 * result["duration_s"]:
        raise InputError("the readings do not cover the plateau")
    if result["nucleation"]:
        before_s = utc_seconds(result["start"]) - utc_seconds(result["nucleation"])
        nucleation_s = level.since_s - before_s / cell.time_scale
        level.entry = Entry("cooling", level.since_s, nucleation_s=nucleation_s, lowest_k=0.0)
    elif result["inverse_f_slope_mk"] is not None:  # so a melt's start was seen
        level.entry = Entry("arrest", level.since_s)
    new = build_result(ended._replace(complete=result["complete"]), source, result["kind"])
    return _with_flags(new, flags & _KEPT_FLAGS) | {key: result.get(key) for key in _KEPT}


def _as_declared(ended: Ended, cell: Cell, kind: str | None) -> Ended:
    """A level that could not prove its kind has it on someone's word, if its liquidus is seen."""
    level = ended.level
    if level.method != "mean":
        return ended
    if cell.fixed_point == "TPW":
        return ended._replace(complete=True)
    # Late in a melt the run-off has begun, and the slope grows where it should lessen.
    melted = level.run_off > 0 and not ended.shape.steepens
    if (kind == "melt" and melted) or kind == level.entry.suggests == "freeze":
        complete = level.run_off == DIRECTION[kind]
        return ended._replace(level=replace(level, method=kind), complete=complete)
    return ended._replace(complete=False)


def _lead(ended: Ended, cell: Cell, result: Json, readings: Iterable[Reading]) -> Value | None:
    """The visitor's mean lead over the monitoring thermometer, added to that one's liquidus."""
    flags = set(result["flags"].split(","))
    if result["method"] == "mean" or flags & {"ambiguous", "liquidus-unknown"}:
        return None
    trace, body = Trace(), ended.body
    for reading in readings:
        t = reading.steady_s / cell.time_scale
        during = body.first[0] - SHORTEST_S <= t <= body.last[-1] + SHORTEST_S
        is_later = not trace.recent or t > trace.recent[-1][0]
        good = reading.ok and during and is_later
        if good and (kept := trace.sift(t, _above_k(result, reading))) and abs(kept[1]) <= BAND_K:
            trace.add(kept[0], kept[1], 0.0, body.t[0])
    if len(trace.bins) < FEWEST_READINGS:
        return None
    other = trace.curve().regrouped(median(np.diff(body.t)))
    near = abs(body.t[:, None] - other.t).min(axis=1) <= SHORTEST_S / 2
    if near.sum() < max(FEWEST_READINGS, len(near) / 2):
        return None
    lead = body._replace(y=body.y - np.interp(body.t, other.t, other.y))
    return mean_value(lead.part(near), flat=True)


def _above_k(result: Json, reading: Reading) -> float:
    """How far a reading lies above the value of its own plateau, with the same corrections."""
    point = FIXED_POINTS[result["fixed_point"]]
    ideal_mk = result["impurity_correction_mk"] + result["isotope_correction_mk"]
    surface_mk = ideal_mk - result["hydrostatic_mk"] - result["pressure_mk"]
    if reading.r_ohm and result["r_ohm"]:
        above_k = (reading.r_ohm / result["r_ohm"] - 1) * point.wr / point.dwr_per_k
        return float(above_k + surface_mk / 1000)
    correction_mk = ideal_mk if reading.cell else surface_mk
    return float(reading.t90_c - result["t90_c"] + correction_mk / 1000)


def _with_flags(result: Json, more: set[str]) -> Json:
    return with_flags(result, dict.fromkeys(filter(None, more), True))
