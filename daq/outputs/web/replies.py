"""What the routes share: their headers, and the reading of a query."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from aiohttp import web

from daq.outputs.live import Live
from daq.records import utc_seconds

T = TypeVar("T", bound=str)

MAX_DAYS = 400
_FARTHEST_S = 7e9  # from 1970: two centuries
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "t90daq",
}


def json_reply(text: str) -> web.Response:
    return web.Response(text=text, content_type="application/json", headers=HEADERS)


def store_path(live: Live) -> Path:
    if live.store is None:
        raise web.HTTPServiceUnavailable(text="The store is not open.")
    return live.store.path


class Query:
    """A request's parameters. What is wrong with one is a 400 that says so."""

    def __init__(self, request: web.BaseRequest, *known: str) -> None:
        self._values = request.query
        for key in self._values:
            if key not in known:
                raise web.HTTPBadRequest(text=f"{key!r} is none of {', '.join(known)}.")

    def text(self, key: str) -> str | None:
        value = self._values.get(key)
        if value is not None and not value.isprintable():
            raise web.HTTPBadRequest(text=f"{key} should be printable text.")
        return value

    def choice(self, key: str, choices: Collection[T], default: T | None = None) -> T:
        wanted = self._values.get(key, default)
        for choice in choices:
            if choice == wanted:
                return choice
        raise web.HTTPBadRequest(text=f"{key} should be one of: {', '.join(choices)}.")

    def count(self, key: str, default: int, most: int) -> int:
        text = self._values.get(key, str(default))
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise web.HTTPBadRequest(text=f"{key} should be a whole number from 1 to {most}.")
        return int(text)

    def period_s(self) -> tuple[float, float]:
        from_s, to_s = self._time_s("from"), self._time_s("to")
        if not 0 < to_s - from_s <= MAX_DAYS * 86_400:
            raise web.HTTPBadRequest(text=f"to should be after from, by {MAX_DAYS} days at most.")
        return from_s, to_s

    def _time_s(self, key: str) -> float:
        with suppress(ValueError, OverflowError):
            if abs(time_s := utc_seconds(self._values.get(key, ""))) < _FARTHEST_S:
                return time_s
        raise web.HTTPBadRequest(text=f"{key} should be a time such as 2026-03-01T14:30Z.")
