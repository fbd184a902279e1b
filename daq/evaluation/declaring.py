"""What people tell the record: visits, their ends, and withdrawals. Nothing is ever deleted."""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from daq.errors import InputError
from daq.evaluation import results, visits, withdrawals
from daq.evaluation.record import Tell, open_store
from daq.evaluation.results import PLATEAU, Results, serial_of
from daq.evaluation.visits import Visit
from daq.records import Event, Json, utc_seconds, utc_text
from daq.settings.station import Station
from daq.settings.toml import nearest
from daq.store import schema
from daq.store.folder import check_expected
from daq.store.reader import Period, Reader
from daq.store.writer import Writer
from daq.thermometry.fixed_points import FIXED_POINTS

_LONGEST_TEXT = {"--serial": 100, "--by": 100, "--note": 2000}

# Takes the record as it is to the events that a person's word adds to it, or raises InputError.
Decide = Callable[[Reader], list[Event]]


def commit(store: Path, decide: Decide | None = None, now_s: float | None = None) -> Results:
    """Store a declaration and the results that are then final: all of it, or none.

    The work is done outside the transaction, so that it never holds up the daemon's commits, and
    is done again if someone else's event came first. Only a declaration gets values so far.
    """
    while True:
        with Reader(store) as reader:
            seen = reader.last_event(results.KINDS)
            pending = decide(reader) if decide else []
            found = Results(reader, pending=pending, now_s=now_s, so_far=bool(decide))
            for event in pending:
                _check_result(event, found)
        if not (events := [*pending, *found.unstored]):
            return found
        with Writer(store, reader.station) as writer:
            if writer.append_unless_overtaken(events, results.KINDS, seen):
                found.stored = events
                return found


def record(station: Station, decide: Decide, tell: Tell) -> Results:
    """`commit` to a station's store, which a visit before its first run has to make."""
    if not (store := schema.current_store(station.data_dir)).exists():
        if not (isinstance(decide, Declaration) and decide.to_s > time.time()):
            raise InputError(f"{store}: there is no store yet, and so no readings")
        check_expected(station.path)
        station.data_dir.mkdir(parents=True, exist_ok=True)
        Writer(store, station.name).close()
    with open_store(station.path, tell):
        found = commit(store, decide)
    for remark in found.overstays.values():
        tell(remark)
    if isinstance(decide, Declaration) and decide.advice:
        tell(decide.advice)
    return found


class Declaration:
    """A new visit, checked against the station now and against the record when it is stored."""

    def __init__(
        self,
        station: Station,
        place: str,
        *,
        kind: str | None,
        serial: str | None,
        channel: str | None,
        from_s: float | None,
        to_s: float | None,
        by: str | None,
        note: str | None,
    ) -> None:
        self._source = source = source_of(station, place)
        self.advice = ""
        from_s = time.time() if from_s is None else from_s
        self.to_s = math.inf if to_s is None else to_s
        if self.to_s <= from_s:
            raise InputError(
                f"the visit would end at {_when(self.to_s)}, but start only at {_when(from_s)}"
            )
        serial = _text("--serial", serial)
        name = source.partition("/")[2]
        if source.startswith("cell/"):
            cell = station.cells[name]
            _check_kind(kind, cell.fixed_point)
            if not kind and FIXED_POINTS[cell.fixed_point].kind != "triple":
                self.advice = "Without --kind, its readings must show a melt or a freeze begin."
            channel = _among(cell.channel if channel is None else channel, list(station.plans))
            settings: Json | None = cell.model_dump(exclude_unset=True)
            channels = [channel]
        else:
            bath, settings = station.baths[name], None
            if kind:
                raise InputError(f"--kind is for a cell, and {name} is a bath")
            if serial and channel is None:
                raise InputError("in a bath, --serial needs the --channel of its unit")
            channels = bath.channels if channel is None else [_among(channel, bath.units)]
        self._data: Json = {
            "channel": channel,
            "channels": channels,
            "serial": serial,
            "kind": kind,
            "from": utc_text(from_s),
            "to": None if to_s is None else utc_text(to_s),
            "by": _text("--by", by),
            "note": _text("--note", note),
            "settings": settings,
        }

    def __call__(self, reader: Reader) -> list[Event]:
        earlier = list(reader.events(visits.KINDS))
        number = len(visits.visits_of(earlier)) + 1
        data: Json = {"visit": number} | self._data
        who = data["serial"] or ", ".join(data["channels"])
        until = f" to {data['to'][:19]}Z" if data["to"] else ""
        message = f"Visit {number}: {who} in {self._source} from {data['from'][:19]}Z{until}."
        event = Event(time.time(), visits.DECLARED, self._source, message, data)
        *others, new = visits.visits_of([*earlier, event]).values()
        for other in others:
            if new.excludes(other) and new.overlaps(other.from_s, other.to_s):
                raise InputError(
                    f"the visit would overlap {_describe(other)}. Choose other times, or withdraw "
                    f"that one with --void {other.number}"
                )
        _check_readings(reader, new, new.to_s)
        return [event]


