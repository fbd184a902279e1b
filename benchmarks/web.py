"""A month of one-second readings on the page, and what looking at it costs the acquisition."""

import itertools
import json
import math
import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from daq.records import Cycle, Reading, Sample, utc_text
from daq.store.reader import Period, Reader
from daq.store.writer import Entry, Writer
from tests.outputs.web.browser import chromium
from tests.support.processes import Process, free_port
from tests.support.stations import write_lab, write_station

MONTH = 30 * 86_400
SPIKE_C = 50.05
INTERVAL_S = 0.1
SPELL_S = 20.0
SPANS_S = {"10 min": 600, "3 h": 10_800, "day": 86_400, "5 days": 432_000, "month": 31 * 86_400}


def fill(path: Path, end_s: float) -> None:
    """A bath at 50 °C with a daily swing, one spike, and a day without readings."""
    noise_k = np.random.default_rng(1).normal(0, 0.001, MONTH).tolist()
    samples, budget = [Sample(0.0, 1.0, 119.4)] * 6, dict.fromkeys("abcdefghij", 1.0)

    def entry(i: int) -> Entry:
        time_s = end_s - MONTH + i - (86_400 if i < MONTH // 3 else 0)
        t90_c = SPIKE_C if i == MONTH // 2 else 50 + 0.005 * math.sin(i / 13_751) + noise_k[i]
        reading = Reading("pt100", time_s, "ok", "", t90_c, 3.2, 2.0, 119.4, budget=budget)
        return Entry(Cycle("pt100", time_s, samples), reading._replace(settings="{}"))

    path.parent.mkdir()
    with Writer(path, "lab1") as writer:
        for start in range(0, MONTH, 4000):
            writer.append([entry(i) for i in range(start, start + 4000)])


@contextmanager
def ask(port: int, route: str, span_s: float, **query: str):
    period = {"from": utc_text(time.time() - span_s), "to": utc_text(time.time())}
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", f"{route}?{urlencode(period | query)}")
        reply = connection.getresponse()
        assert reply.status == 200, reply.read()
        yield reply


def chart(port: int, span_s: float) -> tuple[float, dict]:
    start_s = time.perf_counter()
    with ask(port, "/api/series", span_s, channel="pt100") as reply:
        series = json.load(reply)
    return time.perf_counter() - start_s, series


def keep_charting(port: int, until_s: float, pause_s: float = 0.0) -> None:
    spans_s = itertools.cycle(SPANS_S.values())
    while time.time() < until_s:
        chart(port, next(spans_s))
        time.sleep(pause_s)


def keep_downloading(port: int, until_s: float) -> None:
    with ask(port, "/export", SPANS_S["month"]) as reply:
        while time.time() < until_s and reply.read(1 << 16):
            pass


def cadence(store: Path, port: int, name: str, loads: list) -> None:
    from_s = time.time()
    with ThreadPoolExecutor(10) as pool:
        jobs = [pool.submit(load, port, from_s + SPELL_S) for load in loads]
        time.sleep(SPELL_S)
    for job in jobs:
        job.result()
    with Reader(store) as reader:
        pages = reader.raw_cycles(Period(["pt100"], from_s, from_s + SPELL_S))
        starts_s = [cycle.start_s for page in pages for cycle in page]
    median, p99, worst = np.percentile(1000 * abs(np.diff(starts_s) - INTERVAL_S), [50, 99, 100])
    print(
        f"{name}: {len(starts_s)} of {SPELL_S / INTERVAL_S:.0f} readings; intervals off by "
        f"{median:.1f} ms (median), {p99:.1f} ms (99 %), {worst:.1f} ms (worst); "
        f"load average {os.getloadavg()[0]:.1f}"
    )


def open_in_browser(port: int) -> None:
    with chromium() as browser:
        browser.emulate(1440, 1000)
        browser.get("about:blank")
        start_s = time.perf_counter()
        browser.get(f"http://127.0.0.1:{port}/?span_s={SPANS_S['month']}")
        browser.shows(".caption", "Mean and extremes")
        print(f"First visit, until the month is drawn: {time.perf_counter() - start_s:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, port = Path(scratch), free_port()
        store = folder / "data" / "store.sqlite"
        fill(store, time.time())
        print(f"{MONTH} readings in {store.stat().st_size / 1e6:.0f} MB")
        address = f"tcp://127.0.0.1:{free_port()}"
        station = write_station(
            folder,
            {"meter": address},
            web={"listen": f"127.0.0.1:{port}"},
            channel={"pt100": {"interval_s": INTERVAL_S}},
        )
        lab = Process(folder, "sim", write_lab(folder, instrument={"meter": {"listen": address}}))
        daemon = Process(folder, "run", station)
        try:
            daemon.wait_for_log("Instrument meter is")
            for name, span_s in SPANS_S.items():
                time.sleep(1)
                print(f"Series of {name}: {1000 * chart(port, span_s)[0]:.0f} ms")
            assert SPIKE_C in chart(port, SPANS_S["month"])[1]["max"]
            open_in_browser(port)
            cadence(store, port, "Nobody looking", [])
            cadence(
                store,
                port,
                "10 clients, a chart a second each",
                [partial(keep_charting, pause_s=1)] * 10,
            )
            cadence(store, port, "4 clients charting without pause", [keep_charting] * 4)
            cadence(store, port, "2 downloads of the month", [keep_downloading] * 2)
        finally:
            daemon.stop()
            lab.stop()


if __name__ == "__main__":
    main()
