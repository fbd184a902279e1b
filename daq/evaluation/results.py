"""The results of a record, as every command, report, page and function gives them.

What the monitors stored is the starting point. Revisions, visits and withdrawals are applied to
it. A result that had to be worked out again is stored with its `basis`, and is used for as long
as that holds, so it is published once and does not move with a later release.
"""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from daq.errors import InputError
from daq.evaluation import doubts, revaluing, visits, withdrawals
from daq.evaluation.replay import in_progress
from daq.evaluation.visits import Visit
from daq.evaluation.withdrawals import Withdrawals, identity, with_status
from daq.monitors.plateau import evaluate_visit
from daq.records import (
    RESULT_KINDS,
    Event,
    Json,
    Reading,
    channels_of,
    flags_of,
    has_flag,
    utc_text,
    with_flags,
)
from daq.settings.chain import Chain
from daq.settings.station import Station
from daq.store.reader import Period, Reader

PLATEAU, POINT = RESULT_KINDS
FAILED, MISSED = "visit-failed", "bath-level-missed"
_REVISED = {PLATEAU: "plateau-revised", POINT: "bath-point-revised"}
_STORED = (*RESULT_KINDS, *_REVISED.values(), FAILED)
KINDS = (*_STORED, *visits.KINDS, withdrawals.KIND, "reprocessed")  # all that bear on results
_PLACE_IS_KNOWN = {"ambiguous": False, "reference-ambiguous": False, "reference-near-cell": False}
_NEW_KEYS = {"visit": None, "revision": 0, "ongoing": False}