def ending(station: Station, place: str, channel: str | None, to_s: float | None) -> Decide:
    """End the visit to a place that is going on now, or that was at `to_s`."""
    source, end_s = source_of(station, place), time.time() if to_s is None else to_s

    def decide(reader: Reader) -> list[Event]:
        going_on = [
            visit
            for visit in visits.visits_of(reader.events(visits.KINDS)).values()
            if (visit.source, visit.voided) == (source, None)
            and visit.from_s < end_s < visit.to_s
            and channel in (None, visit.declared["channel"])
        ]
        if not going_on:
            raise InputError(f"no visit to {source} is going on at {_when(end_s)}; see --list")
        if len(going_on) > 1 and source.startswith("cell/"):
            listed = " and ".join(map(_describe, going_on))
            raise InputError(f"{listed} are going on; choose with --channel")
        events = []
        for visit in going_on:
            _check_readings(reader, visit, end_s, f"; withdraw it with --void {visit.number}")
            data = {"visit": visit.number, "to": utc_text(end_s)}
            message = f"Visit {visit.number} to {source} ended at {_when(end_s)}."
            events.append(Event(time.time(), visits.ENDED, source, message, data))
        return events

    return decide


def voiding_visit(number: int, note: str | None, by: str | None) -> Decide:
    data = {"visit": number, "note": _reason(note), "by": _text("--by", by)}

    def decide(reader: Reader) -> list[Event]:
        known = visits.visits_of(reader.events(visits.KINDS))
        if number not in known:
            raise InputError(f"there is no visit {number}: the record has {len(known)}; see --list")
        if known[number].voided:
            raise InputError(f"visit {number} is withdrawn already: {known[number].voided}")
        message = f"Visit {number} was withdrawn: {data['note']}"
        return [Event(time.time(), visits.VOIDED, known[number].source, message, data)]

    return decide


def voiding_point(
    time_s: float, serial: str | None, sources: Sequence[str], note: str | None
) -> Decide:
    """Withdraw the result that ends at `time_s`, to the second, or only one unit of it."""
    reason = _reason(note)

    def decide(reader: Reader) -> list[Event]:
        found = [
            event
            for event in Results(reader).all
            if abs(utc_seconds(event.data["end"]) - time_s) < 1
            and (event.source in sources or not sources)
            and serial in (None, *_channels(event))
        ]
        exact = [event for event in found if event.data["end"] == utc_text(time_s)]
        if not (found := exact or found):
            of = f" of {serial!r}" if serial else ""
            raise InputError(f"--void: no point{of} has the time {_when(time_s)}; see `points`")
        if len(found) > 1:
            listed = " and ".join(f"{', '.join(_channels(e))} in {e.source}" for e in found)
            raise InputError(f"--void: {listed} have that time; add --serial, --bath or --cell")
        [event] = found
        if event.data["ongoing"]:
            raise InputError("--void: that result is still in progress; end it with a visit first")
        unit = None if event.kind == PLATEAU else serial
        channel = _channels(event)[unit] if unit else event.data.get("channel")
        end = event.data["end"]
        data = withdrawals.naming(event, channel) | {"serial": unit, "note": reason}
        who = unit or ", ".join(_channels(event))
        message = f"The point of {who} in {event.source} at {end[:19]}Z was withdrawn: {reason}"
        return [Event(time.time(), withdrawals.KIND, event.source, message, data)]

    return decide


