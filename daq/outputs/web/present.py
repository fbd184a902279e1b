"""The station as it is now, from memory alone: it is shown even while the disk hangs."""

import asyncio
import time

from aiohttp import web

from daq.outputs.live import Live
from daq.outputs.payloads import dumps, meta_payload, reading_payload
from daq.outputs.web.replies import json_reply
from daq.records import Json, utc_text
from daq.thermometry.fixed_points import FIXED_POINTS

MISSED_PERIODS = 3
LEAST_STALE_S = 10.0


class Present:
    def __init__(self, live: Live) -> None:
        self._live = live
        # Each channel's newest time stamp, and that moment on the monotonic clock.
        self._taken: dict[str, tuple[float, float]] = {}

    async def follow(self) -> None:
        """Notes new readings promptly, so that a later step of the clock falsifies no age."""
        while True:
            self._note()
            await asyncio.sleep(0.5)

    async def state(self, _: web.BaseRequest) -> web.Response:
        self._note()
        station, views = self._live.station, self._live.views
        cells = [
            {"name": name, "assigned_c": FIXED_POINTS[cell.fixed_point].t90_c, "state": view}
            for name, cell in station.cells.items()
            if (view := views.get(f"cell/{name}"))
        ]
        baths = [
            {"name": name, "references": bath.references, "state": view}
            for name, bath in station.baths.items()
            if (view := views.get(f"bath/{name}"))
        ]
        state = {
            "time": utc_text(time.time()),
            "station": station.name,
            "health": self._live.health or None,
            "channels": [self._channel(name) for name in station.plans],
            "cells": cells,
            "baths": baths,
        }
        return json_reply(dumps(state))

    async def results(self, _: web.BaseRequest) -> web.Response:
        return json_reply(dumps({"results": self._live.results}))

    def _channel(self, name: str) -> Json:
        live = self._live
        reading, period_s = live.readings.get(name), live.periods_s.get(name, 0.0)
        age_s = reading and time.monotonic() - self._taken[name][1]
        return {
            "name": name,
            "meta": meta_payload(live.station.name, live.station.plans[name]),
            "reading": reading and reading_payload(live.station.name, reading),
            "budget": reading and dict(reading.budget),
            "u_noise_ohm": reading and reading.u_noise_ohm,
            "u_systematic_ohm": reading and reading.u_systematic_ohm,
            "period_s": period_s,
            "age_s": age_s,
            "stale": (age_s or 0.0) > max(MISSED_PERIODS * period_s, LEAST_STALE_S),
        }

    def _note(self) -> None:
        for name, reading in self._live.readings.items():
            if name not in self._taken or self._taken[name][0] != reading.time_s:
                age_s = max(time.time() - reading.time_s, 0.0)
                self._taken[name] = reading.time_s, time.monotonic() - age_s
