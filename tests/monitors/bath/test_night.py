"""Five set-points and four uncalibrated thermometers, from the bath to their fitted curves."""

import asyncio
import json
import math
import signal
import time
from contextlib import suppress

import numpy as np
import pytest
import tomli_w

from daq.errors import InputError
from daq.evaluation.points import point_rows
from daq.outputs.tables.points import write_csv
from daq.store.reader import Reader
from drivers.clock import Clock
from drivers.simulated import serve, simulate
from tests.monitors.bath.night import Night, Unit, feed, steps
from tests.support.processes import T90DAQ

SET_POINTS_C = (1, 50, 100, 150, 200)
CHECKS_C = np.linspace(1, 200, 9).tolist()
UNITS = {
    "a": Unit(100.012, 3.9091e-3, -5.79e-7),
    "b": Unit(99.951, 3.9055e-3, -5.70e-7),
    "c": Unit(100.103, 3.9120e-3, -5.86e-7),
    "d": Unit(99.987, 3.9231e-3, -5.88e-7),
}
U_REFERENCE_MK, U_UNIFORMITY_MK, STABILITY_MK = 2.0, 1.0, 0.5
U_COMMON_MK = math.hypot(U_REFERENCE_MK, U_UNIFORMITY_MK)


def wander_k(x):
    return STABILITY_MK / 1000 * (math.sin(x) + math.sin(2.7 * x))


def fitted(t90daq, points, folder, truths):
    """For each thermometer and each of CHECKS_C: the fitted curve's error, and its u, in mK."""
    done = t90daq("fit", points, "--model", "cvd", "-o", folder)
    assert done.returncode == 0, done.stderr
    found = []
    for serial, truth in truths.items():
        ohms = [truth.r_ohm(t90_c) for t90_c in CHECKS_C]
        lines = t90daq("convert", folder / f"{serial}.toml", *ohms, "--json").stdout.splitlines()
        pairs = zip(map(json.loads, lines), CHECKS_C, strict=True)
        # These units follow the fitted equation exactly, so the term for its own error stays out.
        found.append([(1000 * (v["t90_c"] - t), v["budget"]["calibration"]) for v, t in pairs])
    return np.moveaxis(found, 2, 0)


@pytest.mark.trial
def test_over_many_nights_the_uncertainty_is_the_real_scatter(t90daq, tmp_path, white_only):
    rng, rows, truths = np.random.default_rng(6), [], {}
    for seed in range(25):
        bath_c, reference_mk = steps(*SET_POINTS_C, dwell_s=3000), rng.normal(0, U_REFERENCE_MK)
        night = Night(
            lambda s, bath_c=bath_c, seed=seed: bath_c(s) + wander_k(s / 70 + seed),
            UNITS,
            turn_s=20,
            noise_mk=1.0,
            offsets_mk={"ref": reference_mk, **{n: rng.normal(0, U_UNIFORMITY_MK) for n in UNITS}},
            terms_mk={"calibration": U_REFERENCE_MK},
            seed=seed,
        )
        serials = {name: f"{seed}{name}" for name in UNITS}
        settings = {"serials": serials, "u_uniformity_mk": U_UNIFORMITY_MK, "u_immersion_mk": 0.0}
        before, after = night.monitor(**settings), night.monitor(**settings)
        # Five rounds go missing, at any time from the second point to soon after the next step.
        killed_s = 100 * int(rng.integers(50, 62))
        events = feed(before, night.readings(killed_s))
        after.restore(json.loads(json.dumps(before.snapshot())))
        night.seed += 1000
        events += feed(after, night.readings(15_000, killed_s + 500))
        assert len(point_rows(events, print)) == 5 * len(UNITS)
        rows += point_rows(events, print)
        truths |= {serials[name]: unit for name, unit in UNITS.items()}
    with (tmp_path / "points.csv").open("w") as file:
        write_csv(rows, file)

    error_mk, u_mk = fitted(t90daq, "points.csv", tmp_path / "fits", truths)
    assert np.mean(abs(error_mk) <= 3 * u_mk) >= 0.99
    assert 0.75 < np.sqrt(np.mean((error_mk / u_mk) ** 2)) < 1.2
    # One point has six readings of the unit, and as many of the reference.
    one_point_mk = math.hypot(U_COMMON_MK, STABILITY_MK, math.sqrt(2 / 6))
    assert u_mk.min() > U_COMMON_MK
    assert u_mk.mean() < one_point_mk
    # With two degrees of freedom, chance now and then leaves residuals that `fit` must allow for.
    assert np.quantile(u_mk, 0.95) < 1.1 * one_point_mk


class Bath:
    """Goes to each set-point when it is told to, so that a slow machine misses none."""

    def __init__(self):
        self.before_c, self.set_point_c, self.set_s = 20.0, 20.0, 0.0

    def go_to(self, t90_c):
        self.before_c, self.set_point_c, self.set_s = self.set_point_c, t90_c, time.monotonic()

    def t90_c(self):
        x = (time.monotonic() - self.set_s) / 0.03
        ringing_k = (self.before_c - self.set_point_c) * math.exp(-x) * math.cos(x)
        # Slow beside the scan, even on a busy machine, so that it cancels between the channels.
        return self.set_point_c + ringing_k + wander_k(0.3 * time.monotonic())


