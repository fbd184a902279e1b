import json
import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

import tests.drivers.buses  # noqa: F401  (before pyvisa-py, whose import lists the USB devices)
from tests.support.brokers import Mosquitto
from tests.support.processes import T90DAQ, Process
from tests.support.stations import served, write_lab

# Tests run side by side, so a pool of BLAS threads in each would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def t90daq(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in `tmp_path`, and returns it as `subprocess` would."""
    from daq.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        argv = [T90DAQ, *map(str, arguments)]
        monkeypatch.setattr("sys.argv", argv)
        capsys.readouterr()
        code = 0
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
        return subprocess.CompletedProcess(argv, code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path):
    """Starts the installed command in `tmp_path`. Whatever still runs at the end is killed."""
    started = []

    def start(*arguments, **environment):
        started.append(Process(tmp_path, *arguments, **environment))
        return started[-1]

    yield start
    for process in started:
        process.stop(signal.SIGKILL)
        print(process.stderr[-3000:])


@pytest.fixture
def mosquitto(tmp_path):
    """With its default settings, and running."""
    broker = Mosquitto(tmp_path).start()
    yield broker
    broker.stop()


@pytest.fixture
def lines(t90daq):
    """Runs a command with --json, and returns what it printed."""

    def run(*arguments):
        done = t90daq(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]

    return run


@pytest.fixture
def points_file(tmp_path):
    """Writes columns as a table. A single value fills its column."""

    def write(**columns):
        length = len(columns["t90_c"])
        full = [[v] * length if isinstance(v, str | int | float) else v for v in columns.values()]
        rows = [columns, *zip(*full, strict=True)]
        path = tmp_path / "points.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return path

    return write


@pytest.fixture
def meter(tmp_path):
    """The addresses of a laboratory, of which only the multimeter is read."""
    with served(write_lab(tmp_path)) as (_, addresses):
        yield {"meter": addresses["meter"]}
