"""Puts a simulator on a loopback TCP port or a pseudo-terminal."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator
from pathlib import Path
from typing import cast

from drivers.simulated.prologix import Prologix
from drivers.simulated.simulator import Device, Simulator
from drivers.system.ports import PseudoTerminal

_MAX_UNSENT = 1 << 16


@contextlib.asynccontextmanager
async def serve(device: Device, listen: str) -> AsyncIterator[str]:
    """Serve on `tcp://127.0.0.1:PORT` (0 for a free one) or `pty:PATH`, and yield the address.

    A simulator's scanner is served too, and its address is then in `simulator.scanner.address`.
    """
    bus: dict[int, Device] = {}
    async with contextlib.AsyncExitStack() as stack:
        if isinstance(device, Simulator):
            if device.options.gpib is not None:
                bus[device.options.gpib] = device
            if device.scanner and (scanner := device.options.scanner):
                if scanner.gpib is None:
                    await stack.enter_async_context(serve(device.scanner, scanner.listen))
                else:
                    bus[scanner.gpib] = device.scanner
        front = Prologix(bus) if bus else device
        front.address = await stack.enter_async_context(_listen(front, listen))
        if isinstance(front, Prologix):
            for number, member in front.devices.items():
                member.address = f"prologix://{front.address.partition('://')[2]}/{number}"
        running = asyncio.create_task(front.run())
        try:
            yield device.address
        finally:
            running.cancel()
            await asyncio.wait([running])
            if not running.cancelled():
                running.result()


def _listen(device: Device, listen: str) -> contextlib.AbstractAsyncContextManager[str]:
    found = re.fullmatch(r"tcp://(127\.0\.0\.1|localhost):([0-9]{1,5})", listen)
    if found and int(found[2]) < 65536:
        return _on_tcp(device, int(found[2]))
    if listen.startswith("pty:") and listen[4:]:
        return _on_pty(device, Path(listen[4:]).absolute())
    raise ValueError(f"a simulator listens on tcp://127.0.0.1:PORT or pty:PATH, not {listen!r}")


@contextlib.asynccontextmanager
async def _on_tcp(device: Device, port: int) -> AsyncIterator[str]:
    clients: list[_Client] = []
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: _Client(device, clients), "127.0.0.1", port)
    try:
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for client in list(clients):
            client.drop()
        await asyncio.sleep(0)


class _Client(asyncio.BufferedProtocol):
    """One client is served at a time. A second is dropped, unless the first is just leaving."""

    def __init__(self, device: Device, clients: list["_Client"]) -> None:
        self._device = device
        self._clients = clients
        self._space = memoryview(bytearray(4096))
        self._early = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._clients.append(self)
        if self._clients[0] is self:
            self._device.port = self
        else:
            asyncio.get_running_loop().call_later(0.5, self._give_up)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._space

    def buffer_updated(self, nbytes: int) -> None:
        if self._device.port is self:
            self._device.receive(bytes(self._space[:nbytes]))
        else:
            self._early = (self._early + self._space[:nbytes])[:4096]

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.remove(self)
        if self._device.port is self:
            self._device.port = successor = self._clients[0] if self._clients else None
            if successor:
                self._device.receive(successor._early)

    def send(self, data: bytes) -> None:
        transport = self._transport
        if not transport.is_closing() and transport.get_write_buffer_size() < _MAX_UNSENT:
            transport.write(data)

    def drop(self) -> None:
        self._transport.abort()

    def _give_up(self) -> None:
        if self._device.port is not self:
            self.drop()


@contextlib.asynccontextmanager
async def _on_pty(device: Device, path: Path) -> AsyncIterator[str]:
    device.port = terminal = PseudoTerminal(path, lambda data: device.receive(data))
    try:
        yield f"serial://{path}"
    finally:
        device.port = None
        terminal.unplug()
