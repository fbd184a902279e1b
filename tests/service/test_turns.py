"""Three SPRTs are calibrated together, on one input of one bridge, by a real daemon."""

import csv
import math
import signal
import time
from datetime import UTC, datetime
from typing import NamedTuple

import pytest

from daq.store.reader import Period, Reader
from daq.store.schema import current_store
from tests.service.shared_clock import EPOCH_S, SharedClock
from tests.support import stations, truth
from tests.support.processes import wait_for


class Sprt(NamedTuple):
    """A true curve of the sub-range TPW-Zn: W - Wr = a (W - 1) + b (W - 1)²."""

    r_tpw_ohm: float
    a: float
    b: float
    self_heating_mk_per_ma2: float

    def r_ohm(self, t90_c):
        # The reference function is 5e-9 short of 1 at the water point, where W is 1 by definition.
        w = wr = 1 if t90_c == 0.01 else truth.wr(t90_c)
        for _ in range(6):
            w = wr + self.a * (w - 1) + self.b * (w - 1) ** 2
        return self.r_tpw_ohm * w

    def error_mk(self, t90_c, r_ohm):
        return 1000 * (r_ohm - self.r_ohm(t90_c)) / (self.r_tpw_ohm * truth.wr_per_k(t90_c))

    def file(self, serial):
        curve = {
            "r_tpw_ohm": self.r_tpw_ohm,
            "range": [{"subrange": "TPW-Zn", "a": self.a, "b": self.b}],
        }
        return {"serial": serial, "model": "its90", "current_ma": 0, **curve}


SPRTS = {
    "A": Sprt(r_tpw_ohm=25.478641, a=-1.9e-4, b=-1.2e-5, self_heating_mk_per_ma2=1.0),
    "B": Sprt(r_tpw_ohm=25.563218, a=-3.1e-4, b=2.4e-5, self_heating_mk_per_ma2=1.6),
    "C": Sprt(r_tpw_ohm=24.917305, a=4.0e-5, b=-3.3e-5, self_heating_mk_per_ma2=0.6),
}
CELLS_C = {"water": 0.01, "zinc": truth.ZN_C, "tin": truth.SN_C}
# Where a thermometer waits before it enters each cell. The ice is only 10 mK below the water.
WAITING = {"water": "ice", "zinc": "zinc-preheat", "tin": "tin-preheat"}
TURN_S = 2100
SEED = 1


class Turn(NamedTuple):
    serial: str
    cell: str
    start_s: float  # the last thermometer's leads come off

    @property
    def enters_s(self):
        return self.start_s + 540

    @property
    def leaves_s(self):
        return self.start_s + TURN_S - 60


TURNS = [
    Turn(serial, cell, (3 * i + j) * TURN_S)
    for i, cell in enumerate(["water", "zinc", "water", "tin", "water"])
    for j, serial in enumerate("CBA" if i == 2 else "ABC")
]


def write_lab(folder):
    def metal(point, melt_s):
        # Its freeze starts shortly before the first turn, and falls by 0.02 mK during the three.
        run = {"ramp_s": 100, "melt_s": melt_s, "freeze_s": 30_000}
        return {"fixed_point": point, "depth_m": 0.18, "impurity_mk": 0.05, "lag_s": 30, "run": run}

    lab = {
        "seed": SEED,
        "bath": {
            "ice": {"set_points_c": [0]},
            "zinc-preheat": {"set_points_c": [417.5], "stability_mk": 20, "lag_s": 20},
            "tin-preheat": {"set_points_c": [230], "stability_mk": 20, "lag_s": 20},
        },
        "cell": {
            "water": {
                "fixed_point": "TPW",
                "depth_m": 0.25,
                "lag_s": 50,
                "self_heating_mk_per_ma2": 0.4,
            },
            "zinc": metal("Zn", melt_s=TURNS[3].start_s - 2400),
            "tin": metal("Sn", melt_s=TURNS[9].start_s - 2400),
        },
        "thermometer": {},
    }
    for serial, sprt in SPRTS.items():
        stations.write(folder / f"true-{serial}.toml", sprt.file(serial))
        stops = [
            stop
            for turn in TURNS
            if turn.serial == serial
            for stop in [
                (turn.start_s, WAITING[turn.cell]),
                (turn.enters_s, turn.cell),
                (turn.leaves_s, "air"),
            ]
        ]
        lab["thermometer"][serial] = {
            "file": f"true-{serial}.toml",
            "place": "air",
            "moves": [{"at_s": at_s, "place": place} for at_s, place in stops],
            "lag_s": 10,
            "self_heating_mk_per_ma2": sprt.self_heating_mk_per_ma2,
            "time_constant_s": 1,
            "wander_mk": 0.01,
            "wander_s": 300,
        }
    swaps = [{"at_s": turn.start_s} for turn in TURNS[1:]]
    swaps += [{"at_s": turn.start_s + 45, "thermometer": turn.serial} for turn in TURNS[1:]]
    bridge = {
        "driver": "asl-f18",
        "inputs": {"1": "A"},
        "swaps": swaps,
        "standard_ohm": stations.RS_OHM,
    }
    lab["instrument"] = {"bridge": bridge | {"noise_ohm": 5e-6, "seed": SEED}}
    return stations.write(folder / "lab.toml", lab)


