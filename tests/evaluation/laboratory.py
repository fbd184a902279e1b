"""A station that is measured, reloaded and restarted as the daemon would, without its event loop.

Resistances come from ITS-90's reference function and IEC 60751, written out in the tests.
"""

import json
import math
import random
import tomllib

from daq.records import Cycle, Sample, utc_text
from daq.reduction.reduce import reduce
from daq.service.monitoring import Monitoring
from daq.settings.station import load_station
from daq.store.reader import Reader
from daq.store.writer import Entry, Writer
from tests.support.stations import merged, write
from tests.support.truth import wr

START_S = 1_767_225_600.0  # 2026-01-01
OHM_PER_MK = 25.5 * 0.00398853e-3  # at the water point: CCT/08-19, appendix B
WATER_DEPTH_M, ZINC_DEPTH_M = 0.25, 0.2
SPRT = {
    "serial": "1234",
    "model": "its90",
    "current_ma": 0,
    "r_tpw_ohm": 25.5,
    "range": [{"subrange": "TPW-Zn", "a": 0.0, "b": 0.0}],
}
_CHANNEL = {"instrument": "bridge", "samples": 2, "currents_ma": [1.0, 1.414]}
STATION = {
    "station": {"name": "lab"},
    "resistor": {"rs100": {"ohm": 100.0, "u_ppm": 0.1}},
    "instrument": {
        "bridge": {"driver": "isotech-microk", "address": "tcp://127.0.0.1:9", "resistor": "rs100"}
    },
    "channel": {
        "sprt": _CHANNEL | {"input": 1, "thermometer": "sprt.toml"},
        "unit": _CHANNEL | {"input": 2, "serial": "PT-1", "nominal_ohm": 100.0},
    },
    "cell": {
        "water": {"fixed_point": "TPW", "channel": "sprt", "depth_m": WATER_DEPTH_M},
        "zinc": {"fixed_point": "Zn", "channel": "sprt", "depth_m": ZINC_DEPTH_M},
    },
    "bath": {"oil": {"references": ["sprt"], "units": ["unit"], "u_uniformity_mk": 1.0}},
}
WATER_C = 0.01 - 0.73e-3 * WATER_DEPTH_M  # at the sensor: ITS-90, table 2
ROOM_C = 22.0


def sprt_ohm(t90_c, r_tpw_ohm=25.5):
    return r_tpw_ohm * wr(t90_c) / wr(0.01)


def pt100_ohm(t90_c):
    return 100 * (1 + 3.9083e-3 * t90_c - 5.775e-7 * t90_c**2)


def zinc_c(s):
    """At the sensor: molten, a supercool from 1200 s, and a freeze of three hours."""
    liquidus_c = 419.527 + 2.7e-3 * ZINC_DEPTH_M
    if s < 1260:
        return liquidus_c + 2 - s / 600
    if s < 12_060:
        liquid = 1.01 - (s - 1260) / 10_800
        return liquidus_c - 0.1 * math.exp(-(s - 1260) / 40) - 0.0002 * (1 / liquid - 1)
    return liquidus_c - 0.02 - (1 - math.exp(-(s - 12_060) / 900))


class Laboratory:
    def __init__(self, folder, seed=0, now_s=START_S, **changes):
        self.folder, self.now_s, self._dice = folder, now_s, random.Random(seed)
        self.path, self.store = folder / "station.toml", folder / "data/store.sqlite"
        if not self.path.exists():
            write(folder / "sprt.toml", SPRT)
            write(self.path, merged(STATION, changes))
        self.store.parent.mkdir(exist_ok=True)
        self.restart()

    @property
    def now(self):
        return utc_text(self.now_s)

    def edit(self, file="station.toml", **changes):
        path = self.folder / file
        write(path, merged(tomllib.loads(path.read_text()), changes))

    def restart(self):
        self._station = load_station(self.path)
        self.monitoring = Monitoring(self._station)
        if self.store.exists():
            with Reader(self.store) as reader:
                events = self.monitoring.resume(reader)
            self._commit([], events)

    def reload(self):
        self._station = load_station(self.path)
        old, self.monitoring = self.monitoring, Monitoring(self._station)
        self._commit([], self.monitoring.take_over(old))

    def measure(self, duration_s, pace_s=30, noise_mk=0.02, **ohms):
        """`ohms` gives each channel's resistance by the seconds since now. Returns the period."""
        entries, events, start = [], [], self.now
        for s in range(0, duration_s, pace_s):
            for turn, (channel, r_ohm) in enumerate(ohms.items()):
                chain, at_s = self._station.plans[channel].chain, s + 8 * turn
                low, *high = (each.current_ma for each in chain.excitations)
                ratio = r_ohm(at_s) / 100 * (1 + 2e-6 * self._dice.gauss(0, noise_mk))
                currents = [low, low, *high, *high, low, low] if high else [low, low]
                samples = [Sample(i, ma, ratio) for i, ma in enumerate(currents)]
                cycle = Cycle(channel, self.now_s + at_s, samples)
                entries.append(Entry(cycle, reduce(chain, cycle)))
                events += self.monitoring.feed(entries[-1].reading)
        self._commit(entries, events)
        self.now_s += duration_s
        return "--from", start, "--to", self.now

    def stay(self, t90_c, duration_s=1800, r_tpw_ohm=25.5, channel="sprt"):
        """It comes from a kelvin above, and settles."""
        ohms = {channel: lambda s: sprt_ohm(t90_c + math.exp(-s / 10), r_tpw_ohm)}
        return self.measure(duration_s, **ohms)

    def water(self, shift_mk=0.0, leave=True, **keys):
        period = self.stay(WATER_C + shift_mk / 1000, **keys)
        if leave:
            self.room()
        return period

    def room(self):
        self.measure(1800, pace_s=120, sprt=lambda s: sprt_ohm(ROOM_C + s / 600))

    def zinc(self, from_s=0, to_s=15_000):
        return self.measure(to_s - from_s, 60, sprt=lambda s: sprt_ohm(zinc_c(from_s + s)))

    def bath(self, t90_c, duration_s=1800):
        sensors = {"sprt": lambda s: sprt_ohm(t90_c), "unit": lambda s: pt100_ohm(t90_c)}
        return self.measure(duration_s, noise_mk=0.3, **sensors)

    def events(self, *kinds):
        with Reader(self.store) as reader:
            return list(reader.events(kinds))

    def _commit(self, entries, events):
        # As the daemon does: a snapshot with every event, and otherwise only now and then.
        due = events or not self.store.exists() or self._dice.random() < 0.5
        with Writer(self.store, self._station.name) as writer:
            writer.append(entries, events, self.monitoring.snapshots() if due else None)


def printed(done, key):
    """The list under `key` of a command's JSON."""
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)[key]
