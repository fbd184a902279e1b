"""Follows the record for the daemon: what other commands add to it, and visits that come due."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError
from daq.evaluation import results
from daq.evaluation.declaring import commit
from daq.monitors.station import LONGEST_PLATEAU_S
from daq.outputs.live import Live
from daq.records import RESULT_KINDS, Event, Json, has_flag, utc_text, with_flags
from daq.store.reader import Period, Reader

log = logging.getLogger(__name__)

_MOST_LOGGED = 20
POLL_S = 1.0
GRACE_S = 1.0  # after a visit's end, for its last reading to be committed
_HEADLINE = ("kind", "end", "t90_c", "offset_mk", "u_mk", "r_ohm", "serial", "flags", "visit")
SHOWN = {"cell": 5, "bath": 12}  # the latest results of each


async def follow_record(live: Live, now_s: Callable[[], float]) -> None:
    """Store each result that falls due, and keep `live.results` as every command has them."""
    seen, due_s = ("", 0), math.inf
    while True:
        # Trouble with the store is the recorder's to report. Meanwhile it may lack readings.
        with suppress(InputError, sqlite3.Error, OSError):
            if (store := live.store) and live.health.get("store", {}).get("state") == "ok":
                since = seen[1] if seen[0] == store.store_id else None
                last, news = await asyncio.to_thread(_news, store.path, since)
                if last != since or now_s() > due_s:
                    seen, due_s = (store.store_id, last), await refresh(live, now_s())
                for event in news:
                    log.info("%s", event.message)
        await asyncio.sleep(POLL_S)


async def refresh(live: Live, time_s: float) -> float:
    """Bring the store's results and `live`'s up to date, and return when the next falls due."""
    assert live.store
    found = await asyncio.to_thread(commit, live.store.path, now_s=time_s)
    live.results = {}
    for event in sorted(found.all, key=lambda event: event.data["end"], reverse=True):
        shown = live.results.setdefault(event.source, [])
        if len(shown) < SHOWN[event.source.partition("/")[0]] and not event.data["ongoing"]:
            shown.append(dict(event.data))
    recent_s = time_s - LONGEST_PLATEAU_S
    live.visits = [v for v in found.visits.values() if not v.voided and v.to_s > recent_s]
    return min((v.to_s for v in live.visits if v.to_s > time_s), default=math.inf) + GRACE_S


def marked_if_visited(live: Live, event: Event) -> Event:
    """A monitor's event. A plateau that a visit overlaps says that it is no result."""
    if event.kind != results.PLATEAU:
        return event
    span_s = Period.of(event.data).span_s
    for visit in live.visits:
        if event.data["channel"] in visit.channels and visit.overlaps(*span_s):
            message = f"A level in {event.source} ended. It is no result: see visit {visit.number}."
            return event._replace(message=message, data=with_flags(event.data, {"visited": True}))
    return event


def with_record(live: Live, views: dict[str, Json], time_s: float) -> dict[str, Json]:
    """The monitors' views, with the visit that is going on and a cell's last result in force."""
    for source, view in views.items():
        here = [v for v in live.visits if v.source == source and v.from_s <= time_s < v.to_s]
        view["visits"] = [
            {
                "visit": v.number,
                "serial": v.serial,
                "channels": v.channels,
                "from": utc_text(v.from_s),
            }
            for v in here
        ]
        if source.startswith("cell/"):
            sound = (r for r in live.results.get(source, ()) if not has_flag(r, "ambiguous"))
            last = next(sound, {})
            plan = live.station.plans[view["channel"]]
            if any(
                v.serial not in (None, plan.serial) for v in here if view["channel"] in v.channels
            ):
                view["offset_mk"] = None  # it would be by another thermometer's calibration
            view |= {f"last_{key}": last.get(key) for key in _HEADLINE}
    return views


def _news(path: Path, since: int | None) -> tuple[int, list[Event]]:
    """The last event that bears on results, and the new ones that no monitor has logged."""
    with Reader(path) as reader:
        last = reader.last_event(results.KINDS)
        new = (
            [] if since in (None, last) else reader.latest_events(results.KINDS, None, _MOST_LOGGED)
        )
    told = (event for event in reversed(new) if (since or 0) < (event.seq or 0) <= last)
    return last, [e for e in told if e.kind not in RESULT_KINDS or "basis" in e.data]
