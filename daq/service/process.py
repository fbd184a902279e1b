"""The daemon as a process: its lock, its signals, and an exit that nothing can hold up."""

import asyncio
import faulthandler
import logging
import os
import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from daq.errors import InputError
from daq.service import requests, streams
from daq.service.daemon import Daemon
from daq.settings.station import Station
from daq.store import connecting, folder, lock, schema, waiting
from daq.store.writer import Writer
from drivers import system
from drivers.clock import Clock

log = logging.getLogger(__name__)

EXIT_S = 4.0


async def run_station(station: Station, started: Callable[[Daemon], None] = lambda _: None) -> int:
    """Until a signal or a request stops it, and then return the exit status."""
    connecting.check_sqlite()
    folder.check_expected(station.path)
    with lock.hold(station.data_dir):
        requests.take(station.data_dir)  # those of an earlier run
        for name, instrument in station.instruments.items():
            attended = instrument.plans and instrument.driver(Clock()).attended
            if attended and not system.has_operator():
                raise InputError(
                    f"{station.path}: instrument.{name} is read by an operator, so it needs a "
                    "terminal, and there is none"
                )
        _take_in_waiting(station)
        daemon = Daemon(station, Clock())
        system.on_signals(asyncio.get_running_loop(), partial(_stop, daemon), daemon.reload)
        # When the watchdog kills the process, the journal then shows where each thread stood.
        faulthandler.enable(2)
        started(daemon)
        listening = asyncio.create_task(_follow_requests(daemon))
        await daemon.run()
        listening.cancel()
        return _exit_status(daemon)


async def _follow_requests(daemon: Daemon) -> None:
    while True:
        await asyncio.sleep(1)
        for request in await asyncio.to_thread(requests.take, daemon.live.station.data_dir):
            if request == "stop":
                _stop(daemon)
            else:
                daemon.reload()


def _take_in_waiting(station: Station) -> None:
    """Before the monitors resume, so that they have seen it. Failing that, the recorder tries."""
    if waiting.files(station.data_dir):
        path = schema.current_store(station.data_dir)
        with (
            suppress(sqlite3.Error, OSError, InputError),
            Writer(path, station.name, 1.0) as writer,
        ):
            waiting.take_in(writer)


def _exit_status(daemon: Daemon) -> int:
    store = daemon.live.health.get("store", {})
    if unstored := store.get("waiting", 0):
        log.error("%d readings could not be stored, and are lost.", unstored)
    return int(unstored > 0)


def _stop(daemon: Daemon) -> None:
    daemon.stop()
    # Python waits for its threads, and one may be stuck in a name look-up or on a dead disk.
    # Every commit is whole or absent, so leaving without them harms nothing.
    timer = threading.Timer(EXIT_S, _leave, [daemon])
    timer.daemon = True
    timer.start()


def _leave(daemon: Daemon) -> None:
    log.warning("Something does not answer; leaving without it.")
    status = _exit_status(daemon)
    streams.drain()
    os._exit(status)
