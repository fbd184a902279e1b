import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from tests.support.brokers import Mosquitto
from tests.support.processes import T90DAQ, Process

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
