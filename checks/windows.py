"""Every command on a Windows Python under Wine, with pseudo-terminals for its COM ports.

It needs wine, x86_64-w64-mingw32-ld and micromamba. Given a folder, it keeps its downloads there.
"""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

from daq.cli import COMMANDS
from daq.records import utc_text
from tests.support import stations
from tests.support.brokers import Embedded, Subscriber
from tests.support.processes import ROOT, T90DAQ, free_port, wait_for

TOOLS = "wine", "wineserver", "x86_64-w64-mingw32-ld", "micromamba"
# Wine 8 lacks a function that later versions of NumPy call, and a library that Rust's modules load.
NUMPY = "numpy==2.0.0"
MISSING_LIBRARY = (
    "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
)


class Wine:
    def __init__(self, scratch):
        self.python, self.prefix = scratch / "python", scratch / "prefix"
        self.tried = set()
        home = "Z:" + str(self.python).replace("/", "\\")
        self.environment = os.environ | {
            "WINEPREFIX": str(self.prefix),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree=;mshtml=",
            "WINEPATH": rf"{home};{home}\Library\bin",
            "OPENBLAS_NUM_THREADS": "1",
            "PYVISA_LIBRARY": "@py",
        }

    def install(self):
        if not self.python.exists():
            create = "create", "-qy", "--platform=win-64", "-c", "conda-forge", "python=3.11"
            self.tool("micromamba", *create, "-p", self.python)
        (exports := self.python / "bcryptprimitives.def").write_text(MISSING_LIBRARY)
        self.tool(TOOLS[2], "--shared", "-e", "0", "-o", exports.with_suffix(".dll"), exports)
        self.tool(
            *(sys.executable, "-m", "uv", "pip", "install", "-q", "--reinstall-package=t90daq"),
            *("--python-platform=x86_64-pc-windows-msvc", "--python-version=3.11"),
            *("--target", self.python / "Lib/site-packages", f"{ROOT}[demo]", NUMPY),
        )
        # Wine's own processes would otherwise start with the first command, and keep its pipes.
        self.prefix.mkdir(exist_ok=True)
        self.tool("wineserver", "-p", stderr=subprocess.DEVNULL)  # it lists its objects as it ends
        self.tool("wine", "wineboot")

    def tool(self, *command, check=True, stderr=None):
        quiet = dict.fromkeys(("stdin", "stdout"), subprocess.DEVNULL)
        subprocess.run(command, env=self.environment, check=check, stderr=stderr, **quiet)

    def command(self, *arguments):
        self.tried.add(arguments[0])
        return ["wine", self.python / "python.exe", "-m", "daq", *map(str, arguments)]

    def __call__(self, *arguments, status=0):
        """Run a command to its end, and return all that it printed."""
        done = subprocess.run(
            self.command(*arguments), env=self.environment, input=b"", capture_output=True
        )
        said = (done.stdout + done.stderr).decode()
        assert done.returncode == status and "Traceback" not in said, (arguments, said)
        print("ok  t90daq", *arguments, flush=True)
        return said

    @contextmanager
    def start(self, *arguments):
        """Yields the process, which must end well, and a list that gathers its lines."""
        process = subprocess.Popen(
            self.command(*arguments),
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        lines = []
        gathering = threading.Thread(target=lines.extend, args=[process.stdout], daemon=True)
        gathering.start()
        try:
            yield process, lines
            assert process.wait(60) == 0
            gathering.join(10)
            assert "Traceback" not in "".join(lines)
        except BaseException:
            print(*lines[-40:], sep="", flush=True)
            process.kill()
            raise
        print("ok  t90daq", *arguments, flush=True)


def wait_for_line(lines, words):
    return wait_for(lambda: [line for line in lines[:] if words in line], repr(words), 400)[0]


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=300) as reply:
        return reply.read().decode()


def a_plateau_has_ended(page):
    time.sleep(2)
    return json.loads(fetch(f"{page}api/state"))["cells"][0]["state"]["last_kind"]


def calculate(wine):
    assert "Usage" in wine("--help")
    assert "t90daq" in wine("--version")
    assert "asl-f18" in wine("drivers")
    wine("init", "starter")
    assert "is valid" in wine("check", r"starter\station.toml")
    assert "Ω" in wine("convert", r"starter\thermometers\sprt.toml", 48.286471)
    # IEC 60751's own table.
    Path("points.csv").write_text("t90_c,r_ohm\n0,100\n100,138.5055\n200,175.856\n")
    wine("fit", "points.csv", "--model", "cvd", "--current-ma", 1, "--serial", "P", "-o", "p.toml")
    assert "119.397" in wine("table", "p.toml", "--step", 50)


def demonstrate(wine):
    station = r"demo\station.toml"
    with wine.start("demo", "--keep", "demo") as (_, lines):
        page = wait_for_line(lines, "Live page").split()[-1].partition("?")[0]
        wait_for_line(lines, "Connected to the broker")
        wait_for_line(lines, "°C")
        assert json.loads(fetch(f"{page}api/state"))["station"] == "demo"
        wine("backup", station, "running.sqlite")
        wait_for(lambda: a_plateau_has_ended(page), "a plateau", 400)
        assert "<svg" in fetch(f"{page}report?cell=zinc")
        wine("stop", station)
    wine("status", station, status=3)
    wine("report", station, "--cell", "zinc", "-o", "zinc.html")
    assert "°C" in Path("zinc.html").read_text()
    assert "Zn" in wine("plateau", station)
    wine("points", station)
    wine("tpw", station)
    wine("reprocess", station)
    wine("verify", station)
    wine("restore", station, "running.sqlite")
    wine("verify", station)


