"""The file through which `t90daq status` sees a running daemon."""

import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from daq.records import Json

NAME = "status.json"
_BLOCK = 1 << 16


def write(data_dir: Path, status: Json) -> float | None:
    """Write it, if that can be done, and return the disk's free megabytes.

    Its key `monotonic_s` says when its news was true.
    """
    text = json.dumps(status).encode()
    with suppress(OSError):
        file = os.open(data_dir / NAME, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            # In place and with room to spare, so that a full disk can still be reported.
            size = max(os.fstat(file).st_size, (len(text) // _BLOCK + 1) * _BLOCK)
            os.write(file, text.ljust(size))
        finally:
            os.close(file)
    with suppress(OSError):
        return round(shutil.disk_usage(data_dir).free / 1e6, 1)
    return None


def read(data_dir: Path) -> tuple[Json, float] | None:
    """The last status and its age in seconds."""
    for _ in range(5):
        # One that is being written at this moment may not parse.
        with suppress(OSError, ValueError, KeyError):
            status: Json = json.loads((data_dir / NAME).read_bytes())
            return status, time.monotonic() - status.pop("monotonic_s")
        time.sleep(0.02)
    return None
