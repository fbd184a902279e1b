"""A serial port, which no other program can open meanwhile."""

from drivers.base import Fault
from drivers.links.link import Link, Wire
from drivers.system import ports


def framing(path: str, wire: Wire) -> tuple[int, str]:
    """The data bits and parity to ask for. A pseudo-terminal refuses all but 8N."""
    return (8, "N") if ports.is_pseudo_terminal(path) else (wire.bits, wire.parity)


def cannot_open(path: str, error: Exception) -> Fault:
    return Fault("offline", f"cannot open {path}: {ports.why_closed(error)}")


class SerialLink(Link):
    def __init__(self, path: str, wire: Wire, timeout_s: float) -> None:
        super().__init__(path, wire, timeout_s)
        self._port: ports.Port | None = None

    async def _open(self) -> None:
        wire = self.wire
        bits, parity = framing(self.name, wire)
        try:
            self._port = ports.Port(
                self.name,
                baudrate=wire.baud,
                bytesize=bits,
                parity=parity,
                stopbits=wire.stop,
                xonxoff=wire.flow == "xonxoff",
                rtscts=wire.flow == "rtscts",
            )
            await self._port.open(self._received)
        except (OSError, ValueError) as error:
            raise cannot_open(self.name, error) from None

    async def _close(self) -> None:
        port, self._port = self._port, None
        if port:
            await port.close()

    async def _send(self, data: bytes) -> None:
        assert self._port
        try:
            taken = await self._port.write(data)
        except OSError:
            raise self._gone() from None
        if not taken:
            raise Fault("timeout", f"{self.name} has stopped taking commands")

    def _received(self, data: bytes) -> None:
        if data:
            self._feed(data)
        else:
            self._break(self._gone())

    def _break(self, fault: Fault) -> None:
        super()._break(fault)
        if self._port:
            self._port.stop_listening()

    def _gone(self) -> Fault:
        return Fault("offline", f"{self.name} has gone; was it unplugged?")
