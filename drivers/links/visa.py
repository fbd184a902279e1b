"""GPIB, USB and VXI-11 through PyVISA, whose calls block and sometimes never return."""

import asyncio
import atexit
import contextlib
import functools
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from drivers.base import Fault
from drivers.links.link import MAX_BUFFER, Link, Wire

_GRACE_S = 0.25  # for VISA to report its own timeout
_LOAD_S = 10.0  # for importing PyVISA and loading its library
_MANAGER_LOCK = threading.Lock()

Result = TypeVar("Result")


class VisaLink(Link):
    """At most one thread works for a link. While that is stuck, the link cannot be opened."""

    def __init__(self, name: str, wire: Wire, timeout_s: float) -> None:
        super().__init__(name, wire, timeout_s)
        self.bus = _on_bus(name)
        self._worker: _Worker | None = None

    async def local(self) -> None:
        if self.bus:
            await self._call(_Session.local)

    async def _open(self) -> None:
        if self._worker and self._worker.is_alive():
            raise Fault("offline", f"a VISA call to {self.name} has still not returned")
        self._worker = _Worker(self.name)
        self._worker.start()
        await self._call(_Session.load, _LOAD_S)
        await self._call(lambda session: session.open(self.name, self.wire, self.timeout_s))
        if self.bus:  # on a socket pyvisa-py would spin for ever once the peer has gone
            await self._call(_Session.clear)

    async def _close(self) -> None:
        if self._worker and self._worker.finish():
            deadline = time.monotonic() + 2 * _GRACE_S
            while self._worker.is_alive() and time.monotonic() < deadline:
                await asyncio.sleep(0.002)

    async def _send(self, data: bytes) -> None:
        await self._call(lambda session: session.write(data, self.timeout_s))

    async def _poll(self) -> None:
        self._check()
        if not self.bus and (data := await self._call(lambda session: session.read(0.001))):
            self._feed(data)

    async def _receive(self, deadline: float) -> bool:
        wait_s = min(max(deadline - time.monotonic(), 0.001), 3600)
        if data := await self._call(lambda session: session.read(wait_s), wait_s):
            whole = self.bus and len(data) < MAX_BUFFER and data[-1] not in b"\r\n"
            self._feed(data + b"\n" if whole else data)  # on a bus EOI alone may end a message
        else:
            await asyncio.sleep(min(0.01, deadline - time.monotonic()))
        return True

    async def _call(self, job: Callable[["_Session"], Result], wait_s: float = 0) -> Result:
        self._check()
        assert self._worker
        try:
            async with asyncio.timeout((wait_s or self.timeout_s) + _GRACE_S):
                return await asyncio.wrap_future(self._worker.submit(job))
        except TimeoutError:
            self._timed_out = True
            fault = Fault("timeout", f"a VISA call to {self.name} did not return in time")
        except Exception as error:  # backends raise anything, down to a bare Exception
            fault = Fault("offline", f"{self.name}: {' '.join(str(error).split()) or repr(error)}")
        self._break(fault)
        raise fault


class _Worker(threading.Thread):
    """A daemon thread, unlike an executor's, does not hold up the program's exit."""

    def __init__(self, name: str) -> None:
        super().__init__(name=f"visa {name}", daemon=True)
        self._jobs: queue.SimpleQueue[tuple[Callable[[_Session], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        self._finishing = False

    def submit(self, job: Callable[["_Session"], Result]) -> Future[Result]:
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
        session = _Session()
        for job, future in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(session))
                except Exception as error:
                    future.set_exception(error)
        session.close()


class _Session:
    """The blocking side. Only its worker touches it."""

    def __init__(self) -> None:
        self._manager: Any = None
        self._resource: Any = None

    def load(self) -> None:
        with _MANAGER_LOCK:
            self._manager = _manager(os.environ.get("PYVISA_LIBRARY", ""))

    def open(self, name: str, wire: Wire, timeout_s: float) -> None:
        from pyvisa.constants import Parity, StopBits

        self._resource = resource = self._manager.open_resource(name, open_timeout=_ms(timeout_s))
        resource.timeout = _ms(timeout_s)
        resource.read_termination = "\n" if _on_bus(name) else wire.reply_ending
        if name.upper().startswith("ASRL"):
            resource.baud_rate = wire.baud
            resource.stop_bits = StopBits.two if wire.stop == 2 else StopBits.one
            if wire.parity == "E":
                resource.data_bits, resource.parity = wire.bits, Parity.even

    def write(self, data: bytes, timeout_s: float) -> None:
        self._resource.timeout = _ms(timeout_s)
        self._resource.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        """One message, or one buffer of an endless one; nothing on a timeout."""
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        self._resource.timeout = _ms(timeout_s)
        try:
            return bytes(self._resource.read_bytes(MAX_BUFFER, break_on_termchar=True))
        except VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""

    def clear(self) -> None:
        with contextlib.suppress(NotImplementedError):
            self._resource.clear()

    def local(self) -> None:
        from pyvisa import VisaIOError
        from pyvisa.constants import RENLineOperation

        with contextlib.suppress(VisaIOError, NotImplementedError):  # not every backend can
            session = self._resource.session
            self._resource.visalib.gpib_control_ren(session, RENLineOperation.address_gtl)

    def close(self) -> None:
        if self._resource is not None:
            with contextlib.suppress(Exception):
                self._resource.close()


@functools.cache
def _manager(library: str) -> Any:
    """Once only, because PyVISA's search for a library starts several other programs."""
    import pyvisa

    manager = pyvisa.ResourceManager(library)
    # At exit PyVISA would close every session, and so wait for one that is stuck.
    if handler := getattr(manager, "_atexit_handler", None):
        atexit.unregister(handler)
    return manager


def _on_bus(name: str) -> bool:
    return not (name.upper().startswith("ASRL") or name.upper().endswith("SOCKET"))


def _ms(seconds: float) -> int:
    return math.ceil(min(seconds, 3600) * 1000)
