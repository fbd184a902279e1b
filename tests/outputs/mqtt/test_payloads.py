"""What a real daemon sends through Mosquitto, against the schemas and the other tools' formats."""

import json
import re
import signal
import subprocess
from datetime import date, datetime
from types import SimpleNamespace

import pytest
from jsonschema import Draft202012Validator

from daq.outputs.tables.line_protocol import reading_line
from daq.records import Reading
from tests.outputs.mqtt.schemas import SCHEMAS, closed, schema_name
from tests.support.brokers import Mosquitto, Subscriber
from tests.support.processes import ROOT, T90DAQ, Process, free_port, wait_for
from tests.support.stations import PT100, served, write, write_lab, write_station


def _lab(folder):
    """An SPRT in a water cell. A reference and a unit in a bath, and a Pt100 in an oven."""
    in_oil = {"file": "true-pt100.toml", "place": "oil"}
    inputs = {"1": "pt100", "2": "unit", "3": "hot"}
    return write_lab(
        folder,
        cell={"water": {"fixed_point": "TPW", "depth_m": 0.25}},
        bath={"oven": {"set_points_c": [190]}},
        thermometer={"sprt": {"place": "water"}, "unit": in_oil, "hot": in_oil | {"place": "oven"}},
        instrument={
            "bridge": {"noise_ohm": 1e-6},
            "meter": {
                "driver": "isotech-microk",
                "inputs": inputs,
                "faults": [{"kind": "overload", "at_sample": 1}],
            },
        },
    )


def _station(folder, addresses, port):
    write(folder / "due.toml", PT100 | {"due": date(2020, 1, 1)})
    write(folder / "narrow.toml", PT100 | {"valid_c": [0, 100]})
    pace = {"samples": 2, "settle_s": 0, "interval_s": 0.1}
    on_meter = pace | {"instrument": "meter"}
    return write_station(
        folder,
        addresses,
        mqtt={"port": port, "home_assistant": True, "line_protocol": True},
        instrument={
            "meter": {"driver": "isotech-microk", "resistor": "rs100"},
            "absent": {"driver": "fluke-8846a", "address": f"tcp://127.0.0.1:{free_port()}"},
        },
        channel={
            "sprt": pace,
            "pt100": on_meter | {"input": 1, "thermometer": "due.toml"},
            "unit.1": on_meter | {"input": 2, "nominal_ohm": 100},
            "hot": on_meter | {"input": 3, "thermometer": "narrow.toml", "max_c": 200},
            "spare": {"instrument": "absent", "interval_s": 100},
        },
        cell={"water": {"time_scale": 0.001, "record_interval_s": 1}},
        bath={
            "oil": {
                "references": ["pt100"],
                "units": ["unit.1", "spare"],
                "window_s": 0.5,
                "soak_s": 0,
                "max_gap_s": 60,
            }
        },
        alarm={"due": {"kind": "calibration", "delay_s": 0}},
    )


@pytest.fixture
def run(tmp_path):
    """One run, with all that it published."""
    folder = tmp_path
    mosquitto = Mosquitto(folder).start()

    def t90daq(command, *options):
        arguments = [T90DAQ, command, "station.toml", *options]
        return subprocess.check_output(arguments, cwd=folder, text=True).splitlines()

    with served(_lab(folder)) as (_, addresses), Subscriber(mosquitto.port) as heard:

        def wait(kind):
            heard.wait("/event", where=lambda event: event["kind"] == kind)

        daemon = Process(folder, "run", _station(folder, addresses, mosquitto.port))
        try:
            daemon.wait_for_log("started")
            for kind in ("plateau-ended", "bath-point", "alarm-raised"):
                wait(kind)
            heard.wait("/health", where=lambda health: health["alarms"])
            heard.wait("water/state", where=lambda view: view["last_kind"])
            heard.wait("oil/state", where=lambda view: view["points"])
            write(folder / "due.toml", PT100)
            daemon.popen.send_signal(signal.SIGHUP)
            wait("alarm-cleared")
            t90daq("reprocess", "--channel", "sprt")
            wait("reprocessed")
            assert daemon.stop() == 0
            yield SimpleNamespace(heard=heard, port=mosquitto.port, t90daq=t90daq)
        finally:
            daemon.stop(signal.SIGKILL)
            mosquitto.stop()


