"""Exports and reports. They are minutes of Python, which in a thread would hold up the samples.

So the commands `export` and `report` make them, each in a process of lower priority.
"""

import asyncio
import os
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from aiohttp import web

from daq.outputs.live import Live
from daq.outputs.web.replies import HEADERS, Query, store_path
from daq.records import utc_text

MAX_RUNNING = 2
STALL_S = 60.0  # a download that moves no byte for this long loses its place
REPORT_S = 600.0
NICENESS = 5
_CHUNK = 1 << 16
_TYPES = {"csv": "text/csv", "jsonl": "application/jsonl", "html": "text/html"}
_CONTENTS = {"readings": [], "budget": ["--budget"], "raw": ["--raw"], "events": ["--events"]}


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
            assert process.stdout
            if not (chunk := await process.stdout.read(_CHUNK)):
                await _succeed(process)
            await reply.prepare(request)
            with suppress(TimeoutError):
                while chunk:
                    await asyncio.wait_for(reply.write(chunk), STALL_S)
                    chunk = await process.stdout.read(_CHUNK)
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
                await asyncio.wait_for(_succeed(process), REPORT_S)
            html = await asyncio.to_thread(file.read_bytes)
        return web.Response(body=html, headers=self._headers(f"{name}-report", "html"))

    def _headers(self, name: str, suffix: str) -> dict[str, str]:
        file = f"{self._live.station.name}-{name}.{suffix}"
        return HEADERS | {
            "Content-Type": f"{_TYPES[suffix]}; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{file}"',
        }

    @asynccontextmanager
    async def _command(self, command: str, *options: str) -> AsyncIterator[Process]:
        store = str(store_path(self._live).absolute())
        if self._running >= MAX_RUNNING:
            raise web.HTTPServiceUnavailable(text="Other downloads are running. Try again soon.")
        self._running += 1
        try:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-X", "utf8", "-m", "daq", command, store, *options),
                stdin=DEVNULL,
                stdout=PIPE,
                stderr=PIPE,
                process_group=0,  # Ctrl-C is for the daemon, which then ends this
            )
            try:
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
                yield process
            finally:
                if process.returncode is None:
                    process.kill()
                await process.communicate()
        finally:
            self._running -= 1


def _period(query: Query) -> list[str]:
    from_s, to_s = query.period_s()
    return [f"--from={utc_text(from_s)}", f"--to={utc_text(to_s)}"]


async def _succeed(process: Process) -> None:
    """Wait for its end, and pass its complaint on."""
    complaint = (await process.communicate())[1].decode(errors="replace").strip()
    if process.returncode == 2:
        raise web.HTTPNotFound(text=complaint.rpartition("t90daq: ")[2])
    if process.returncode:
        raise RuntimeError(f"the command ended with {process.returncode}: {complaint}")
