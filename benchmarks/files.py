"""Reading logs: its processor time, and its memory as the input grows."""

import os
import random
import subprocess
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.figures import Figure, against
from tests.support.processes import T90DAQ

REWRITE = """
import csv, sys
with open(sys.argv[1], newline="") as file:
    csv.writer(sys.stdout).writerows(csv.reader(file))
"""
PT100 = """
serial = "P1"
model = "cvd"
current_ma = 1
r0_ohm = 100.0
a = 3.9083e-3
b = -5.775e-7
valid_c = [0, 400]
u_calibration_mk = 4
"""
STATION = """
[station]
name = "bench"
[instrument.meter]
driver = "isotech-millik"
address = "tcp://127.0.0.1:9"
[channel.ref]
instrument = "meter"
input = 1
thermometer = "pt100.toml"
[channel.dut]
instrument = "meter"
input = 2
[bath.oil]
references = ["ref"]
units = ["dut"]
"""


def logs(folder: Path, scale: float) -> Iterator[Figure]:
    """`t90daq convert --input` of 500,000 timed rows, in processor time"""
    (folder / "pt100.toml").write_text(PT100)
    noise = random.Random(1)
    for name, style in ("ISO", "%Y-%m-%dT%H:%M:%S"), ("day-first", "%d.%m.%Y %H:%M:%S"):
        times = _times(round(500_000 * scale), style)
        _write(folder, "time,r_ohm", (f"{t},{noise.gauss(119.397, 1e-3):.6f}" for t in times))
        commands = (
            [T90DAQ, "convert", "pt100.toml", "--input", "log.csv"],
            [sys.executable, "-c", REWRITE, "log.csv"],
        )
        rounds = [[_usage(folder, command)[0] for command in commands] for _ in range(5)]
        ours_s, csv_s = map(min, zip(*rounds, strict=True))
        what = f"{name} times, against the csv module"
        yield Figure(what, against(ours_s, csv_s), ours_s / csv_s, "×", "≤", 2)


def memory(folder: Path, scale: float) -> Iterator[Figure]:
    """The peak memory of a command, for ten times the input"""
    (folder / "pt100.toml").write_text(PT100)
    (folder / "station.toml").write_text(STATION)
    noise = random.Random(2)

    def plateau(rows: int) -> list[str]:
        times = enumerate(_times(rows))
        _write(folder, "time,t90_c", (f"{t},{noise.gauss(_tin_c(s), 3e-5):.6f}" for s, t in times))
        return ["plateau", "log.csv", "--fixed-point", "Sn"]

    def points(rows: int) -> list[str]:
        levels = ((t, 110 + s // 7200 % 40) for s, t in enumerate(_times(rows // 2)))
        lines = (f"{t},{c},{noise.gauss(r, 1e-4):.6f}" for t, r in levels for c in ("ref", "dut"))
        _write(folder, "time,channel,r_ohm", lines)
        return ["points", "station.toml", "--input", "log.csv"]

    def table(rows: int) -> list[str]:
        return ["table", "pt100.toml", "--from", "0", "--to", str(rows / 5000), "--step", "0.001"]

    rows = round(86_400 * scale)
    for command in plateau, points, table:
        few, many = (_usage(folder, [T90DAQ, *command(n)])[1] for n in (rows, 10 * rows))
        count = rows // 5 if command is table else rows
        what = f"{command.__name__}, {10 * count:,} rows against {count:,}"
        yield Figure(what, f"{many:.0f} MiB against {few:.0f} MiB", many / few, "×", "≤", 1.25)


def _tin_c(second: int) -> float:
    """A freeze of fourteen hours each day."""
    minute = second % 86_400 / 60
    if minute < 60:
        return 236 - 0.07 * minute
    if minute < 900:
        return 231.928 - 5e-5 / (1 - (minute - 60) / 842)
    return min(225.92 + 0.1 * abs(minute - 960), 236)


def _times(count: int, style: str = "%Y-%m-%dT%H:%M:%S") -> Iterator[str]:
    start = datetime(2026, 3, 14, tzinfo=UTC)
    return (f"{start + timedelta(seconds=second):{style}}" for second in range(count))


def _write(folder: Path, header: str, lines: Iterator[str]) -> None:
    with (folder / "log.csv").open("w") as file:
        file.write(f"{header}\n")
        file.writelines(f"{line}\n" for line in lines)


def _usage(folder: Path, command: list[str]) -> tuple[float, float]:
    """The processor time of a whole command in seconds, and its peak memory in MiB."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