class Results:
    """The plateaus and bath points that end at `since_s` or later.

    `detected` takes the place of the stored detections, and rests on the newest readings and on
    the cells and baths of `today`. Those then count for visits too.
    `pending` are declarations that are about to be stored. Without `so_far`, visits that are
    still going on have no value: each would take all its readings, and may have lasted weeks.
    """

    def __init__(
        self,
        reader: Reader,
        since_s: float | None = None,
        *,
        detected: Sequence[Event] | None = None,
        today: Station | None = None,
        pending: Sequence[Event] = (),
        now_s: float | None = None,
        so_far: bool = True,
    ) -> None:
        self.reader, self.detected = reader, detected
        self._cells, self._baths = (today.cells, today.baths) if today else ({}, {})
        self._revisions = revaluing.Revisions(reader)
        self.remarks: list[str] = []
        self.unstored: list[Event] = []  # results that are final, and that the store lacks
        self.stored: list[Event] = []  # what `declaring.commit` has just added to it
        self.failures: dict[int, str] = {}  # why a visit has no result
        self.overstays: dict[object, str] = {}  # remarks on visits that hide too much
        self._now_s = max(now_s or time.time(), reader.time_of(reader.last_ids()[0]))
        # First, since a result that the daemon stores meanwhile must not fall between the two.
        going_on = [] if detected is not None else list(in_progress(reader))
        declared = [*reader.events([*visits.KINDS, withdrawals.KIND]), *pending]
        self.visits = visits.visits_of(declared)
        self._valid = [visit for visit in self.visits.values() if not visit.voided]
        self.withdrawals = Withdrawals(declared, redetected=detected is not None)
        stored = list(reader.events([*_STORED, MISSED], Period(from_s=since_s)))
        self._worked_out = {e.data["basis"]: e for e in stored if "basis" in e.data}

        told = stored if detected is None else detected
        missed = (event for event in (*told, *going_on) if event.kind == MISSED)
        self.missed = list({(e.source, e.data["start"]): e for e in missed}.values())
        found = _detections(told, going_on)
        current = [self._plateau(e) if e.kind == PLATEAU else self._point(e) for e in found]
        results = [event for event in current if event]
        # The longest first, since it may have followed the plateau for the others.
        for visit in sorted(self._valid, key=lambda visit: visit.from_s - visit.to_s):
            due = so_far or visit.to_s <= self._now_s or any(map(visit.may_monitor, self._valid))
            if due and visit.fixed_point and visit.overlaps(since_s or 0, self._now_s):
                results += filter(None, [self._of_visit(visit, results)])
        self.remarks += self.overstays.values()
        kept = map(self.withdrawals.applied_to, doubts.with_doubts(results))
        self.all = sorted(filter(None, kept), key=lambda event: event.data["start"])

    @property
    def plateaus(self) -> list[Json]:
        return [dict(event.data) for event in self.all if event.kind == PLATEAU]

    @property
    def points(self) -> list[Json]:
        return [dict(event.data) for event in self.all if event.kind == POINT]

    def readings(self, result: Json, period: Period) -> Iterable[Reading]:
        """The readings of a period in or around a plateau, as its result has them."""
        if result["visit"] is None:
            return self.reader.readings(period)
        return self._visit_readings(self.visits[result["visit"]]).between(*period.span_s)

    def chains(self, result: Json) -> list[Chain]:
        """The settings behind a result, in the order of their first use."""
        if "cell" in result and result["visit"] is not None:
            return [self._visit_readings(self.visits[result["visit"]]).chain]
        period = Period.of(result, channels_of(result))
        return list(map(Chain.from_text, self.reader.settings_in_force(period)))

    def resistor_of(self, plateau: Json) -> tuple[str | None, float | None]:
        """The standard resistor behind a plateau, and the value that it was taken to have."""
        if plateau["visit"]:
            [chain] = self.chains(plateau)
        else:
            chain = revaluing.chain_behind(self.reader, plateau, plateau["channel"])
        return chain.resistor_id, chain.resistor.ohm if chain.resistor else None

    def describe_visit(self, number: int) -> Json:
        """A visit as it stands, with its results or the reason why it has none."""
        visit = self.visits[number]
        own = [
            dict(event.data)
            for event in self.all
            if event.source == visit.source
            and (event.data["visit"] == number or event.kind == POINT)
            and (event.kind == PLATEAU or visit.covers(*Period.of(event.data).span_s))
            and not visit.voided
        ]
        problem = self.failures.get(number)
        if not (own or problem or visit.voided):
            withdrawn = any(e.data["result"] == f"visit {number}" for e in self.withdrawals.events)
            problem = "its point was withdrawn" if withdrawn else "none lies wholly within it"
        return {
            **{key: value for key, value in visit.declared.items() if key != "settings"},
            "source": visit.source,
            "to": None if visit.to_s == math.inf else utc_text(visit.to_s),
            "ongoing": visit.to_s > self._now_s,
            "voided": visit.voided,
            "problem": problem if visit.from_s < self._now_s else "it has not begun",
            "results": own,
        }

    def _plateau(self, event: Event) -> Event | None:
        if self._visits_during(event, event.data["channel"]):
            return None
        event = event._replace(data=with_flags(event.data, {"visited": False}))  # and voided since
        return self._current(event, partial(revaluing.revised_plateau, self.reader))

    def _point(self, event: Event) -> Event | None:
        """A bath's point, less the thermometers that were elsewhere, and under their serials."""
        if "claimed_by" not in event.data:
            event = event._replace(data=revaluing.with_rivals(self.reader, dict(event.data)))
        from_s, to_s = Period.of(event.data).span_s
        here: dict[str, list[Visit]] = {}
        absent: dict[str, int] = {}  # each channel with the visit that had it elsewhere
        for channel in channels_of(event.data):
            during = self._visits_during(event, channel)
            here[channel] = [
                v for v in during if v.source == event.source and v.covers(from_s, to_s)
            ]
            for visit in during:
                if visit not in here[channel] and (visit.source != event.source or visit.serial):
                    absent[channel] = visit.number
        if absent.keys() & {reference["channel"] for reference in event.data["references"]}:
            return None
        serials = {channel: v.serial for channel in here for v in here[channel] if v.serial}

        def declared(point: Json) -> Json:
            if serials or point["revision"]:
                point = revaluing.revised_point(self.reader, point, serials, self._baths)
            units = [
                with_flags(unit, _PLACE_IS_KNOWN) if here.get(unit["channel"]) else unit
                for unit in point["units"]
            ]
            point = point | {"units": with_status(units, absent, "elsewhere")}
            return point | {"visit": min(numbers, default=None)}

        numbers = sorted({visit.number for each in here.values() for visit in each})
        away = (f"{number} without {channel}" for channel, number in absent.items())
        return self._current(event, declared, *numbers, *away)

    def _current(self, event: Event, revise: Callable[[Json], Json], *more: object) -> Event | None:
        """A detection as it stands, or else as its newest readings and its visits make it."""
        data = _NEW_KEYS | dict(event.data)
        revision = self._revisions.newest(Period.of(data, channels_of(data)))
        data["revision"] = revision
        if not more and (not revision or self.detected is not None):
            return event._replace(data=_marked(data))
        basis = f"{identity(event)}, revision {revision}" + "".join(f", visit {n}" for n in more)
        kept = {key: data[key] for key in ("revision", "ongoing")}
        try:
            return self._work_out(event, basis, lambda: revise(data) | kept, _REVISED[event.kind])
        except InputError as error:
            self.remarks.append(f"The result of {identity(event)} is left out: {error}.")
            return None

    def _of_visit(self, visit: Visit, others: Sequence[Event]) -> Event | None:
        to_s = min(visit.to_s, self._now_s)
        revision = self._revisions.newest(Period(visit.channels, visit.from_s, to_s))
        keys = {"visit": visit.number, "revision": revision, "ongoing": to_s < visit.to_s}
        basis = f"visit {visit.number} to {utc_text(to_s)}, revision {revision}"
        if monitor := _monitor_of(visit, to_s, filter(self.withdrawals.applied_to, others)):
            end = "its end" if monitor["ongoing"] else monitor["end"]
            basis += f", {monitor['channel']} to {end}, revision {monitor['revision']}"

        def evaluate() -> Json:
            readings, monitored = self._visit_readings(visit), None
            if monitor:
                monitored = (
                    monitor,
                    self.readings(monitor, Period.of(monitor, channels_of(monitor))),
                )
            kind, cell = visit.declared["kind"], readings.cell
            result = evaluate_visit(readings, readings.name, cell, kind=kind, monitored=monitored)
            off = doubts.is_off_point(result, cell.max_offset_k)
            return with_flags(result, {"off-point": off}) | keys

        told = [e for e in self._worked_out.values() if e.data.get("visit") == visit.number]
        kind = _REVISED[PLATEAU] if any(e.kind == PLATEAU for e in told) else PLATEAU
        try:
            return self._work_out(Event(to_s, PLATEAU, visit.source, ""), basis, evaluate, kind)
        except InputError as error:
            self.failures[visit.number] = str(error)
            message = f"Visit {visit.number} to {visit.source} gives no result: {error}."
            if not keys["ongoing"]:
                self.remarks.append(message)
                if basis not in self._worked_out:
                    data = {"visit": visit.number, "basis": basis}
                    self.unstored.append(Event(self._now_s, FAILED, visit.source, message, data))
            return None

    def _work_out(self, event: Event, basis: str, work: Callable[[], Json], kind: str) -> Event:
        """`event` with the result on this basis: the stored one, or else a new one."""
        stored = self._worked_out.get(basis)
        if stored and stored.kind != FAILED and self.detected is None:
            return event._replace(data={k: v for k, v in stored.data.items() if k != "basis"})
        data = _marked({"visit": None} | work())
        event = event._replace(data=data)
        if not data["ongoing"] and (kept := self.withdrawals.applied_to(event)):
            message = f"{event.source.replace('/', ' ').capitalize()}: {_headline(data)} ({basis})."
            told = {**kept.data, "basis": basis}
            self.unstored.append(Event(self._now_s, kind, event.source, message, told))
        return event

    def _visit_readings(self, visit: Visit) -> revaluing.VisitReadings:
        return revaluing.VisitReadings(
            self.reader, visit, min(visit.to_s, self._now_s), self._cells
        )

    def _visits_during(self, event: Event, channel: str) -> list[Visit]:
        from_s, to_s = Period.of(event.data).span_s
        during = [v for v in self._valid if v.overlaps(from_s, to_s) and channel in v.channels]
        for visit in during:
            if remark := doubts.overstayed(visit, event):
                self.overstays.setdefault((visit.number, event.source), remark)
        return during