def measure(wine):
    with ExitStack() as stack:
        _measure(wine, stack)


def _measure(wine, stack):
    """A multimeter on COM12, another through VISA, and a bridge behind a Prologix adapter."""
    here, devices = Path.cwd(), wine.prefix / "dosdevices"
    ports = {"meter": "com12", "bridge": "com14"}
    simulated = {name: {"listen": f"pty:{here / port}"} for name, port in ports.items()}
    simulated["other"] = {"driver": "fluke-8846a", "inputs": {"1": "second"}, "sample_s": 0}
    simulated["bridge"]["gpib"] = 4
    second = {"second": {"file": "true-pt100.toml", "place": "oil"}}
    lab = stations.write_lab(here, instrument=simulated, thermometer=second)
    served, addresses = stack.enter_context(stations.served(lab))
    # Wine 8 lacks what pyvisa-py needs for serial ports.
    by_visa = f"visa:TCPIP::127.0.0.1::{addresses['other'].rpartition(':')[2]}::SOCKET"
    for port in ports.values():
        (devices / port).unlink(missing_ok=True)
        (devices / port).symlink_to(here / port)
    broker = Embedded(here).start()
    stack.callback(broker.stop)
    heard, web = stack.enter_context(Subscriber(broker.port)), f"127.0.0.1:{free_port()}"
    pace = {"samples": 2, "settle_s": 0, "interval_s": 1}
    by_other = {"instrument": "other", "thermometer": "pt100.toml"}
    station = stations.write_station(
        here,
        {"meter": "COM12", "bridge": "prologix://COM14/4"},
        instrument={"other": {"driver": "fluke-8846a", "address": by_visa}},
        channel={"pt100": pace, "sprt": pace, "second": by_other | pace},
        mqtt={"port": broker.port},
        web={"listen": web},
    ).name

    wine("probe", station)
    with wine.start("run", station) as (_, lines):
        for name in "meter", "other", "bridge":
            wait_for_line(lines, f"Instrument {name} is")
        for channel in "pt100", "second", "sprt":
            heard.wait(f"{channel}/reading", 3, lambda reading: reading["ok"])
        assert "all is well" in wine("status", station)
        assert "already running" in wine("run", station, status=2)
        period = f"from={utc_text(time.time() - 3600)}&to={utc_text(time.time())}"
        assert "pt100" in fetch(f"http://{web}/export?{period}")
        wine("visit", station, "zinc", "--kind", "freeze")
        wine("reload", station)
        wait_for_line(lines, "were reloaded")
        port = served.simulators["meter"].port
        port._timer._loop.call_soon_threadsafe(port.drop)  # unplugged, and plugged in again
        wait_for_line(lines, "Instrument meter works again")
        wine("stop", station)
    assert heard.texts("/status")[-1] == "offline"
    with wine.start("run", station) as (process, lines):
        wait_for_line(lines, "Instrument meter is")
        process.send_signal(signal.SIGINT)  # which Wine turns into Ctrl-C
    assert "t90daq stopped" in "".join(lines)
    wine("republish", station)

    exported = wine("export", station)
    assert exported == subprocess.check_output([T90DAQ, "export", station]).decode()
    rows = [row for row in csv.DictReader(io.StringIO(exported)) if row["status"] == "ok"]
    errors_k = [float(r["t90_c"]) - stations.OIL_C for r in rows if r["channel"] != "sprt"]
    print(f"{len(errors_k)} readings of the bath, within {max(map(abs, errors_k)) * 1e3:.2f} mK")
    assert max(map(abs, errors_k)) < 0.002

    with wine.start("sim", stations.write_lab(here)) as (process, lines):
        wait_for_line(lines, "Serving")
        process.send_signal(signal.SIGINT)


def main():
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        sys.exit(f"This check needs {', '.join(missing)}.")
    with ExitStack() as stack:
        work = Path(stack.enter_context(TemporaryDirectory()))
        scratch = Path(sys.argv[1]).absolute() if sys.argv[1:] else work
        scratch.mkdir(exist_ok=True)
        wine = Wine(scratch)
        stack.callback(wine.tool, "wineserver", "-k", check=False)  # of this prefix alone
        wine.install()
        (folder := work / "Kühl labor").mkdir()
        os.chdir(folder)
        # Side by side, since the demo takes minutes to reach a plateau.
        with ThreadPoolExecutor() as threads:
            parts = [threads.submit(part, wine) for part in (calculate, measure, demonstrate)]
        for part in parts:
            part.result()
        untried = {name for names in COMMANDS.values() for name in names} - wine.tried
        print(f"Not tried: {', '.join(sorted(untried))}" if untried else "Every command works.")


if __name__ == "__main__":
    main()
