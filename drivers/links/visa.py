"""GPIB, USB and VXI-11 through PyVISA, whose calls block and sometimes never return."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link, Wire
from drivers.links.visa_session import Session, on_bus

_GRACE_S = 0.25  # for VISA to report its own timeout
_LOAD_S = 10.0  # for importing PyVISA and loading its library
# A healthy call may outlast its timeout. GPIB rounds timeouts up to 1, 3, 10 or 30 s and so on,
# and pyvisa-py gives a VXI-11 server a second more.
_OVERRUN_FACTOR, _OVERRUN_S = 10 / 3, 1.0

Result = TypeVar("Result")


class VisaLink(Link):
    """A VISA resource, worked by one thread. While that is stuck, the link cannot be opened."""

    def __init__(self, name: str, wire: Wire, timeout_s: float) -> None:
        super().__init__(name, wire, timeout_s)
        self.bus = on_bus(name)
        self._worker: _Worker | None = None
        self._busy_until_s = 0.0  # by then the calls that are no longer waited for should be over

    async def local(self) -> None:
        if self.bus:
            await self._call(Session.local)

    async def _open(self) -> None:
        if not await self._worker_ends(self._busy_until_s):
            raise Fault("offline", f"a VISA call to {self.name} has still not returned")
        self._worker = _Worker(Session(self.name, self.wire))
        self._worker.start()
        await self._call(Session.load, _LOAD_S)
        await self._call(lambda session: session.open(self.timeout_s))
        if self.bus:  # on a socket pyvisa-py would spin for ever once the peer has gone
            await self._call(Session.clear)

    async def _close(self) -> None:
        if self._worker and self._worker.finish():
            self._busy_until_s = max(self._busy_until_s, time.monotonic()) + self.timeout_s
            await self._worker_ends(time.monotonic() + 2 * _GRACE_S)

    async def _send(self, data: bytes) -> None:
        await self._call(lambda session: session.write(data, self.timeout_s))

    async def _poll(self) -> None:
        self._check()
        if not self.bus and (data := await self._call(lambda session: session.read(0.001))):
            self._feed(data)

    async def _receive(self, deadline: float) -> bool:
        # One read for the whole wait: PyVISA drops the start of a reply that a timeout interrupts.
        wait_s = min(max(deadline - time.monotonic(), 0.001), 3600)
        try:
            data = await self._run(lambda session: session.read(wait_s), wait_s)
        except TimeoutError:
            return False
        if data:
            whole = self.bus and len(data) < MAX_BUFFER and data[-1] not in b"\r\n"
            self._feed(data + b"\n" if whole else data)  # on a bus EOI alone may end a message
        else:
            await asyncio.sleep(min(0.01, deadline - time.monotonic()))
        return True

    async def _call(self, job: Callable[[Session], Result], wait_s: float = 0) -> Result:
        """Run a job that must be over in time, or else the link is broken."""
        try:
            return await self._run(job, wait_s or self.timeout_s)
        except TimeoutError:
            self._timed_out = True
            fault = Fault("timeout", f"{self.name} did not respond to VISA in time")
        self._break(fault)
        raise fault

    async def _run(self, job: Callable[[Session], Result], wait_s: float) -> Result:
        """The job's result. Raises TimeoutError, or breaks the link and raises a Fault."""
        self._check()
        assert self._worker
        start_s = max(time.monotonic(), self._busy_until_s)
        self._busy_until_s = start_s + _OVERRUN_FACTOR * wait_s + _OVERRUN_S
        future = self._worker.submit(job)
        try:
            async with asyncio.timeout(start_s - time.monotonic() + wait_s + _GRACE_S):
                return await asyncio.wrap_future(future)
        except TimeoutError:
            raise
        except Fault as error:
            fault = error
        except Exception as error:  # backends raise anything, down to a bare Exception
            fault = Fault("offline", f"{self.name}: {' '.join(str(error).split()) or repr(error)}")
        finally:
            if future.cancelled():  # it never began, so the one before it is still running
                self._busy_until_s = start_s
            elif future.done():
                self._busy_until_s = 0.0
        self._break(fault)
        raise fault

    async def _worker_ends(self, deadline: float) -> bool:
        pause_s = 0.001
        while self._worker and self._worker.is_alive():
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(pause_s := min(2 * pause_s, 0.05))
        self._busy_until_s = 0.0
        return True


class _Worker(threading.Thread):
    """Runs a session's calls in turn. Unlike an executor's thread, it does not hold up the exit."""

    def __init__(self, session: Session) -> None:
        super().__init__(name=f"visa {session.name}", daemon=True)
        self._session = session
        self._jobs: queue.SimpleQueue[tuple[Callable[[Session], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._finishing = False

    def submit(self, job: Callable[[Session], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return future

    def finish(self) -> bool:
        """Ask it to close the session and end. False if it has been asked before."""
        if self._finishing:
            return False
        self._finishing = True
        self._jobs.put(None)
        return True

    def run(self) -> None:
        for job, future in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(self._session))
                except Exception as error:
                    future.set_exception(error)
        self._session.close()
