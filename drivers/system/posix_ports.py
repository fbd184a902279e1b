"""Serial ports and terminals as descriptors, which the event loop watches."""

import sys

assert sys.platform != "win32"

import asyncio
import errno
import fcntl
import os
import re
import termios
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial

Receive = Callable[[bytes], None]  # is given no bytes once the other end has gone

_CHUNK = 4096
_CAUSES = {
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
    errno.EACCES: "permission denied; is this user in the group dialout?",
}


def claim(descriptor: int) -> None:
    """Keep other programs off a port. Raises OSError if one has claimed it already.

    The lock stops only those that ask for it too. TIOCEXCL stops all others, except root's.
    """
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with suppress(OSError):
        fcntl.ioctl(descriptor, termios.TIOCEXCL)


def unclaim(descriptor: int) -> None:
    """Call before closing: on a pseudo-terminal the claim would outlast the descriptor."""
    with suppress(OSError):
        fcntl.ioctl(descriptor, termios.TIOCNXCL)


def is_pseudo_terminal(path: str) -> bool:
    return bool(re.fullmatch(r"/dev/(pts/|ttys)\d+", os.path.realpath(path)))


def why_closed(error: Exception) -> str:
    """Plain words for a failure to open a port."""
    number = getattr(error, "errno", None)
    return _CAUSES.get(number) or os.strerror(number) if number else str(error)


def listen_to_operator(receive: Receive) -> Callable[[], object]:
    """Pass on the lines that are typed from now on, until the returned function is called."""
    termios.tcflush(sys.stdin, termios.TCIFLUSH)
    return _watch(sys.stdin.fileno(), receive)


def _watch(descriptor: int, receive: Receive) -> Callable[[], object]:
    def readable() -> None:
        try:
            data = os.read(descriptor, _CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        receive(data)

    loop = asyncio.get_running_loop()
    loop.add_reader(descriptor, readable)
    return lambda: loop.remove_reader(descriptor)


class Port:
    """A serial port that is ours alone. It is opened once, and closed even if that fails."""

    def __init__(self, path: str, **settings: Any) -> None:
        """The settings are pyserial's."""
        # Locked before any setting of another program's port is changed.
        self._port = serial.Serial(**settings, timeout=0, exclusive=True)
        self._port.port = path
        self.stop_listening: Callable[[], object] = lambda: None

    async def open(self, receive: Receive) -> None:
        """Raises OSError or ValueError."""
        try:
            self._port.open()
        except termios.error as error:
            raise OSError(*error.args) from None
        claim(self._port.fileno())
        self.stop_listening = _watch(self._port.fileno(), receive)

    async def write(self, data: bytes) -> bool:
        """Whether it took them all. Raises OSError if it has gone."""
        with suppress(BlockingIOError):
            return os.write(self._port.fileno(), data) == len(data)
        return False

    async def close(self) -> None:
        if not (port := self._port).is_open:
            return
        try:
            # The kernel would block in close() for as long as a handshake holds output back.
            deadline = time.monotonic() + 0.5
            with suppress(OSError, termios.error):
                while port.out_waiting and time.monotonic() < deadline:
                    await asyncio.sleep(0.01)
        finally:
            with suppress(OSError, termios.error):
                if port.out_waiting:
                    port.reset_output_buffer()
            unclaim(port.fileno())
            with suppress(OSError):
                port.close()


class PseudoTerminal:
    """A simulator's serial port, under a symlink. It can be unplugged."""

    def __init__(self, path: Path, receive: Receive) -> None:
        if os.path.lexists(path) and not (path.is_symlink() and is_pseudo_terminal(str(path))):
            raise ValueError(f"{path} exists, and is no link to a pseudo-terminal")
        self._path = path
        self._receive = receive
        self._plug()

    def send(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self._master, data)

    def drop(self) -> None:
        self.unplug()
        self._plug()

    def unplug(self) -> None:
        self._path.unlink(missing_ok=True)
        self._timer.cancel()
        self._stop_listening()
        os.close(self._master)
        os.close(self._slave)

    def _plug(self) -> None:
        self._master, self._slave = os.openpty()  # holding the slave open keeps the master alive
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._path.unlink(missing_ok=True)
        self._path.symlink_to(os.ttyname(self._slave))
        self._stop_listening = _watch(self._master, self._receive)
        self._end_a_dead_claim()

    def _end_a_dead_claim(self) -> None:
        """A real port is free again once its user is killed. A pseudo-terminal stays claimed."""
        with suppress(OSError):
            fcntl.flock(self._slave, fcntl.LOCK_EX | fcntl.LOCK_NB)
            unclaim(self._slave)
            fcntl.flock(self._slave, fcntl.LOCK_UN)
        self._timer = asyncio.get_running_loop().call_later(1, self._end_a_dead_claim)
