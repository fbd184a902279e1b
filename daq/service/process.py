"""The daemon as a process: its lock, its signals, and an exit that nothing can hold up."""

import asyncio
import faulthandler
import logging
import os
import signal
import threading
from collections.abc import Callable

from daq.errors import InputError
from daq.service.daemon import Daemon
from daq.settings.station import Station
from daq.store import lock
from drivers.clock import Clock

EXIT_S = 4.0


async def run_station(station: Station, started: Callable[[Daemon], None] = lambda _: None) -> None:
    """Until SIGTERM or Ctrl-C. SIGHUP reloads the settings."""
    with lock.hold(station.data_dir):
        for name, instrument in station.instruments.items():
            if instrument.plans and instrument.driver(Clock()).attended and not os.isatty(0):
                raise InputError(
                    f"{station.path}: instrument.{name} is read by an operator, so it needs a "
                    "terminal, and there is none"
                )
        daemon = Daemon(station, Clock())
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, daemon.reload)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, _stop, daemon)
        # When the watchdog kills the process, the journal then shows where each thread stood.
        faulthandler.enable(2)
        started(daemon)
        await daemon.run()


def _stop(daemon: Daemon) -> None:
    daemon.stop()
    # Python waits for its threads, and one may be stuck in a name look-up or on a dead disk.
    # Every commit is whole or absent, so leaving without them harms nothing.
    timer = threading.Timer(EXIT_S, _leave)
    timer.daemon = True
    timer.start()


def _leave() -> None:
    logging.getLogger(__name__).warning("Something does not answer; leaving without it.")
    os._exit(0)
