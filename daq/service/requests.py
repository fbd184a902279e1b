"""Asking a running daemon to stop or to reload, on any system.

A request is an empty file in the data folder. The daemon looks each second, and removes it.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from daq.errors import InputError
from daq.service import status_file
from daq.settings.header import read_header
from daq.store import lock

REQUESTS = "reload", "stop"
PATIENCE_S = 30.0


def take(data_dir: Path) -> list[str]:
    """The daemon's side. One that cannot be removed is passed over, or it would never end."""
    taken = []
    for request in REQUESTS:
        with suppress(OSError):
            _file(data_dir, request).unlink()
            taken.append(request)
    return taken


def ask(station: Path, request: str) -> bool:
    """Return once the daemon has taken it and, for a stop, has ended. False if none is running."""
    header = read_header(station)
    folder = header.folder(station)
    if not lock.is_held(folder):
        return False
    news = status_file.read(folder)
    if news and (other := news[0]["health"].get("station", header.name)) != header.name:
        raise InputError(f"{folder} is in use by station {other!r}, and not by {header.name!r}")
    (file := _file(folder, request)).touch()
    try:
        _wait_until(lambda: not lock.is_held(folder) or (request != "stop" and not file.exists()))
    finally:
        file.unlink(missing_ok=True)
    return True


def _file(data_dir: Path, request: str) -> Path:
    return data_dir / f"{request}.request"


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise InputError(f"the daemon has not answered within {PATIENCE_S:g} s")
        time.sleep(0.1)
