"""A raw TCP socket: an instrument's own, or a serial-to-Ethernet server's."""

import asyncio
import socket
from typing import cast

from drivers import system
from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link, Wire


class TcpLink(Link):
    def __init__(self, host: str, port: int, wire: Wire, timeout_s: float) -> None:
        super().__init__(f"{host}:{port}", wire, timeout_s)
        self._host, self._port = host, port
        self._connection: _Connection | None = None

    async def _open(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            async with asyncio.timeout(min(self.timeout_s, 60)):
                await loop.create_connection(lambda: _Connection(self), self._host, self._port)
        except TimeoutError:
            raise Fault("offline", f"{self.name} does not answer") from None
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = system.describe(number) if number > 0 else error
            raise Fault("offline", f"cannot connect to {self.name}: {cause}") from None

    async def _close(self) -> None:
        await asyncio.sleep(0)  # the loop closes the socket; many instruments take only one client

    async def _send(self, data: bytes) -> None:
        assert self._connection
        if self._connection.transport.get_write_buffer_size() > MAX_BUFFER:
            raise Fault("timeout", f"{self.name} has stopped taking commands")
        self._connection.transport.write(data)

    def _break(self, fault: Fault) -> None:
        super()._break(fault)
        if self._connection:
            self._connection.transport.abort()
            self._connection = None


class _Connection(asyncio.BufferedProtocol):
    """asyncio turns Nagle's algorithm off by itself."""

    def __init__(self, link: TcpLink) -> None:
        self._link = link
        self._space = memoryview(bytearray(4 * MAX_BUFFER))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._link._connection = self

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._space

    def buffer_updated(self, nbytes: int) -> None:
        self._link._feed(bytes(self._space[:nbytes]))

    def connection_lost(self, exc: Exception | None) -> None:
        if self._link._connection is self:
            self._link._break(Fault("offline", f"{self._link.name} closed the connection"))
