"""Follows the record for the daemon: what other commands add to it, and visits that come due."""

import asyncio
import math
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError
from daq.evaluation import results
from daq.evaluation.declaring import commit
from daq.outputs.live import Live
from daq.records import Json, has_flag, utc_text
from daq.store.reader import Reader

POLL_S = 1.0
GRACE_S = 1.0  # after a visit's end, for its last reading to be committed
_HEADLINE = ("kind", "end", "t90_c", "offset_mk", "u_mk", "r_ohm", "serial", "flags", "visit")
SHOWN = {"cell": 5, "bath": 12}  # the latest results of each


async def follow_record(live: Live, now_s: Callable[[], float]) -> None:
    """Store each result that falls due, and keep `live.results` as every command has them."""
    seen, due_s = None, math.inf
    while True:
        # Trouble with the store is the recorder's to report.
        with suppress(InputError, sqlite3.Error, OSError):
            if store := live.store:
                mark = store.store_id, await asyncio.to_thread(_last_event, store.path)
                if mark != seen or now_s() > due_s:
                    seen, due_s = mark, await refresh(live, now_s())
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
    live.visits = [v for v in found.visits.values() if not v.voided and v.to_s > time_s]
    return min((visit.to_s for visit in live.visits), default=math.inf) + GRACE_S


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
            view |= {f"last_{key}": last.get(key) for key in _HEADLINE}
    return views


def _last_event(path: Path) -> int:
    with Reader(path) as reader:
        return reader.last_event(results.KINDS)
