"""GPIB through a Prologix adapter, on TCP or a serial port. Its instruments take turns."""

import asyncio
import contextlib
import re
import time
from collections.abc import AsyncIterator
from typing import ClassVar

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, PADDING, Link, Wire, trim

# The adapter gives up a read without a word after this long, and is then asked again. A short
# time lets the other instruments in while one takes a slow reading.
_READ_MS = 200
# On an AR488 the same setting limits a write, and what a busy instrument has not taken by then is
# dropped. So writes get the longest time that every adapter allows.
_WRITE_MS = 3000
_WAKE_S = 3.0  # an Arduino restarts when its port is opened, and is deaf for up to two seconds
_KNOCK_S = 0.5
# The adapter adds LF where the instrument signals EOI, which may be a reply's only ending.
_SETUP = ("mode 1", "auto 0", "eoi 1", "eot_char 10", "eot_enable 1")
_EOS = {"\r\n": 0, "\r": 1, "\n": 2}
_VERSION = re.compile(r"(?i)prologix|ar488|gpib")


class PrologixLink(Link):
    bus = True

    def __init__(self, resource: str, port: Link, gpib: int, wire: Wire, timeout_s: float) -> None:
        super().__init__(f"GPIB address {gpib} on {port.name}", wire, timeout_s)
        self.gpib = gpib
        self._resource = resource
        self._port = port
        self._adapter: _Adapter | None = None

    async def confirm(self) -> None:
        async with self._turn() as adapter:
            await adapter.fence()

    async def local(self) -> None:
        async with self._turn() as adapter:
            await adapter.limit(_WRITE_MS)
            await adapter.port.write("++loc")

    async def _open(self) -> None:
        self._port.timeout_s = self.timeout_s
        self._adapter = _Adapter.shared.setdefault(self._resource, _Adapter(self._port))
        self._adapter.users.add(self)
        async with self._turn(opening=True) as adapter:
            await adapter.port.write("++clr")

    async def _close(self) -> None:
        adapter, self._adapter = self._adapter, None
        if adapter:
            adapter.users.discard(self)
            if not adapter.users:
                del _Adapter.shared[self._resource]
                await adapter.port.close()

    async def _send(self, data: bytes) -> None:
        escaped = re.sub(rb"[+\r\n\x1b]", lambda byte: b"\x1b" + byte[0], data.rstrip(b"\r\n"))
        async with self._turn() as adapter:
            whole = await adapter.deliver(escaped)
        if not whole:
            raise Fault("timeout", f"{self.name} did not take a command within {_WRITE_MS} ms")

    async def _receive(self, deadline: float) -> bool:
        async with self._turn() as adapter:
            data = await adapter.fetch(deadline)
        if data:
            self._feed(data)
        if len(data) >= MAX_BUFFER:
            raise self._flood()
        return True

    @contextlib.asynccontextmanager
    async def _turn(self, *, opening: bool = False) -> AsyncIterator["_Adapter"]:
        self._check()
        adapter = self._adapter
        assert adapter
        async with adapter.lock:  # each holder is bounded by its own deadlines
            self._check()
            try:
                if not adapter.version:
                    await adapter.open()
                if opening or adapter.talking_to is not self:
                    await adapter.turn_to(self)
                # Every time: an adapter that has restarted unseen is at another instrument.
                await adapter.port.write(f"++addr {self.gpib}")
                yield adapter
            except Fault as fault:
                adapter.version = b""
                for user in adapter.users:
                    user._break(fault)
                raise


class _Adapter:
    """One adapter's port and settings, shared by the links of its instruments."""

    shared: ClassVar[dict[str, "_Adapter"]] = {}

    def __init__(self, port: Link) -> None:
        self.port = port
        self.users: set[PrologixLink] = set()
        self.lock = asyncio.Lock()
        self.talking_to: PrologixLink | None = None
        self.version = b""  # empty until the adapter is open and in step
        self._is_prologix = False  # and not an imitation
        self._limit_ms = 0

    async def open(self) -> None:
        self.talking_to, self._limit_ms = None, 0
        await self.port.open()
        try:
            self._is_prologix = "prologix" in (await self._wake()).lower()
            if self._is_prologix:  # an AR488 takes this for an order to save its settings
                await self.port.write("++savecfg 0")
            for setting in _SETUP:
                await self.port.write(f"++{setting}")
            self.version = trim(await self.port.resync("++ver", _VERSION.search)).encode("latin-1")
        except Fault as fault:
            raise Fault("offline", f"no Prologix adapter at {self.port.name}: {fault}") from None

    async def _wake(self) -> str:
        """Ask for the version until it comes. Opening the port again would restart an Arduino."""
        give_up_s = time.monotonic() + max(self.port.timeout_s, _WAKE_S)
        while True:
            try:
                return await self.port.resync("++ver", _VERSION.search, _KNOCK_S)
            except Fault as fault:
                if fault.status == "offline" or time.monotonic() >= give_up_s:
                    raise

    async def turn_to(self, link: PrologixLink) -> None:
        """Turn to another instrument, once all that the last one sends has come."""
        self.talking_to = None
        await self.fence()
        await self.port.write(f"++eos {_EOS[link.wire.ending]}")
        self.talking_to = link

    async def limit(self, milliseconds: int) -> None:
        """Set how long the adapter waits for the instrument."""
        if milliseconds != self._limit_ms:
            await self.port.write(f"++read_tmo_ms {milliseconds}")
            self._limit_ms = milliseconds

    async def deliver(self, command: bytes) -> bool:
        """Pass a command to the instrument. False if the adapter may have cut it short."""
        await self.limit(_WRITE_MS)
        await self.port.write_bytes(command + b"\n")
        if self._is_prologix:
            return True
        # While an Arduino waits for the instrument, further commands would overrun its 64 bytes.
        sent_s = time.monotonic()
        await self.fence()
        return time.monotonic() - sent_s < 0.95 * _WRITE_MS / 1000

    async def fetch(self, deadline: float) -> bytes:
        await self.limit(_READ_MS)
        await self.port.write("++read eoi")
        deadline = min(deadline, time.monotonic() + _READ_MS / 1000 + 0.02)
        data = b""
        while len(data) < MAX_BUFFER and (more := await self.port.read_bytes(deadline)):
            data += more
            if data.strip(PADDING) and data.endswith((b"\r", b"\n")):
                return data
        return data + await self.fence()

    async def fence(self) -> bytes:
        """Wait until the adapter has done all that it was asked. Returns what came meanwhile."""
        version, self.version = self.version, b""  # if this is cancelled, the adapter is reopened
        await self.port.write("++ver")
        deadline = time.monotonic() + self.port.timeout_s + self._limit_ms / 1000
        data = b""
        while not (version in data and data.endswith(b"\n")):
            if len(data) > 4 * MAX_BUFFER or not (more := await self.port.read_bytes(deadline)):
                raise Fault("offline", f"the adapter at {self.port.name} has stopped answering")
            data += more
        self.version = version
        return data.partition(version)[0]
