"""An SPRT on a bridge with the starter station's timing, whose physics owes nothing to `daq`."""

import math
import random
from collections import namedtuple

from daq.acquisition.sequence import Sequencer
from daq.acquisition.timebase import Timebase
from daq.reduction.reduce import reduce
from daq.reduction.sharing import Lenders, lends
from daq.settings.station import load_station
from drivers.clock import Clock
from tests.support import stations, truth

PACE = {"samples": 5, "settle_s": 30, "interval_s": 0, "self_heating_every_s": 1800}
EPOCH_S = 1_767_225_600.0
Taken = namedtuple("Taken", "cycle reading time_s error_uk two_currents")


class Bench(Clock):
    """The clock and the driver in one. `place(time_s)` gives °C, and mK of self-heating at 1 mA."""

    sample_s, timeout_s, attended, settles_only_while_measuring = 2.0, 15.0, False, False

    def __init__(self, folder, place, noise_ohm=0.0, step=None, seed=0, channel=None, **station):
        """`station` may hold `others`, further channels, and the `name` of the one to be read."""
        name = station.pop("name", "sprt")
        keys = {"sprt": PACE | (channel or {}), **station.pop("others", {})}
        path = stations.write_station(
            folder, {"bridge": "tcp://127.0.0.1:1"}, channel=keys, **station
        )
        self.station = load_station(path)
        self.plan = self.station.plans[name]
        self.place, self.noise_ohm, self.step = place, noise_ohm, step
        self.restart(seed)

    def restart(self, seed):
        self.dice, self.now_s, self.taken = random.Random(seed), 0.0, []
        self.current_ma, self.from_ma2, self.changed_s = 1.0, 0.0, 0.0
        self.lenders = Lenders()
        instrument = self.station.instruments[self.plan.channel.instrument]
        self.sequencer = Sequencer(instrument, Timebase(self, None))
        self.sequencer.driver = self

    async def run(self, until_s):
        chain = self.plan.chain
        while self.now_s < until_s:
            began_s = self.now_s
            cycle = await self.sequencer.measure(self.plan)
            reading = reduce(chain, cycle, self.lenders.follow(chain, cycle))
            time_s = reading.time_s - EPOCH_S
            true_c = self.place(time_s)[0]
            ohm_per_k = (truth.r_ohm(true_c + 0.01) - truth.r_ohm(true_c)) / 0.01
            error_uk = reading.r_ohm and (reading.r_ohm - truth.r_ohm(true_c)) / ohm_per_k * 1e6
            self.taken.append(Taken(cycle, reading, time_s, error_uk, lends(cycle)))
            self.now_s = max(self.now_s, began_s + self.plan.channel.interval_s)
        return self.taken

    def monotonic(self):
        return self.now_s

    def utc(self):
        return EPOCH_S + self.now_s

    async def sleep(self, seconds):
        self.now_s += seconds

    async def select(self, sensor):
        pass

    async def verify(self):
        pass

    async def set_current(self, excitation):
        self.from_ma2, self.changed_s = self._warming_ma2(self.now_s), self.now_s
        self.current_ma = excitation.current_ma

    async def sample(self):
        self.now_s += self.sample_s
        time_s = self.now_s - self.sample_s / 2
        t90_c, mk_per_ma2 = self.place(time_s)
        r_ohm = truth.r_ohm(t90_c + mk_per_ma2 * self._warming_ma2(time_s) / 1000)
        ratio = (r_ohm + self.dice.gauss(0, self.noise_ohm / self.current_ma)) / stations.RS_OHM
        return round(ratio / self.step) * self.step if self.step else ratio

    def _warming_ma2(self, time_s):
        left = math.exp((self.changed_s - time_s) / 3)
        return self.current_ma**2 + (self.from_ma2 - self.current_ma**2) * left
