"""Stores with a finished run in them, filled by the daemon's own parts without its event loop."""

import math
import shutil

import numpy as np
import tomli_w

from daq.records import Cycle, Sample
from daq.reduction.reduce import reduce
from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store.writer import Entry, Writer
from tests.monitors.bath.night import T0, Unit, steps
from tests.support.certificates import MSL

HOSTILE = '=<script>alert("$1$")</script>'
SET_POINTS_C = (0.5, 50, 100, 150, 200)
UNITS = {"a": Unit(100.012, 3.9091e-3), "b": Unit(99.951, 3.9055e-3), "c": Unit(100.1, 3.912e-3)}


def write_station(folder, **tables):
    def channel(number, **keys):
        return {"instrument": "bridge", "input": number, "samples": 2, **keys}

    station = {
        "station": {"name": "lab1"},
        "resistor": {"rs100": {"ohm": 100.0, "u_ppm": 0.1, "serial": "R-77"}},
        "instrument": {
            "bridge": {
                "driver": "isotech-microk",
                "address": "tcp://127.0.0.1:9",
                "resistor": "rs100",
                "u_ppm": 0.1,
                "resolution_ratio": 1e-8,
                "u_current_ratio_percent": 0.05,
            }
        },
        "channel": {
            "sprt": channel(1, thermometer="sprt.toml", u_immersion_mk=0.1),
            "a": channel(10, serial="PT-101", nominal_ohm=100.0),
            "b": channel(11, serial=HOSTILE),
            "c": channel(12),
        },
        **tables,
    }
    (folder / "sprt.toml").write_text(tomli_w.dumps(MSL))
    (folder / "lab.toml").write_text(tomli_w.dumps(station), encoding="utf-8")
    return folder / "lab.toml"


def record(path, schedule, noise_mk):
    """`schedule` lists seconds, channel and temperature. No temperature is a fault."""
    station, rng = load_station(path), np.random.default_rng(1)
    monitoring, entries, events = Monitoring(station), [], []
    for s, channel, t90_c in schedule:
        chain = station.plans[channel].chain
        cycle = Cycle(channel, T0 + s, [], "timeout")
        if t90_c is not None:
            low, high = (each.current_ma for each in chain.excitations)
            curve = chain.thermometer or UNITS[channel]
            samples = [
                Sample(i, ma, curve.r_ohm(t90_c + (ma**2 + rng.normal(0, noise_mk)) / 1000) / 100)
                for i, ma in enumerate([low, low, high, high, low, low])
            ]
            cycle = Cycle(channel, T0 + s, samples)
        entries.append(Entry(cycle, reduce(chain, cycle)))
        events += monitoring.feed(entries[-1].reading)
    station.data_dir.mkdir(exist_ok=True)
    with Writer(station.data_dir / "store.sqlite", station.name) as writer:
        writer.append(entries, events)
    return path


def bath_night(folder, start_s=0, turn_s=15):
    """Five set-points, an hour each. Unit c is dead through the third."""
    bath = {"references": ["sprt"], "units": list(UNITS), "u_uniformity_mk": 1.5}
    path = write_station(folder, bath={"oil": bath | {"u_immersion_mk": 0.5}})
    t90_c, channels = steps(*SET_POINTS_C, lag_s=90), ["sprt", *UNITS]
    schedule = []
    for index, s in enumerate(range(0, 5 * 3600, turn_s)):
        channel = channels[index % 4]
        dead = channel == "c" and 7200 < s < 10_800
        wobble_k = 0.001 * math.sin(s / 70)
        schedule.append((start_s + s, channel, None if dead else t90_c(s) + wobble_k))
    return record(path, schedule, noise_mk=0.3)


def zinc_k(s):
    """Above the zinc point: a melt, an hour molten, a supercool, a freeze of five hours."""
    if s < 1500:
        return (s - 1500) / 300 - 0.002
    if s < 9000:
        return -0.0003 - 0.0017 / (1 + (s - 1500) / 300)
    if s < 12_600:
        return 3 * (1 - math.exp(-(s - 9000) / 600))
    if s < 14_460:
        return 3 - (s - 12_600) / 600
    if s < 32_460:
        liquid = 1 - (s - 14_460) / 18_000
        return -0.1 * math.exp(-(s - 14_460) / 40) - 0.0002 / (liquid + 0.01)
    return -0.02 - (1 - math.exp(-(s - 32_460) / 900))


def fixed_points(folder, channel="sprt", turn_s=30):
    """A melt and a freeze of zinc, and then the water point."""
    zinc = {"fixed_point": "Zn", "channel": channel, "depth_m": 0.18, "u_depth_m": 0.005}
    water = {"fixed_point": "TPW", "channel": channel, "depth_m": 0.25, "u_depth_m": 0.005}
    path = write_station(folder, cell={"zinc": zinc | {"u_impurity_mk": 0.3}, "water": water})
    schedule = [(s, channel, 419.5275 + zinc_k(s)) for s in range(0, 36_000, turn_s)]
    schedule += [(s, channel, 0.01 if s < 46_000 else 20) for s in range(40_000, 49_000, turn_s)]
    return record(path, schedule, noise_mk=0.025)


def copied(station, folder, old="", new=""):
    """The station and its store in another folder, with one change to its file."""
    shutil.copytree(station.parent, folder, dirs_exist_ok=True)
    text = station.read_text(encoding="utf-8")
    assert old in text
    (folder / station.name).write_text(text.replace(old, new), encoding="utf-8")
    return folder / station.name