def serial_of(result: Json) -> str:
    """The thermometer of a plateau or of a bath's unit. Without a serial, its channel."""
    return str(result["serial"] or result["channel"])


def _detections(stored: Iterable[Event], going_on: Iterable[Event]) -> list[Event]:
    ended = [e for e in stored if e.kind in RESULT_KINDS and "basis" not in e.data]
    latest = {event.source: event.data["end"] for event in ended}
    return ended + [
        event._replace(data={**event.data, "ongoing": True})
        for event in going_on
        if event.kind in RESULT_KINDS and event.data["start"] >= latest.get(event.source, "")
    ]


def _monitor_of(visit: Visit, to_s: float, others: Iterable[Event]) -> Json | None:
    """The result of another channel's thermometer that followed the plateau during a visit."""
    middle = utc_text((visit.from_s + to_s) / 2)
    followed = (
        dict(data)
        for _, _, source, _, data, *_ in others
        if source == visit.source
        and data["channel"] not in visit.channels
        and data["start"] < middle < data["end"]
        and data["kind"] in ("freeze", "melt")
        and not has_flag(data, "ambiguous", "liquidus-unknown")
    )
    return next(followed, None)


def _marked(result: Json) -> Json:
    if not result["revision"]:
        return result
    if "units" in result:
        return result | {"units": [with_flags(unit, {"revised": True}) for unit in result["units"]]}
    return with_flags(result, {"revised": True})


def _headline(result: Json) -> str:
    if "units" in result:
        return f"point {result['number']} is at {result['t90_c']:.4f} °C"
    value = f"{result['r_ohm']:.7f} Ω" if result["t90_c"] is None else f"{result['t90_c']:.5f} °C"
    gave = f"{serial_of(result)} gave {value}, U = {result['expanded_mk']:.3f} mK"
    return ", ".join([gave, *flags_of(result)])
