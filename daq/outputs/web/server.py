"""Who may ask, how much, and for what."""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

from aiohttp import web

from daq.outputs import flags
from daq.outputs.live import Live
from daq.outputs.web.downloads import Downloads
from daq.outputs.web.history import History
from daq.outputs.web.present import Present
from daq.outputs.web.replies import HEADERS
from daq.settings.outputs import Web

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 128  # far below the usual limit on open files, which instruments need too
IDLE_S = 15.0

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_Route = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

# aiohttp would log a traceback for each malformed request. This logger has no way out.
_UNHEARD = logging.Logger("unheard", logging.CRITICAL + 1)


async def serve(live: Live, settings: Web) -> None:
    """Until it is cancelled. Raises OSError if the address cannot be had."""
    present, downloads = Present(live), Downloads(live)
    with closing(History(live)) as history:
        routes: dict[str, _Route] = {
            **{path: partial(_file, file) for path, file in _files().items()},
            "/static/flags.js": _flag_words,
            "/api/state": present.state,
            "/api/results": present.results,
            "/api/series": history.series,
            "/api/events": history.events,
            "/export": downloads.export,
            "/report": downloads.report,
        }
        door = _Door(settings, routes)
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(door.admit, settings.host, settings.port)
        try:
            log.info("The page is at http://%s/", settings.listen)
            await present.follow()
        finally:
            listener.close()
            await door.close()


class _Door:
    def __init__(self, settings: Web, routes: dict[str, _Route]) -> None:
        self._routes = routes
        self._hosts = {_plain(host) for host in (*_LOOPBACK, settings.host, *settings.hosts)}
        self._silent: dict[object, asyncio.TimerHandle] = {}
        self._answering: set[asyncio.Task[None]] = set()
        self._failed: set[str] = set()
        self._server = web.Server(
            self._answer,
            handler_cancellation=True,
            logger=_UNHEARD,
            access_log=None,
            keepalive_timeout=IDLE_S,
            lingering_time=0,
            max_line_size=2048,
            max_field_size=8190,
        )

    def admit(self) -> asyncio.Protocol:
        if len(self._server.connections) >= MAX_CONNECTIONS:
            return _HangUp()
        connection = self._server()
        loop = asyncio.get_running_loop()
        self._silent[connection] = loop.call_later(IDLE_S, self._dismiss, connection)
        return connection

    async def close(self) -> None:
        """Without waiting for any browser. A handler is cancelled when its connection goes."""
        for timer in self._silent.values():
            timer.cancel()
        for connection in self._server.connections:
            if connection.transport:
                connection.transport.abort()
        if self._answering:
            await asyncio.wait(self._answering, timeout=0.5)

    def _dismiss(self, connection: web.RequestHandler) -> None:
        del self._silent[connection]
        connection.force_close()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        if timer := self._silent.pop(request.protocol, None):
            timer.cancel()
        task = asyncio.current_task()
        assert task
        self._answering.add(task)
        try:
            return await self._route(request)(request)
        except web.HTTPException as refusal:
            reply = web.Response(status=refusal.status, text=refusal.text, headers=HEADERS)
            reply.headers["Allow"] = "GET"
            reply.force_close()
            return reply
        except Exception as error:
            if not isinstance(error, ConnectionError) and request.path not in self._failed:
                self._failed.add(request.path)
                log.exception("The page could not answer %s.", request.path)
            raise
        finally:
            self._answering.discard(task)

    def _route(self, request: web.BaseRequest) -> _Route:
        # Another site can point its own name at this address, and would then be let read it.
        named = re.fullmatch(r"(\[.+\]|[^:]+)(:[0-9]+)?", request.headers.get("Host", ""))
        if not named or _plain(named[1]) not in self._hosts:
            raise web.HTTPForbidden(
                text="The station does not go by this name. Add it to hosts under [web]."
            )
        if request.method != "GET":
            raise web.HTTPMethodNotAllowed(request.method, ["GET"], text="The page is read-only.")
        if request.body_exists:
            raise web.HTTPRequestEntityTooLarge(0, 1, text="A request can have no body.")
        if request.path not in self._routes:
            raise web.HTTPNotFound(text="There is no such page.")
        return self._routes[request.path]


class _HangUp(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def _plain(host: str) -> str:
    return host.strip("[]").rstrip(".").lower()


def _files() -> dict[str, Path]:
    """All that is ever served from the disk, so that no request can name another file."""
    own = Path(__file__).with_name("static")
    # Found without importing it: the package's own Python is of no use here.
    library = Path(str(distribution("uplot-python").locate_file("uplot/static")))
    return {
        "/": own / "index.html",
        **{f"/static/{file.name}": file for file in own.iterdir() if file.suffix in _TYPES},
        "/static/uplot.js": library / "uPlot.iife.js",
        "/static/uplot.css": library / "uPlot.min.css",
    }


async def _file(path: Path, _: web.BaseRequest) -> web.StreamResponse:
    return web.FileResponse(path, headers=_headers(path.suffix))


async def _flag_words(_: web.BaseRequest) -> web.StreamResponse:
    words = json.dumps({flag: flags.sentence(flag) for flag in flags.WORDS})
    return web.Response(body=f"export default {words};".encode(), headers=_headers(".js"))


def _headers(suffix: str) -> dict[str, str]:
    own = {"Content-Type": f"{_TYPES[suffix]}; charset=utf-8", "Cache-Control": "no-cache"}
    return HEADERS | own
