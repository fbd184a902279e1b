"""A running station on standard output: a table on a terminal, and plain lines elsewhere."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from typing import TextIO

from daq.outputs.live import Live
from daq.outputs.payloads import reading_payload
from daq.outputs.text.station import plain_line, settling_lines, station_lines


class _Relay(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(self.format(record))


async def show(live: Live, out: TextIO) -> None:
    """Until it is cancelled. The daemon's log is shown too."""
    news: deque[str] = deque(maxlen=100)
    log, relay = logging.getLogger("daq"), _Relay(news.append)
    log.setLevel(logging.INFO)
    log.addHandler(relay)
    try:
        await (_table if out.isatty() else _lines)(live, news, out)
    finally:
        log.removeHandler(relay)


async def _table(live: Live, news: deque[str], out: TextIO) -> None:
    from rich.console import Console
    from rich.live import Live as Screen
    from rich.text import Text

    with Screen(console=Console(file=out), auto_refresh=False) as screen:
        while True:
            while news:
                screen.console.print(Text(news.popleft(), style="dim"))
            station = live.station
            readings = {
                c: reading_payload(station.name, live.readings[c])
                for c in station.plans
                if c in live.readings
            }
            heading, *rest = station_lines(readings, live.views)
            # Always a line for it, so that the screen does not jump.
            rest += ["", "; ".join(settling_lines(live.health))]
            screen.update(
                Text.assemble("\n", (heading, "bold"), "\n", "\n".join(rest)), refresh=True
            )
            await asyncio.sleep(0.25)


async def _lines(live: Live, news: deque[str], out: TextIO) -> None:
    shown: dict[str, float] = {}
    while True:
        while news:
            print(news.popleft(), file=out)
        for channel, reading in live.readings.items():
            if shown.get(channel) != reading.time_s:
                shown[channel] = reading.time_s
                print(plain_line(reading_payload(live.station.name, reading)), file=out)
        out.flush()
        await asyncio.sleep(1)
