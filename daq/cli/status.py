import json
import sys
from collections.abc import Iterator

import typer

from daq.cli.options import AsJson, StationFile
from daq.outputs.text.columns import aligned
from daq.outputs.text.station import settling_lines, station_lines
from daq.records import Json
from daq.service import status_file
from daq.settings.header import read_header
from daq.store import lock

STALE_S = 30.0
TROUBLE, NOT_RUNNING = 1, 3


def status(station: StationFile, as_json: AsJson = False) -> None:
    """Show a running station. Exits 0 if all is well, 1 on any trouble, 3 if it is not running."""
    header = read_header(station)
    folder = header.folder(station)
    running = lock.is_held(folder)
    news, age_s = (running and status_file.read(folder)) or ({}, STALE_S)
    fresh = 0 <= age_s < STALE_S and bool(news.get("health"))
    other = news["health"]["station"] if fresh else header.name
    if other != header.name:
        running = fresh = False
        print(
            f"{folder} is in use by station {other!r}. If that is this station under its old "
            "name, restart it; otherwise give each station its own data_dir.",
            file=sys.stderr,
        )
    if not fresh:
        news = {"health": None, "readings": {}, "monitors": {}}
    ok = fresh and bool(news["health"]["ok"])

    if as_json:
        print(json.dumps({"station": header.name, "running": running, "ok": int(ok)} | news))
    elif fresh:
        print("\n".join(_lines(news)))
    else:
        print(f"{header.name}: {'running, but not reporting' if running else 'not running'}")
    raise typer.Exit(0 if ok else TROUBLE if running else NOT_RUNNING)


def _lines(news: Json) -> Iterator[str]:
    health = news["health"]
    store, broker = health["store"], health["broker"]
    waiting = "waiting" in health["channels"].values()
    well = "waiting for first readings" if waiting else "all is well"
    verdict = well if health["ok"] else "TROUBLE"
    yield f"{health['station']}: {verdict}; {health['summary']}"
    yield from (f"ALARM since {a['since'][:19]}Z: {a['message']}" for a in health["alarms"])
    yield ""
    yield from station_lines(news["readings"], news["monitors"])
    yield from settling_lines(health)
    yield ""
    parts = [
        (f"instrument/{name}", view["state"], view["detail"] or view["identity"] or "")
        for name, view in health["instruments"].items()
    ]
    unsent = f"readings unsent: {health['backlog']}"
    unstored = f"readings waiting: {store['waiting']}, lost: {store['lost']}"
    parts += [
        ("broker", broker["state"], "; ".join(filter(None, [broker["detail"], unsent]))),
        ("store", store["state"], f"{unstored}; {health['free_disk_mb'] or 0:,.0f} MB free"),
    ]
    yield aligned(parts, (0, 1, 2))