def test_the_schemas_are_valid_and_leave_room_for_later_keys():
    assert set(SCHEMAS) == {"reading", "budget", "meta", "health", "cell", "bath", "event"}
    for schema in SCHEMAS.values():
        Draft202012Validator.check_schema(schema)
        assert '"additionalProperties": false' not in json.dumps(schema)


def test_the_manual_names_every_key_and_word_of_the_schemas():
    manual = set(re.findall(r"`([\w-]+)`", (ROOT / "docs" / "mqtt.md").read_text()))
    for name, schema in SCHEMAS.items():
        words = [w for each in schema["properties"].values() for w in each.get("examples", [])]
        assert not {*schema["properties"], *words} - manual, name


def test_all_that_a_daemon_sends(run):
    """One test, because each worker of a parallel run would otherwise make a run of its own."""
    _check_schemas(run.heard)
    _check_discovery(run.heard, run.port)
    _check_lines(run.heard, run.t90daq)


def _check_schemas(heard):
    seen = {}
    for message in heard.messages[:]:
        if name := schema_name(message.topic):
            seen.setdefault(name, {})[message.payload] = json.loads(message.payload)
    assert set(seen) == set(SCHEMAS)
    for name, payloads in seen.items():
        for payload in payloads.values():
            closed(name).validate(payload)

    readings, events = seen["reading"].values(), seen["event"].values()
    assert {r["status"] for r in readings} >= {"ok", "overload", "offline", "out-of-range"}
    assert any(r["flags"] == "uncalibrated" and r["r_ohm"] for r in readings)
    assert {event["kind"] for event in events} >= {"instrument-fault", "channel-fault"}

    fault = next(r for r in readings if not r["ok"])
    as_shipped = Draft202012Validator(SCHEMAS["reading"])
    assert as_shipped.is_valid(fault | {"later": 1, "status": "later"})
    assert not closed("reading").is_valid(fault | {"later": 1})
    assert not as_shipped.is_valid(fault | {"t90_c": 20.0})
    point = next(event for event in events if event["kind"] == "bath-point")
    assert not closed("event").is_valid(point | {"data": point["data"] | {"later": 1}})


def _check_discovery(heard, port):
    sensors = {m.topic: json.loads(m.payload) for m in heard.messages if "/config" in m.topic}
    by_id = {sensor["unique_id"]: sensor for sensor in sensors.values()}
    assert len(by_id) == len(sensors)
    with Subscriber(port) as late:
        late.wait("/config", len(sensors))
    for topic, sensor in sensors.items():
        assert re.fullmatch(r"homeassistant/sensor/lab1/[\w-]+/config", topic)
        key = re.search(r"value_json\.(\w+)", sensor["value_template"])[1]
        assert all(key in state for state in heard.wait(sensor["state_topic"]))
        assert heard.texts(sensor["availability_topic"])[0] == "online"
        assert sensor.get("device_class") == ("temperature" if key == "t90_c" else None)
        assert sensor["expire_after"] >= 60
    assert by_id["t90daq/lab1/sprt/t90_c"]["suggested_display_precision"] == 5
    assert by_id["t90daq/lab1/spare/status"]["expire_after"] == 300
    assert "t90daq/lab1/unit.1/r_ohm" in by_id
    assert "t90daq/lab1/unit.1/t90_c" not in by_id


def _check_lines(heard, t90daq):
    wait_for(lambda: heard.texts("/status")[-1] == "offline", "the farewell")
    lines = heard.texts("/line")
    assert lines == t90daq("export", "--format", "line", "--revision", "0")[: len(lines)]
    for line, reading in zip(lines, heard.json("/reading"), strict=False):
        series, fields, time_ns = line.split(" ")
        assert series == f"t90,channel={reading.pop('channel')},station={reading.pop('station')}"
        assert int(time_ns) // 1000 / 1e6 == datetime.fromisoformat(reading.pop("time")).timestamp()
        pairs = re.findall(r'(\w+)=("[^"]*"|[^,]*?)i?(?:,|$)', fields)
        known = {key: value for key, value in reading.items() if value is not None}
        assert {key: json.loads(value) for key, value in pairs} == known


def test_a_line_escapes_text_and_keeps_each_field_s_type():
    reading = Reading("a", 1767225600.123456, t90_c=20, calibration='x "y", z=\\\n@1', seq=7)
    assert reading_line("lab1", reading) == (
        't90,channel=a,station=lab1 seq=7i,revision=0i,status="ok",ok=1i,flags="",t90_c=20.0,'
        r't90_k=293.15,calibration="x \"y\", z=\\ @1" 1767225600123456000'
    )
