"""One daemon for each data folder. The kernel lets go of the lock however the process ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daq.errors import InputError


@contextmanager
def hold(data_dir: Path) -> Iterator[None]:
    """Lock the folder itself, which works on a full disk and leaves no file behind."""
    data_dir.mkdir(parents=True, exist_ok=True)
    with _opened(data_dir) as folder:
        # `is_held` takes the lock for an instant, so one failure proves nothing.
        for _ in range(10):
            if _took(folder, fcntl.LOCK_EX):
                break
            time.sleep(0.05)
        else:
            raise InputError(f"{data_dir}: another t90daq is already running on this data folder")
        yield


def is_held(data_dir: Path) -> bool:
    if not data_dir.is_dir():
        return False
    with _opened(data_dir) as folder:
        return not _took(folder, fcntl.LOCK_SH)


@contextmanager
def _opened(data_dir: Path) -> Iterator[int]:
    folder = os.open(data_dir, os.O_RDONLY)
    try:
        yield folder
    finally:
        os.close(folder)


def _took(folder: int, kind: int) -> bool:
    try:
        fcntl.flock(folder, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
