"""Three stations, through Mosquitto and Node-RED into InfluxDB, compared with their stores."""

import argparse
import json
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from checks.servers import InfluxDB, NodeRed
from tests.outputs.mqtt.secured import DASHBOARDS, SecuredMosquitto, password_of
from tests.support.processes import T90DAQ, Process, wait_for
from tests.support.stations import PT100, served, stored, write, write_lab, write_station

STAGE_S = 8
_NOISE = {"bridge": {"noise_ohm": 1e-5}, "meter": {"noise_ohm": 5e-4}}
# For each station: its multimeter's faults, and how it differs from the usual test station.
STATIONS = {
    "lab1": (
        [{"kind": "overload", "at_sample": 30}, {"kind": "close", "at_sample": 90}],
        {"channel": {"pt100": {"thermometer": "odd.toml"}}},
    ),
    "lab2": (
        [{"kind": "decimal-comma", "at_sample": 30}, {"kind": "power-cycle", "at_sample": 90}],
        {"channel": {"pt100": {"thermometer": None, "nominal_ohm": 100}}},
    ),
    "lab3": (
        [{"kind": "zero", "at_sample": 30}],
        {"channel": {"sprt": {"interval_s": 0.004}}},
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--node-red", type=Path, help="install Node-RED here, and keep it")
    installed = parser.parse_args().node_red
    if missing := [name for name in ("influxd", "node", "npm") if not shutil.which(name)]:
        sys.exit(f"This check needs {', '.join(missing)}.")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="t90daq-check-")))
        _check(stack, scratch, (installed or scratch / "npm").absolute())
    print("Passed.")


def _check(stack, scratch, installed):
    mosquitto = SecuredMosquitto(scratch, [*STATIONS, "node-red", "viewer"])
    influxdb = InfluxDB(scratch / "influxdb")
    node_red = NodeRed(scratch / "node-red", installed, mosquitto.port, influxdb.port)
    for server in (mosquitto, influxdb, node_red):
        stack.callback(server.stop)
        server.start()
    influxdb.query("t90", "CREATE DATABASE t90")
    viewer = stack.enter_context(mosquitto.subscriber())
    folders = [_station(stack, scratch / name, mosquitto) for name in STATIONS]
    print(f"Node-RED {node_red.version} runs the shipped flow.")
    _measure(stack, folders, influxdb, node_red)

    readings = [row for folder in folders for row in _exported(folder)]
    events = [row for folder in folders for row in _exported(folder, "--events")]
    statuses = Counter(row["status"] for row in readings)
    assert {"ok", "overload", "offline", "garbled", "short"} <= set(statuses), statuses
    print(f"The stores hold {len(readings)} readings and {len(events)} events: {dict(statuses)}")

    _compare_readings(influxdb, "t90", readings, "Node-RED")
    _compare_events(influxdb, events)
    influxdb.write("topic", viewer.texts("/line"))
    _compare_readings(influxdb, "topic", readings, "the line topic")
    influxdb.write("export", [line for folder in folders for line in _lines(folder)])
    _compare_readings(influxdb, "export", readings, "export --format line")
    _run_grafana_queries(influxdb, readings, events)
    _print_sizes(influxdb, viewer, folders[-1])

    influxdb.query("t90", "DROP DATABASE t90")
    influxdb.query("t90", "CREATE DATABASE t90")
    started_s = time.monotonic()
    for folder in folders:
        _t90daq(folder, "republish", "--rate", "100000")
    _compare_readings(influxdb, "t90", readings, "republish, into an emptied database")
    print(f"  at {len(readings) / (time.monotonic() - started_s):.0f} readings a second or more,")
    _compare_events(influxdb, events)


def _station(stack, folder, mosquitto):
    folder.mkdir()
    faults, changes = STATIONS[folder.name]
    instruments = _NOISE | {"meter": _NOISE["meter"] | {"faults": faults}}
    _, addresses = stack.enter_context(served(write_lab(folder, instrument=instruments)))
    write(folder / "odd.toml", PT100 | {"serial": 'Nº 7, a="b" \\n \\'})
    (folder / "password").write_text(password_of(folder.name))
    mqtt = mosquitto.keys(username=folder.name, password_file="password", line_protocol=True)
    write_station(folder, addresses, station={"name": folder.name}, mqtt=mqtt, **changes)
    return folder


def _measure(stack, folders, influxdb, node_red):
    def run(folder):
        daemon = Process(folder, "run", "station.toml")
        stack.callback(daemon.stop, signal.SIGKILL)
        daemon.wait_for_log("Connected to the broker")
        return daemon

    time.sleep(1)  # for its subscriptions, which follow the connection that it logs
    node_red.stop()
    print("The stations start while Node-RED is away.")
    daemons = [run(folder) for folder in folders]
    time.sleep(STAGE_S)
    node_red.start()
    print("Node-RED is back, and lab2 is killed and started again.")
    daemons[1].stop(signal.SIGKILL)
    daemons[1] = run(folders[1])
    time.sleep(STAGE_S)
    print("InfluxDB is stopped for a while.")
    influxdb.stop()
    time.sleep(STAGE_S)
    influxdb.start()
    time.sleep(STAGE_S)
    assert [daemon.stop() for daemon in daemons] == [0] * len(daemons)


