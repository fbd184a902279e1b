"""Charts and events, read from the store in a thread."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from statistics import median_high
from typing import get_args

from aiohttp import web

from daq.errors import InputError
from daq.outputs.live import Live
from daq.outputs.payloads import dumps, event_payload
from daq.outputs.web.replies import Query, json_reply, store_path
from daq.records import Json
from daq.store import overview
from daq.store.overview import Bin
from daq.store.reader import Reader

MAX_BINS = 2000
MAX_EVENTS = 200
MAX_WAITING = 32
QUERY_S = 20.0
REST = 3  # times as long as the work before it
GAP_PACES = 3
_NEIGHBOURS = 4  # on each side of a silence; they tell how often the channel was read then
_COLUMNS = ("time_s", "readings", "faults", "mean", "min", "max", "expanded")


class History:
    def __init__(self, live: Live) -> None:
        self._live = live
        # One thread, which rests between queries: no number of browsers can take over a core.
        self._thread = ThreadPoolExecutor(1, "page")
        self._waiting = 0
        self._rested_s = 0.0
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def series(self, request: web.BaseRequest) -> web.Response:
        query = Query(request, "channel", "quantity", "from", "to", "bins")
        channel = query.choice("channel", self._live.station.plans)
        quantity: overview.Quantity = query.choice("quantity", get_args(overview.Quantity), "t90_c")
        period_s, most = query.period_s(), query.count("bins", 800, MAX_BINS)

        def read(reader: Reader) -> Json:
            bin_s, bins = overview.bins(reader, channel, quantity, *period_s, most)
            rows = list(_with_gaps(bins, bin_s))
            columns = {name: [row[i] for row in rows] for i, name in enumerate(_COLUMNS)}
            return {"channel": channel, "quantity": quantity, "bin_s": bin_s, **columns}

        return await self._answer(read)

    async def events(self, request: web.BaseRequest) -> web.Response:
        query = Query(request, "kind", "source", "limit")
        kinds = list(filter(None, [query.text("kind")]))
        source, most = query.text("source") or None, query.count("limit", 50, MAX_EVENTS)
        station = self._live.station.name

        def read(reader: Reader) -> Json:
            found = reader.latest_events(kinds, source, most)
            return {"events": [event_payload(station, event) for event in found]}

        return await self._answer(read)

    async def _answer(self, read: Callable[[Reader], Json]) -> web.Response:
        path = store_path(self._live)
        if self._waiting >= MAX_WAITING:
            raise web.HTTPServiceUnavailable(text="Too many requests are waiting for the store.")
        self._waiting += 1
        try:
            return json_reply(await asyncio.wrap_future(self._thread.submit(self._run, path, read)))
        except (sqlite3.Error, InputError, OSError) as error:
            raise web.HTTPServiceUnavailable(text=f"The store cannot be read: {error}") from None
        finally:
            self._waiting -= 1

    def _run(self, path: Path, read: Callable[[Reader], Json]) -> str:
        time.sleep(max(self._rested_s - time.monotonic(), 0))
        end_s, used_s = time.monotonic() + QUERY_S, time.thread_time()
        try:
            with Reader(path) as reader:
                reader.db.set_progress_handler(
                    lambda: self._closed or time.monotonic() > end_s, 10**6
                )
                return dumps(read(reader))
        finally:
            self._rested_s = time.monotonic() + min(REST * (time.thread_time() - used_s), 0.25)


def _with_gaps(bins: Sequence[Bin], bin_s: float) -> Iterator[tuple[float | None, ...]]:
    """A row for each bin, and an empty one wherever the channel fell silent.

    A silence is judged by the readings around it, as the settings may have been others then.
    """
    silences_s = [after.first_s - before.last_s for before, after in pairwise(bins)]
    paces_s = [
        (each.last_s - each.first_s) / (each.readings - 1) if each.readings > 1 else silence_s
        for each, silence_s in zip(bins, silences_s, strict=False)
    ]
    for i, each in enumerate(bins):
        yield (each.first_s + each.last_s) / 2, *each[2:]
        if i < len(silences_s) and silences_s[i] > bin_s:
            around_s = paces_s[max(i - _NEIGHBOURS, 0) : i] + paces_s[i + 1 : i + 1 + _NEIGHBOURS]
            if silences_s[i] > GAP_PACES * median_high(around_s or [0.0]):
                yield each.last_s + silences_s[i] / 2, 0, 0, None, None, None, None