class Probe:
    """A thermometer on the bridge's terminals, which 1 mA warms by 8 mK."""

    def __init__(self, bath, curve, offset_mk):
        self.bath, self.curve, self.offset_mk, self.current_ma = bath, curve, offset_mk, 0.0

    def carry(self, current_ma):
        self.current_ma = current_ma

    def resistance_ohm(self):
        excess_mk = self.offset_mk + 8 * self.current_ma**2
        return self.curve.r_ohm(self.bath.t90_c() + excess_mk / 1000)


def write_station(folder, address):
    reference = {"serial": "REF", "model": "cvd", "current_ma": 0, "valid_c": [0, 250]}
    reference |= {"r0_ohm": 100.0, "a": 3.9083e-3, "b": -5.775e-7}
    (folder / "ref.toml").write_text(
        tomli_w.dumps(reference | {"u_calibration_mk": U_REFERENCE_MK})
    )
    common = {"instrument": "bridge", "samples": 2, "settle_s": 0, "max_c": 200}
    channels = {"ref": {"input": 10, "thermometer": "ref.toml"}}
    channels |= {name: {"input": n, "serial": name} for n, name in enumerate(UNITS, 11)}
    quick = {"window_s": 1.2, "soak_s": 0.3, "max_gap_s": 5, "u_uniformity_mk": U_UNIFORMITY_MK}
    station = {
        "station": {"name": "night"},
        "resistor": {"rs": {"ohm": 100.0}},
        "instrument": {
            "bridge": {"driver": "isotech-microk", "address": address, "resistor": "rs"}
        },
        "channel": {name: common | keys for name, keys in channels.items()},
        "bath": {"oil": {"references": ["ref"], "units": list(UNITS), **quick}},
    }
    (folder / "night.toml").write_text(tomli_w.dumps(station))


class Daemon:
    def __init__(self, folder):
        self.folder = folder

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(
            T90DAQ, "run", "night.toml", cwd=self.folder
        )

    async def kill(self):
        if self.process.returncode is None:
            self.process.kill()
        return await self.process.wait()

    async def until(self, condition):
        async with asyncio.timeout(90):
            while True:
                assert self.process.returncode is None
                with suppress(InputError), Reader(self.folder / "data" / "store.sqlite") as reader:
                    if found := condition(reader):
                        return found
                await asyncio.sleep(0.1)

    async def gives_points(self, count):
        await self.until(lambda reader: len(list(reader.events(["bath-point"]))) >= count)

    async def reads_rounds(self, count):
        before = await self.until(lambda reader: reader.channels().get("ref"))
        await self.until(lambda reader: reader.channels()["ref"] >= before + count)


async def test_the_daemon_is_killed_twice_in_the_night(t90daq, tmp_path):
    bath, daemon = Bath(), Daemon(tmp_path)
    probes = {10: Probe(bath, Unit(), 1.5)}
    probes |= {n: Probe(bath, unit, 0.5 * (n - 13)) for n, unit in enumerate(UNITS.values(), 11)}
    options = {"standard_ohm": 100.0, "noise_ohm": 5e-5, "sample_s": 0.006}
    bridge = simulate("isotech-microk", probes, clock=Clock(), options=options)
    async with serve(bridge, "tcp://127.0.0.1:0") as address:
        write_station(tmp_path, address)
        bath.go_to(SET_POINTS_C[0])
        await daemon.start()
        try:
            for number, t90_c in enumerate(SET_POINTS_C, 1):
                bath.go_to(t90_c)
                if number == 3:  # before the point, which must not be lost
                    await daemon.reads_rounds(4)
                    assert await daemon.kill() == -signal.SIGKILL
                    await daemon.start()
                await daemon.gives_points(number)
                if number == 3:  # and after it, when it must not come again
                    assert await daemon.kill() == -signal.SIGKILL
                    await daemon.start()
                    await daemon.reads_rounds(10)
        finally:
            await daemon.kill()

    rows = json.loads(t90daq("points", "night.toml", "--json").stdout)["points"]
    found = sorted((row["serial"], round(row["t90_c"], 1)) for row in rows)
    assert found == [(name, t90_c) for name in UNITS for t90_c in SET_POINTS_C]
    (tmp_path / "points.csv").write_text(t90daq("points", "night.toml").stdout)
    error_mk, u_mk = fitted(t90daq, "points.csv", tmp_path / "fits", UNITS)
    assert (abs(error_mk) <= 3 * u_mk).all()
    # No window of this bath has a standard deviation above its largest excursion.
    assert U_COMMON_MK < u_mk.min() <= u_mk.max() < math.hypot(U_COMMON_MK, 2 * STABILITY_MK)