def _t90daq(folder, command, *options):
    arguments = [T90DAQ, command, "station.toml", *options]
    return subprocess.check_output(arguments, cwd=folder, text=True).splitlines()


def _exported(folder, *options):
    lines = _t90daq(folder, "export", "--format", "jsonl", *options)
    return [row | {"time": _nanoseconds(row["time"])} for row in map(json.loads, lines)]


def _lines(folder, *options):
    return _t90daq(folder, "export", "--format", "line", *options)


def _nanoseconds(text):
    since = datetime.fromisoformat(text) - datetime.fromtimestamp(0, UTC)
    return since // timedelta(microseconds=1) * 1000


def _points(influxdb, database, measurement, count):
    def arrived():
        counted = influxdb.query(database, f"SELECT count(seq) FROM {measurement}")
        return counted and counted[0]["count"] >= count

    # If some never come, the comparison says which.
    with suppress(AssertionError):
        wait_for(arrived, limit_s=30)
    return influxdb.query(database, f"SELECT * FROM {measurement}")


def _same(found, expected, *identity):
    def keyed(rows):
        return {tuple(row[key] for key in identity): row for row in rows}

    points = keyed(found)
    for key, row in keyed(expected).items():
        assert points.get(key) == row, f"stored {row}, but the database has {points.get(key)}"
    assert len(found) == len(expected), f"{len(found)} points for {len(expected)} stored"


def _compare_readings(influxdb, database, readings, way):
    points = _points(influxdb, database, "t90", len(readings))
    _same(points, readings, "station", "channel", "seq")
    print(f"By {way}: {len(points)} points, every field and time equal to the store's.")


def _compare_events(influxdb, events):
    points = _points(influxdb, "t90", "t90_event", len(events))
    found = [point | {"time": point["time"] // 1000 * 1000} for point in points]
    _same(found, [{k: v for k, v in e.items() if k != "data"} for e in events], "station", "seq")
    print(f"  and {len(points)} events.")


def _run_grafana_queries(influxdb, readings, events):
    """With the variables filled in as Grafana would, for lab1's Pt100."""
    dashboard = json.loads((DASHBOARDS / "grafana-dashboard.json").read_text())

    def ask(query, period="time > now() - 1h"):
        variables = {"timeFilter": period, "__interval": "5s"}
        for name, value in (variables | {"station": "lab1", "channel": "pt100"}).items():
            query = query.replace(f"${name}", value)
        return influxdb.query("t90", query)

    def column(rows, key):
        return [row[key] for row in rows if row[key] is not None]

    _, stations, channels = dashboard["templating"]["list"]
    assert column(ask(stations["query"]), "value") == list(STATIONS)
    assert column(ask(channels["query"]), "value") == ["pt100", "sprt"]
    newest, temperature, uncertainty, resistance, faults, told = (
        ask(panel["targets"][0]["query"]) for panel in dashboard["panels"]
    )
    last = {(row["station"], row["channel"]): row for row in readings}
    _same(newest, [{key: row[key] for key in newest[0]} for row in last.values()], "time", "r_ohm")
    # A station that stopped before the dashboard's period keeps its row.
    assert ask(dashboard["panels"][0]["targets"][0]["query"], "time > now()") == newest
    own = [row for row in readings if (row["station"], row["channel"]) == ("lab1", "pt100")]
    assert min(column(temperature, "lowest")) == min(column(own, "t90_c"))
    assert max(column(temperature, "highest")) == max(column(own, "t90_c"))
    assert max(column(uncertainty, "U")) == max(column(own, "expanded_mk"))
    assert abs(fmean(column(resistance, "R")) - fmean(column(own, "r_ohm"))) < 1e-3
    assert sum(column(faults, "faults")) == sum(not row["ok"] for row in own)
    messages = [event["message"] for event in events if event["station"] == "lab1"]
    assert sorted(column(told, "message")) == sorted(messages)
    print("The Grafana dashboard's queries give what the stores hold.")


def _print_sizes(influxdb, viewer, folder):
    """Of an SPRT in a cell, which fills every field."""
    own = [message for message in viewer.messages if f"/{folder.name}/" in message.topic]
    seconds = own[-1].timestamp - own[0].timestamp
    leaves = ("sprt/reading", "sprt/state", "sprt/budget", "sprt/line", "zinc/state", "health")
    for leaf in leaves:
        sizes = [len(message.payload) for message in own if message.topic.endswith(leaf)]
        print(
            f"{leaf:13}{len(sizes) / seconds:6.1f} messages a second, of {fmean(sizes):.0f} bytes"
        )
    influxdb.write("size", _lines(folder, "--channel", "sprt"))
    count = len(stored(folder, "sprt"))
    print(
        f"Bytes a reading in InfluxDB: {influxdb.compressed_bytes('size') / count:.0f}, of {count}"
    )


if __name__ == "__main__":
    main()
