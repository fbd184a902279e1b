"""Every byte that passed between a driver and its instrument, and the same played back.

An entry is a flat table with one of `sent`, `received` and `fault`, and the name of its `link`.
Bytes are held as Latin-1 text, which loses none.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from drivers.base import Driver, Fault
from drivers.links.link import Link, Tap
from drivers.scanner import parts


def record(driver: Driver, keep: Callable[[dict[str, Any]], None]) -> None:
    start_s = time.monotonic()

    def tap(name: str) -> Tap:
        def note(what: str, data: bytes) -> None:
            elapsed_s = round(time.monotonic() - start_s, 4)
            keep({"elapsed_s": elapsed_s, "link": name, what: data.decode("latin-1")})

        return note

    for name, part in parts(driver).items():
        part.link.tap = tap(name)


def replay(driver: Driver, entries: Iterable[Mapping[str, Any]]) -> list["ReplayLink"]:
    """Put a recording in place of each of the driver's links."""
    entries = list(entries)
    links = []
    for name, part in parts(driver).items():
        part.link = link = ReplayLink(part.link, [e for e in entries if e.get("link") == name])
        links.append(link)
    return links


class ReplayLink(Link):
    """Insists on the recorded commands, and gives the recorded replies without delay."""

    def __init__(self, original: Link, entries: Iterable[Mapping[str, Any]]) -> None:
        super().__init__(original.name, original.wire, original.timeout_s)
        self.bus = original.bus
        self.left = deque(entries)

    async def _open(self) -> None:
        self._play_fault()

    async def _close(self) -> None:
        pass

    async def _send(self, data: bytes) -> None:
        while self._play_reply():
            pass
        self._play_fault()
        recorded = self.left[0].get("sent") if self.left else None
        if recorded != (sent := data.decode("latin-1")):
            where = "has ended" if recorded is None else f"has {recorded!a}"
            raise Fault("diverged", f"the driver sent {sent!a} where the transcript {where}")
        self.left.popleft()

    async def _poll(self) -> None:
        while self._play_reply():
            pass

    async def _receive(self, deadline: float) -> bool:
        await asyncio.sleep(0)
        if self._play_reply():
            return True
        self._play_fault()
        return False

    def _play_reply(self) -> bool:
        if due := bool(self.left and "received" in self.left[0]):
            self._feed(self.left.popleft()["received"].encode("latin-1"))
        return due

    def _play_fault(self) -> None:
        if self.left and "fault" in self.left[0]:
            status, _, message = self.left.popleft()["fault"].partition(": ")
            self._break(Fault(status, message))
            self._check()