def source_of(station: Station, place: str) -> str:
    """ "cell/zinc" for `zinc`. A cell and a bath of one name are told apart in that spelling."""
    sources = [*(f"cell/{n}" for n in station.cells), *(f"bath/{n}" for n in station.baths)]
    found = [source for source in sources if place in (source, source.partition("/")[2])]
    if len(found) > 1:
        raise InputError(f"{station.path} has two places {place!r}; write {' or '.join(found)}")
    if not found:
        hint = nearest(place, [*station.cells, *station.baths])
        raise InputError(f"{station.path} has no cell or bath {place!r}; {hint}")
    return found[0]


def _check_result(event: Event, found: Results) -> None:
    """A visit that is declared whole and afterwards must give a result, or it is a slip."""
    if event.kind == visits.DECLARED and event.data["visit"] in found.failures:
        visit = found.visits[event.data["visit"]]
        if visit.to_s <= event.time_s:
            cause = found.failures[visit.number]
            raise InputError(f"the visit would give no result, so it is not stored: {cause}")


def _check_readings(reader: Reader, visit: Visit, to_s: float, advice: str = "") -> None:
    if to_s <= time.time():
        readings = reader.readings(Period(visit.channels, visit.from_s, to_s), budgets=False)
        if not any(reading.ok for reading in readings):
            raise InputError(
                f"the visit holds no readings: {', '.join(visit.channels)} gave none from "
                f"{_when(visit.from_s)} to {_when(to_s)} (times are in UTC){advice}"
            )


def _check_kind(kind: str | None, point: str) -> None:
    if kind == "triple" and FIXED_POINTS[point].kind != "triple":
        raise InputError(f"--kind: {point} is no triple point; its kinds are freeze and melt")
    if kind and kind != "triple" and point == "TPW":
        raise InputError("--kind: a water cell's kind is triple")


def _among(channel: str, known: list[str]) -> str:
    if channel not in known:
        raise InputError(
            f"--channel: {channel!r} is not one for this visit; {nearest(channel, known)}"
        )
    return channel


def _text(option: str, text: str | None) -> str | None:
    if text is None:
        return None
    words = " ".join(text.split())
    if not (words and words.isprintable() and len(words) <= _LONGEST_TEXT[option]):
        raise InputError(f"{option} should be 1 to {_LONGEST_TEXT[option]} printable characters")
    return words


def _reason(note: str | None) -> str:
    if (reason := _text("--note", note)) is None:
        raise InputError("--void needs the reason, with --note")
    return reason


def _channels(event: Event) -> dict[str, str]:
    """The channel of each thermometer that has a value in a result, by its serial."""
    sensors = event.data.get("units", [dict(event.data) | {"status": "ok"}])
    return {serial_of(sensor): sensor["channel"] for sensor in sensors if sensor["status"] == "ok"}


def _describe(visit: Visit) -> str:
    until = f" to {_when(visit.to_s)}" if visit.to_s < math.inf else ""
    who = ", ".join(visit.channels)
    return f"visit {visit.number} ({who} in {visit.source} from {_when(visit.from_s)}{until})"


def _when(time_s: float) -> str:
    return utc_text(time_s)[:19] + "Z"
