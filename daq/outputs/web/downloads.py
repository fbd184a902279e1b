"""Exports and reports. They are minutes of Python, which in a thread would hold up the samples.

So the commands `export` and `report` make them, each in a process of lower priority.
"""

import asyncio
import sys
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web

from daq.outputs.live import Live
from daq.outputs.web.replies import HEADERS, Query, store_path
from daq.records import utc_text
from drivers import system

MAX_RUNNING = 2
STALL_S = 60.0  # a download that moves no byte for this long loses its place
REPORT_S = 600.0
_CHUNK = 1 << 16
_TYPES = {"csv": "text/csv", "jsonl": "application/jsonl", "html": "text/html"}
_CONTENTS = {"readings": [], "budget": ["--budget"], "raw": ["--raw"], "events": ["--events"]}


class _Process:
    """A command that threads wait on, since asyncio's own subprocesses need another event loop on
    Windows than MQTT does."""

    def __init__(self, arguments: Sequence[str]) -> None:
        command = sys.executable, "-P", "-X", "utf8", "-m", "daq", *arguments
        self._popen = popen = system.start_in_background(command)
        assert popen.stdout and popen.stderr
        self._output = popen.stdout
        self._threads = ThreadPoolExecutor(2, "download")
        self._complaint = self._threads.submit(popen.stderr.read)

    async def read(self) -> bytes:
        return await asyncio.wrap_future(self._threads.submit(self._output.read, _CHUNK))

    async def wait(self) -> int:
        return await asyncio.wrap_future(self._threads.submit(self._popen.wait))

    async def succeed(self) -> None:
        """Wait for its end, and pass its complaint on."""
        status = await self.wait()
        complaint = (await asyncio.wrap_future(self._complaint)).decode(errors="replace").strip()
        if status == 2:
            raise web.HTTPNotFound(text=complaint.rpartition("t90daq: ")[2])
        if status:
            raise RuntimeError(f"the command ended with {status}: {complaint}")

    async def end(self) -> None:
        def reap() -> None:
            with self._popen:
                self._threads.shutdown()

        self._popen.kill()
        await asyncio.to_thread(reap)


class Downloads:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._running = 0

    async def export(self, request: web.BaseRequest) -> web.StreamResponse:
        query = Query(request, "from", "to", "channel", "content", "format")
        content = query.choice("content", _CONTENTS, "readings")
        form = query.choice("format", ("csv", "jsonl"), "csv")
        options = [*_period(query), f"--format={form}", *_CONTENTS[content]]
        name = content
        if "channel" in request.query:
            channel = query.choice("channel", self._live.station.plans)
            options.append(f"--channel={channel}")
            name = f"{channel}-{content}"
        start = utc_text(query.period_s()[0])[:19].replace(":", "")
        reply = web.StreamResponse(headers=self._headers(f"{name}-{start}Z", form))
        async with self._command("export", *options) as process:
            if not (chunk := await process.read()):
                await process.succeed()
            await reply.prepare(request)
            with suppress(TimeoutError):
                while chunk:
                    await asyncio.wait_for(reply.write(chunk), STALL_S)
                    chunk = await process.read()
            # Half a record must never pass for the whole: the browser is to see a failure.
            if (chunk or await process.wait()) and request.transport:
                request.transport.abort()
        return reply

    async def report(self, request: web.BaseRequest) -> web.StreamResponse:
        query, station = Query(request, "cell", "bath", "from", "to"), self._live.station
        if ("cell" in request.query) == ("bath" in request.query):
            raise web.HTTPBadRequest(text="Give either cell or bath.")
        kind = "cell" if "cell" in request.query else "bath"
        name = query.choice(kind, station.cells if kind == "cell" else station.baths)
        period = _period(query) if {"from", "to"} & set(request.query) else []
        with TemporaryDirectory(prefix="t90daq-") as folder:
            file = Path(folder, "report.html")
            options = f"--{kind}={name}", *period, f"--output={file}"
            async with self._command("report", *options) as process:
                await asyncio.wait_for(process.succeed(), REPORT_S)
            html = await asyncio.to_thread(file.read_bytes)
        return web.Response(body=html, headers=self._headers(f"{name}-report", "html"))

    def _headers(self, name: str, suffix: str) -> dict[str, str]:
        file = f"{self._live.station.name}-{name}.{suffix}"
        return HEADERS | {
            "Content-Type": f"{_TYPES[suffix]}; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{file}"',
        }

    @asynccontextmanager
    async def _command(self, command: str, *options: str) -> AsyncIterator[_Process]:
        store = str(store_path(self._live).absolute())
        if self._running >= MAX_RUNNING:
            raise web.HTTPServiceUnavailable(text="Other downloads are running. Try again soon.")
        self._running += 1
        try:
            process = _Process([command, store, *options])
            try:
                yield process
            finally:
                await process.end()
        finally:
            self._running -= 1


def _period(query: Query) -> list[str]:
    from_s, to_s = query.period_s()
    return [f"--from={utc_text(from_s)}", f"--to={utc_text(to_s)}"]
