"""COM ports and the console. No event loop can watch them, so threads wait on them."""

import sys

assert sys.platform == "win32"

import asyncio
import msvcrt
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import serial

Receive = Callable[[bytes], None]

_WRITE_S = 2.0  # the time that 240 characters take at 1200 baud
_CAUSES = {
    "PermissionError": "another program has it open",
    "FileNotFoundError": "there is no such port; see Ports in the Device Manager",
}
_listeners: list[Receive] = []


def claim(descriptor: int) -> None:
    """Windows gives a port to one program at a time."""


unclaim = claim


def is_pseudo_terminal(path: str) -> bool:
    return False


def why_closed(error: Exception) -> str:
    # pyserial keeps the cause only as text.
    found = re.search("|".join(_CAUSES), str(error))
    return _CAUSES[found[0]] if found else str(error)


def listen_to_operator(receive: Receive) -> Callable[[], object]:
    while msvcrt.kbhit():
        msvcrt.getwch()
    _listeners[:] = [partial(_hand_over, asyncio.get_running_loop(), receive)]
    _read_the_console()
    return _listeners.clear


@cache
def _read_the_console() -> None:
    """One thread for good, since a read cannot be taken back."""

    def read() -> None:
        while True:
            data = os.read(0, 4096)  # nothing after Ctrl-C or Ctrl-Z, and then it reads on
            for receive in _listeners[:]:
                receive(data.replace(b"\r\n", b"\n"))

    threading.Thread(target=read, name="console", daemon=True).start()


def _hand_over(loop: asyncio.AbstractEventLoop, receive: Receive, data: bytes) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(receive, data)


class Port:
    """One thread reads. Another opens, writes and closes, in the order in which it is asked."""

    def __init__(self, path: str, **settings: Any) -> None:
        self._port = serial.Serial(**settings, timeout=None, write_timeout=_WRITE_S)
        self._port.port = path
        self._thread = ThreadPoolExecutor(1, f"serial {path}")
        self._reader: threading.Thread | None = None
        self._listening = True

    async def open(self, receive: Receive) -> None:
        def pass_on(data: bytes) -> None:
            if self._listening:
                receive(data)

        await asyncio.wrap_future(self._thread.submit(self._port.open))
        hand_over = partial(_hand_over, asyncio.get_running_loop(), pass_on)
        self._reader = threading.Thread(target=self._read, args=[hand_over], daemon=True)
        self._reader.start()

    def stop_listening(self) -> None:
        self._listening = False

    async def write(self, data: bytes) -> bool:
        with suppress(serial.SerialTimeoutException):
            written = await asyncio.wrap_future(self._thread.submit(self._port.write, data))
            return written == len(data)
        return False

    async def close(self) -> None:
        self.stop_listening()
        closed = asyncio.wrap_future(self._thread.submit(self._close))
        self._thread.shutdown(wait=False)
        await asyncio.wait([closed], timeout=0.5)  # which, unlike `wait_for`, never cancels it

    def _read(self, receive: Receive) -> None:
        try:
            while self._listening:
                if data := self._port.read(self._port.in_waiting or 1):
                    receive(data)
        except OSError:
            receive(b"")

    def _close(self) -> None:
        # Again and again, since the reader may be just about to begin a read.
        while self._reader and self._reader.is_alive():
            self._port.cancel_read()
            self._reader.join(0.02)
        with suppress(OSError):
            self._port.close()


class PseudoTerminal:
    send: Receive
    drop: Callable[[], None]
    unplug: Callable[[], None]

    def __init__(self, path: Path, receive: Receive) -> None:
        raise ValueError("Windows has no pseudo-terminals; listen on tcp://127.0.0.1:PORT")
