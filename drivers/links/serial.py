"""A serial port, opened exclusively by pyserial and watched by the event loop."""

import asyncio
import contextlib
import errno
import os
import termios
import time
from pathlib import Path

import serial

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link, Wire

_CAUSES = {
    errno.EAGAIN: "another program has it open",
    errno.EACCES: "permission denied; is this user in the group dialout?",
}


class SerialLink(Link):
    def __init__(self, path: str, wire: Wire, timeout_s: float) -> None:
        super().__init__(path, wire, timeout_s)
        self._port: serial.Serial | None = None

    async def _open(self) -> None:
        wire = self.wire
        framed = Path(os.path.realpath(self.name)).parent != Path("/dev/pts")  # a pty takes 8N only
        try:
            self._port = serial.Serial(
                self.name,
                baudrate=wire.baud,
                bytesize=wire.bits if framed else 8,
                parity=wire.parity if framed else "N",
                stopbits=wire.stop,
                xonxoff=wire.flow == "xonxoff",
                rtscts=wire.flow == "rtscts",
                timeout=0,
                exclusive=True,
            )
        except (OSError, ValueError, termios.error) as error:
            number = getattr(error, "errno", None)
            cause = _CAUSES.get(number) or os.strerror(number) if number else error
            raise Fault("offline", f"cannot open {self.name}: {cause}") from None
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
