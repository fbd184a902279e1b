"""Lines to and from one instrument, with a deadline on every step and a bound on every buffer."""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from drivers.base import Fault

MAX_BUFFER = 4096
MAX_FLOOD = 1 << 20
_QUIET_S = 0.25  # after this long without a byte, no more are taken to be on their way
_LINE = re.compile(rb"[\r\n]*+([^\r\n]++)[\r\n]+")
_TYPED_LINE = re.compile(rb"([^\n]*)\n")
# Harmless at either end of a line, but not inside it: there NUL, XON or XOFF may be a lost digit.
PADDING = b"\r\n \t\x00\x11\x13"

Tap = Callable[[Literal["sent", "received", "fault"], bytes], None]


@dataclass(frozen=True, kw_only=True)
class Wire:
    """An instrument's habits on the wire. The serial ones can be overridden in the address."""

    ending: str = "\n"  # of commands; a reply may end in CR, LF or both
    reply_ending: str = "\n"  # ignored, since every link finds the end of a reply by itself
    echoes: bool = False  # commands may come back even if the first of a connection did not
    typed: bool = False  # a person answers, so an empty line is an answer too
    baud: int = 9600
    bits: int = 8
    parity: str = "N"
    stop: int = 1
    flow: str = "none"


def trim(line: str) -> str:
    """The line without the padding at its ends."""
    return line.strip(PADDING.decode("ascii"))


def quote(text: str) -> str:
    """Text from an instrument, made safe for a log or a terminal."""
    return ascii(text if len(text) <= 80 else text[:80] + "...")