def write_station(folder, address):
    """The channel has A's last certificate, which is now 3 mK out. B and C have none."""
    stations.write(folder / "A.toml", SPRTS["A"]._replace(r_tpw_ohm=25.47834, a=-1.95e-4).file("A"))
    cell = {"channel": "sprt", "u_depth_m": 0.005}
    metal = cell | {"depth_m": 0.18, "u_impurity_mk": 0.05}
    bridge = {"driver": "asl-f18", "address": address, "resistor": "rs100", "u_offset_ratio": 3e-8}
    station = {
        "station": {"name": "lab1"},
        "resistor": {"rs100": {"ohm": stations.RS_OHM, "u_ppm": 0.02}},
        "instrument": {"bridge": bridge},
        "channel": {
            "sprt": {"instrument": "bridge", "thermometer": "A.toml", "samples": 2, "settle_s": 20}
        },
        "cell": {
            "water": {"fixed_point": "TPW", "depth_m": 0.25, **cell},
            "zinc": {"fixed_point": "Zn", **metal},
            "tin": {"fixed_point": "Sn", **metal},
        },
    }
    return stations.write(folder / "station.toml", station)


def utc(time_s):
    return datetime.fromtimestamp(EPOCH_S + time_s, UTC).isoformat()


def newest_s(folder):
    """The time of the last stored reading."""
    with Reader(current_store(folder / "data")) as reader:
        recent = Period(["sprt"], from_s=time.time() - 600)
        return max((reading.time_s for reading in reader.readings(recent)), default=0)


def calibrate(folder, t90daq, clock, start_daemon):
    """The day's work. Its visits are declared in every way that there is."""

    def visit(turn, *options):
        done = t90daq("visit", "station.toml", turn.cell, *options)
        assert done.returncode == 0, done.stderr

    def declare_with_times(turns, ends=True):
        """Without its end, a visit also holds the next thermometer's pre-cooling or pre-heating."""
        for turn in turns:
            end = ["--to", utc(turn.leaves_s)] if ends else []
            visit(turn, "--serial", turn.serial, "--from", utc(turn.enters_s), *end)

    def run_until(time_s):
        """On this clock, a commit that is a moment late would be many readings late."""
        clock.run_until(time_s, daemon)
        wait_for(lambda: newest_s(folder) > EPOCH_S + time_s - 150, "the readings to be stored")

    declare_with_times(TURNS[:3])  # before there is a daemon, or even a store
    daemon = start_daemon()
    for turn in TURNS:
        declared_live = turn.cell != "water"
        run_until(turn.enters_s)
        if declared_live:
            visit(turn, "--serial", turn.serial, "--kind", "freeze")
        if turn is TURNS[4]:
            run_until(turn.enters_s + 900)
            assert daemon.stop(signal.SIGKILL) == -signal.SIGKILL
            clock.skip_to(turn.enters_s + 990)
            daemon = start_daemon()
        run_until(turn.leaves_s)
        if declared_live:
            visit(turn, "--end")
    declare_with_times(TURNS[6:9], ends=False)  # hours later
    assert daemon.stop() == 0
    assert "Traceback" not in daemon.stderr
    declare_with_times(TURNS[12:])  # with no daemon


def test_three_sprts_take_turns_on_one_input(
    tmp_path, t90daq, lines, spawn, patched, stack, monkeypatch
):
    clock = SharedClock(tmp_path / "clock")
    monkeypatch.setattr(stations, "Clock", lambda: clock)
    monkeypatch.setattr(time, "time", clock.utc)
    _, addresses = stack.enter_context(stations.served(write_lab(tmp_path)))
    write_station(tmp_path, addresses["bridge"])
    environment = patched(clock.startup_code())
    calibrate(tmp_path, t90daq, clock, lambda: spawn("run", "station.toml", **environment))

    (tmp_path / "points.csv").write_text(t90daq("points", "station.toml").stdout)
    with (tmp_path / "points.csv").open() as file:
        points = sorted(csv.DictReader(file), key=lambda point: point["time"])
    assert [(p["serial"], p["source"]) for p in points] == [
        (t.serial, f"cell/{t.cell}") for t in TURNS
    ]
    for point, turn in zip(points, TURNS, strict=True):
        assert float(point["t90_c"]) == pytest.approx(CELLS_C[turn.cell], abs=1e-9)
        error_mk = SPRTS[turn.serial].error_mk(CELLS_C[turn.cell], float(point["r_ohm"]))
        u_mk = math.hypot(*(float(point[key]) for key in ("u_mk", "u_repeated_mk", "u_common_mk")))
        assert abs(error_mk) < 2 * u_mk < 0.5, turn

    done = t90daq("fit", "points.csv", "--model", "its90:TPW-Zn", "-o", "fitted")
    assert done.returncode == 0, done.stderr
    for serial, sprt in SPRTS.items():
        true_c = [0.01, 29.7646, 100, 156.5985, truth.SN_C, 330, truth.ZN_C]
        found = lines("convert", f"fitted/{serial}.toml", *map(sprt.r_ohm, true_c))
        for t90_c, row in zip(true_c, found, strict=True):
            assert 1000 * abs(row["t90_c"] - t90_c) < row["expanded_mk"] < 1.5, (serial, t90_c)
