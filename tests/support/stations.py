"""A small laboratory and a station that reads it, for tests of the whole daemon."""

import asyncio
import sqlite3
import threading
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager

import tomli_w

from daq.errors import InputError
from daq.lab.lab import Lab
from daq.service.daemon import Daemon
from daq.settings.station import load_station
from daq.store.reader import Period, Reader
from daq.store.schema import current_store
from drivers.clock import Clock
from tests.support.certificates import MSL

SPRT = MSL
PT100 = {
    "serial": "P1",
    "model": "cvd",
    "current_ma": 1,
    "r0_ohm": 100.0,
    "a": 3.9083e-3,
    "b": -5.775e-7,
    "c": -4.183e-12,
    "valid_c": [-50, 200],
    "u_calibration_mk": 10,
}
RS_OHM = 99.9997953
OIL_C = 50.0


def merged(base, changes):
    """Nested tables, with `changes` laid over `base`. None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        result[key] = merged(result.get(key, {}), value) if isinstance(value, dict) else value
    return {key: value for key, value in result.items() if value is not None}


def write(path, table):
    path.write_text(tomli_w.dumps(table))
    return path


def write_lab(folder, **changes):
    """An SPRT in a zinc cell on an F18, and a Pt100 in a bath at 50 °C on an 8846A."""
    write(folder / "true-sprt.toml", SPRT)
    write(folder / "true-pt100.toml", PT100)
    lab = {
        "cell": {
            "zinc": {"fixed_point": "Zn", "depth_m": 0.18},
            "water": {"fixed_point": "TPW", "depth_m": 0.25},
        },
        "bath": {"oil": {"set_points_c": [OIL_C]}},
        "thermometer": {
            "sprt": {"file": "true-sprt.toml", "place": "zinc", "self_heating_mk_per_ma2": 1.4},
            "pt100": {"file": "true-pt100.toml", "place": "oil"},
        },
        "instrument": {
            "bridge": {
                "driver": "asl-f18",
                "inputs": {"1": "sprt"},
                "standard_ohm": RS_OHM,
                "sample_s": 0,
            },
            "meter": {"driver": "fluke-8846a", "inputs": {"1": "pt100"}, "sample_s": 0},
        },
    }
    return write(folder / "lab.toml", merged(lab, changes))


def write_station(folder, addresses, **changes):
    """Channels `sprt` and `pt100`, for those of the two instruments that have an address."""
    write(folder / "sprt.toml", SPRT)
    write(folder / "pt100.toml", PT100)
    pace = {"samples": 2, "settle_s": 0, "interval_s": 0.05}
    station = {"station": {"name": "lab1"}, "instrument": {}, "channel": {}}
    if address := addresses.get("bridge"):
        station["resistor"] = {"rs100": {"ohm": RS_OHM, "u_ppm": 0.1}}
        bridge = {"driver": "asl-f18", "address": address, "resistor": "rs100", "cycle_s": 0}
        station["instrument"]["bridge"] = bridge
        station["channel"]["sprt"] = {"instrument": "bridge", "thermometer": "sprt.toml", **pace}
        station["cell"] = {
            "zinc": {"fixed_point": "Zn", "channel": "sprt", "depth_m": 0.18, "u_depth_m": 0.005},
            "water": {"fixed_point": "TPW", "channel": "sprt", "depth_m": 0.25},
        }
    if address := addresses.get("meter"):
        station["instrument"]["meter"] = {"driver": "fluke-8846a", "address": address}
        station["channel"]["pt100"] = {"instrument": "meter", "thermometer": "pt100.toml", **pace}
    return write(folder / "station.toml", merged(station, changes))


@contextmanager
def served(lab_path):
    """The lab and its addresses, served from a thread so that the test itself may block."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    lab, stack = Lab(lab_path, Clock()), AsyncExitStack()
    try:
        entering = stack.enter_async_context(lab.serving())
        yield lab, asyncio.run_coroutine_threadsafe(entering, loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@asynccontextmanager
async def running(station_path, clock=None):
    """The daemon inside the test's own event loop, where its clock can be replaced."""
    daemon = Daemon(load_station(station_path), clock or Clock())
    task = asyncio.create_task(daemon.run())
    try:
        yield daemon
    finally:
        daemon.stop()
        await task


def stored(folder, *channels):
    """The readings in the store so far."""
    return _read(folder, lambda reader: reader.readings(Period(channels)))


def stored_events(folder, *kinds):
    return _read(folder, lambda reader: reader.events(kinds))


def _read(folder, select):
    try:
        with Reader(current_store(folder / "data")) as reader:
            return list(select(reader))
    except (InputError, sqlite3.OperationalError):
        return []  # the daemon has not made it yet
