"""A serial port, opened exclusively by pyserial and watched by the event loop."""

import asyncio
import contextlib
import errno
import fcntl
import os
import termios
import time
from pathlib import Path

import serial

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link, Wire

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
    with contextlib.suppress(OSError):
        fcntl.ioctl(descriptor, termios.TIOCEXCL)


def unclaim(descriptor: int) -> None:
    """Call before closing: on a pseudo-terminal the claim would outlast the descriptor."""
    with contextlib.suppress(OSError):
        fcntl.ioctl(descriptor, termios.TIOCNXCL)


def framing(path: str, wire: Wire) -> tuple[int, str]:
    """The data bits and parity to ask for. A pseudo-terminal refuses all but 8N."""
    is_pty = Path(os.path.realpath(path)).parent == Path("/dev/pts")
    return (8, "N") if is_pty else (wire.bits, wire.parity)


def cannot_open(path: str, error: Exception) -> Fault:
    number = getattr(error, "errno", None)
    cause = _CAUSES.get(number) or os.strerror(number) if number else error
    return Fault("offline", f"cannot open {path}: {cause}")


class SerialLink(Link):
    def __init__(self, path: str, wire: Wire, timeout_s: float) -> None:
        super().__init__(path, wire, timeout_s)
        self._port: serial.Serial | None = None

    async def _open(self) -> None:
        wire = self.wire
        bits, parity = framing(self.name, wire)
        try:
            self._port = serial.Serial(
                self.name,
                baudrate=wire.baud,
                bytesize=bits,
                parity=parity,
                stopbits=wire.stop,
                xonxoff=wire.flow == "xonxoff",
                rtscts=wire.flow == "rtscts",
                timeout=0,
                exclusive=True,  # before any setting of another program's port is changed
            )
            claim(self._port.fileno())
        except (OSError, ValueError, termios.error) as error:
            raise cannot_open(self.name, error) from None
        asyncio.get_running_loop().add_reader(self._port.fileno(), self._readable)

    async def _close(self) -> None:
        port, self._port = self._port, None
        if not port:
            return
        try:
            # The kernel would block in close() for as long as a handshake holds output back.
            deadline = time.monotonic() + 0.5
            with contextlib.suppress(OSError, termios.error):
                while port.out_waiting and time.monotonic() < deadline:
                    await asyncio.sleep(0.01)
        finally:
            with contextlib.suppress(OSError, termios.error):
                if port.out_waiting:
                    port.reset_output_buffer()
            unclaim(port.fileno())
            with contextlib.suppress(OSError):
                port.close()

    async def _send(self, data: bytes) -> None:
        assert self._port
        try:
            written = os.write(self._port.fileno(), data)
        except BlockingIOError:
            written = 0
        except OSError:
            raise self._gone() from None
        if written < len(data):
            raise Fault("timeout", f"{self.name} has stopped taking commands")

    def _readable(self) -> None:
        assert self._port
        try:
            data = os.read(self._port.fileno(), MAX_BUFFER)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._feed(data)
        else:
            self._break(self._gone())

    def _break(self, fault: Fault) -> None:
        super()._break(fault)
        if self._port:
            asyncio.get_running_loop().remove_reader(self._port.fileno())

    def _gone(self) -> Fault:
        return Fault("offline", f"{self.name} has gone; was it unplugged?")