class Link(ABC):
    """One conversation. Every failure is a Fault, after which the link must be opened again."""

    bus = False  # as on GPIB: the instrument speaks only when addressed; opening clears it

    def __init__(self, name: str, wire: Wire, timeout_s: float) -> None:
        self.name = name
        self.wire = wire
        self.timeout_s = timeout_s
        self.tap: Tap | None = None
        self._buffer = bytearray()
        self._dropped = 0
        self._broken: Fault | None = Fault("offline", f"{name} is not open")
        self._waiter: asyncio.Future[None] | None = None
        self._echoing = wire.echoes
        self._echoes: deque[bytes] = deque(maxlen=256)  # commands that may yet come back
        self._timed_out = False

    async def open(self) -> None:
        await self.close()
        self._discard()
        self._broken = None
        try:
            await self._open()
        except BaseException as error:
            if isinstance(error, Fault):
                self._break(error)
            await self.close()
            raise

    async def close(self) -> None:
        self._broken = self._broken or Fault("offline", f"{self.name} is not open")
        self._break(self._broken)
        await self._close()

    async def write(self, command: str) -> None:
        await self.write_bytes((command + self.wire.ending).encode("ascii"))
        if self._echoing:
            self._echoes.append(command.encode("ascii").strip(PADDING))

    async def write_bytes(self, data: bytes) -> None:
        self._check()
        await self._send(data)
        if self.tap:
            self.tap("sent", data)

    async def read(self) -> str:
        """The next whole line. A part of one is never returned."""
        return await self._answer("no reply", self.timeout_s)

    async def read_bytes(self, deadline: float) -> bytes:
        """Whatever comes first; nothing, if the monotonic `deadline` passes."""
        while not self._buffer and time.monotonic() < deadline:
            self._check()
            if not await self._receive(deadline):
                break
        data = bytes(self._buffer)
        self._discard()
        return data

    async def query(self, command: str, timeout_s: float | None = None) -> str:
        """The one line that answers `command`. Anything more means that we are out of step."""
        await self._poll()
        self._refuse_strays()
        await self.write(command)
        line = await self._answer(f"no reply to {command!r}", timeout_s or self.timeout_s)
        self._refuse_strays()
        return line

    async def resync(
        self, command: str, is_marker: Callable[[str], object], timeout_s: float | None = None
    ) -> str:
        """Ask something whose answer is like no other, and pass over all that comes before it.

        Instruments answer in order, so no older reply can follow the marker, except the markers
        of earlier attempts. Those come at once, and are waited for after any timeout. If the
        command itself comes back, the instrument echoes, and later echoes are passed over too.
        """
        await self.clear()
        self._echoing = self.wire.echoes
        self._echoes.clear()
        await self.write(command)
        timeout_s = timeout_s or self.timeout_s
        deadline = time.monotonic() + timeout_s
        heard = ""
        for _ in range(8 if self.bus else MAX_BUFFER):
            if (line := await self._read(deadline)) is None:
                break
            if trim(line) == trim(command):
                self._echoing = True
            elif is_marker(line):
                if self._timed_out:
                    await self.drain()
                self._dropped = 0
                return line
            else:
                heard = line
        fault = self._silence(f"no reply to {command!r}", timeout_s)
        if heard:
            fault = Fault("garbled", f"{command!r} was answered only by {quote(heard)}")
        raise self._flood() if self._dropped else fault

    async def drain(self) -> int:
        """Throw away what comes until the line has been quiet for a moment. Returns its size."""
        size = 0
        deadline = time.monotonic() + self.timeout_s
        quiet_s = min(_QUIET_S, self.timeout_s / 4)
        while not self.bus and (data := await self.read_bytes(time.monotonic() + quiet_s)):
            size += len(data.strip(PADDING))
            if time.monotonic() > deadline:
                raise Fault("garbled", "the instrument keeps sending without being asked")
        self._timed_out = False
        return size

    async def clear(self) -> None:
        """Forget what has been received."""
        await self._poll()
        self._discard()

    async def confirm(self) -> None:
        """For a device that only listens: raise a Fault if it is known to be out of reach."""
        await asyncio.sleep(0)
        self._check()
        self._discard()

    async def local(self) -> None:  # noqa: B027
        """The bus's own go-to-local, where there is one."""

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    async def _close(self) -> None: ...

    @abstractmethod
    async def _send(self, data: bytes) -> None: ...

    async def _poll(self) -> None:  # noqa: B027
        """Fetch what is waiting, on a link where it does not arrive by itself."""

    async def _receive(self, deadline: float) -> bool:
        """Wait for bytes, a break or the deadline. False if more waiting is known to be in vain."""
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = loop.call_later(min(deadline - time.monotonic(), 3600), self._wake)
        try:
            await self._waiter
        finally:
            timer.cancel()
        return True

    def _feed(self, data: bytes) -> None:
        if self.tap:
            self.tap("received", data)
        self._buffer += data
        if (excess := len(self._buffer) - MAX_BUFFER) > 0:
            del self._buffer[:excess]
            self._dropped += excess
            if self._dropped > MAX_FLOOD:
                self._break(self._flood())
        self._wake()

    def _break(self, fault: Fault) -> None:
        """Links that are fed by the event loop also stop listening here, so that nothing spins."""
        if self.tap and not self._broken:
            self.tap("fault", f"{fault.status}: {fault}".encode("ascii", "replace"))
        self._broken = self._broken or fault
        self._wake()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _check(self) -> None:
        if self._broken:
            raise Fault(self._broken.status, str(self._broken))

    def _discard(self) -> None:
        self._buffer.clear()
        self._dropped = 0

    async def _answer(self, complaint: str, timeout_s: float) -> str:
        line = await self._read(time.monotonic() + timeout_s, give_up_on_flood=True)
        if self._dropped:
            raise self._flood()
        if line is None:
            raise self._silence(complaint, timeout_s)
        return line

    async def _read(self, deadline: float, *, give_up_on_flood: bool = False) -> str | None:
        while (line := self._take_line()) is None:
            self._check()
            if time.monotonic() >= deadline or (give_up_on_flood and self._dropped):
                return None
            if not await self._receive(deadline):
                return None
        return line

    def _take_line(self) -> str | None:
        while found := (_TYPED_LINE if self.wire.typed else _LINE).match(self._buffer):
            line = bytes(found[1])
            del self._buffer[: found.end()]
            if (text := line.strip(PADDING)) in self._echoes:
                self._echoes.remove(text)  # once only, since a reply may repeat a setting
            elif text or self.wire.typed:
                return line.decode("latin-1")
        return None

    def _refuse_strays(self) -> None:
        if not self._buffer:
            return
        stray = self._take_line()
        rest = bytes(self._buffer.strip(PADDING))
        if stray is None and rest and not any(echo.startswith(rest) for echo in self._echoes):
            stray = rest.decode("latin-1")
        if stray is not None:
            raise Fault("garbled", f"out of step: {quote(stray)} came without being asked for")

    def _silence(self, what: str, timeout_s: float) -> Fault:
        self._timed_out = True
        if part := self._buffer.strip(PADDING).decode("latin-1"):
            return Fault("timeout", f"the reply stopped short at {quote(part)}")
        return Fault("timeout", f"{what} within {timeout_s:g} s")

    def _flood(self) -> Fault:
        return Fault("garbled", f"more than {MAX_BUFFER} bytes came where one line was due")
