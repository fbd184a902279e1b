"""Standard output and error that never make their writer wait.

A terminal after Ctrl-S, a Windows console with text selected, and a pipe that nobody reads all
block a write for as long as they please. So a thread does the writing.
"""

import io
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

MAX_BYTES = 1 << 18  # of each stream; what comes while this much waits is dropped
DRAIN_S = 0.4  # for each stream, on the way out


class _Spool(io.RawIOBase):
    """Writes to a raw file, since a buffered one has a lock that Python would wait for at exit."""

    def __init__(self, target: io.RawIOBase) -> None:
        self._target = target
        self._waiting: deque[bytes] = deque()
        self._size = self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._pour, name="output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, data: Any) -> int:
        data = bytes(data)
        with self._changed:
            if self._dropped or self._size > MAX_BYTES:
                self._dropped += data.count(b"\n") or 1
            else:
                self._add(data)
        return len(data)

    def drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, DRAIN_S)

    def _add(self, data: bytes) -> None:
        self._waiting.append(data)
        self._size += len(data)
        self._changed.notify_all()

    def _pour(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
            data = self._waiting[0]
            with suppress(OSError, ValueError):  # nobody is left to read it
                while data and (written := self._target.write(data)):
                    data = data[written:]
            with self._changed:
                self._size -= len(self._waiting.popleft())
                if self._dropped and not self._waiting:
                    self._add(b"%d lines were dropped while nothing read them.\n" % self._dropped)
                    self._dropped = 0
                self._changed.notify_all()


@contextmanager
def never_blocking() -> Iterator[None]:
    """Replace `sys.stdout` and `sys.stderr` meanwhile."""
    originals = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = map(_spooled, originals)
    try:
        yield
    finally:
        drain()
        sys.stdout, sys.stderr = originals


def drain() -> None:
    """Give what waits a moment to be written."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(spool := getattr(stream, "buffer", None), _Spool):
            spool.drain()


def _spooled(stream: Any) -> Any:
    buffer = getattr(stream, "buffer", None)
    if not isinstance(raw := getattr(buffer, "raw", buffer), io.RawIOBase):
        return stream  # it is closed, or in memory
    stream.flush()
    spool: Any = _Spool(raw)
    return io.TextIOWrapper(spool, stream.encoding, stream.errors, "\n", line_buffering=True)
