"""One daemon for each data folder. The system lets go of the lock however the process ends."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.errors import InputError
from drivers import system


@contextmanager
def hold(data_dir: Path) -> Iterator[None]:
    data_dir.mkdir(parents=True, exist_ok=True)
    # `is_held` takes the lock for an instant, so one failure proves nothing.
    for _ in range(10):
        with system.folder_lock(data_dir, keep=True) as free:
            if free:
                yield
                return
        time.sleep(0.05)
    raise InputError(f"{data_dir}: another t90daq is already running on this data folder")


def is_held(data_dir: Path) -> bool:
    if not data_dir.is_dir():
        return False
    with system.folder_lock(data_dir, keep=False) as free:
        return not free
