"""A night in a bath, as readings. It shares no code with the daemon or with its simulators."""

import math
from dataclasses import dataclass, field

import numpy as np

from daq.monitors.bath import BathMonitor
from daq.records import Reading
from daq.settings.bath import Bath

T0 = 1_800_000_000.0
STATED = {"u_uniformity_mk": 1.0, "u_immersion_mk": 0.0}


@dataclass
class Unit:
    r0_ohm: float = 100.0
    a: float = 3.9083e-3
    b: float = -5.775e-7

    def r_ohm(self, t):
        c = -4.183e-12 * (t - 100) * t**3 if t < 0 else 0.0
        return self.r0_ohm * (1 + self.a * t + self.b * t * t + c)


def steps(*set_points_c, dwell_s=3600, lag_s=60):
    """The temperature of a bath that overshoots each new set-point and rings down."""

    def t90_c(s):
        index = min(int(s // dwell_s), len(set_points_c) - 1)
        since = (s - index * dwell_s) / lag_s
        jump = set_points_c[max(index - 1, 0)] - set_points_c[index]
        return set_points_c[index] + jump * math.exp(-since) * math.cos(since)

    return t90_c


@dataclass
class Night:
    """Reads the channels in turn. A name that is not among `units` is a reference."""

    t90_c: object
    units: dict = field(default_factory=lambda: {"dut": Unit()})
    references: tuple = ("ref",)
    turn_s: float = 5.0
    noise_mk: float = 0.0
    offsets_mk: dict = field(default_factory=dict)
    terms_mk: dict = field(default_factory=lambda: {"calibration": 2.0})
    u_systematic_ohm: float = 0.0
    seed: int = 0

    def readings(self, end_s, start_s=0):
        channels = [*self.references, *self.units]
        times_s = np.arange(start_s, end_s, self.turn_s).tolist()
        noises = np.random.default_rng(self.seed).normal(0, self.noise_mk, len(times_s)).tolist()
        for index, (s, noise_mk) in enumerate(zip(times_s, noises, strict=True)):
            channel = channels[index % len(channels)]
            t = self.t90_c(s) + (noise_mk + self.offsets_mk.get(channel, 0.0)) / 1000
            if unit := self.units.get(channel):
                yield Reading(
                    channel,
                    T0 + s,
                    flags="uncalibrated",
                    r_ohm=unit.r_ohm(t),
                    current_ma=0.0,
                    u_noise_ohm=unit.r_ohm(t + self.noise_mk / 1000) - unit.r_ohm(t),
                    u_systematic_ohm=self.u_systematic_ohm,
                )
            else:
                budget = {"noise": self.noise_mk, **self.terms_mk}
                yield Reading(channel, T0 + s, t90_c=t, calibration="1@a", budget=budget)

    def monitor(self, serials=None, nominal_ohm=None, **settings):
        bath = Bath(references=list(self.references), units=list(self.units), **settings)
        return BathMonitor("oil", bath, serials or {}, nominal_ohm or {})

    def points(self, end_s, **settings):
        return points(replay(self.monitor(**settings), self.readings(end_s)))


def feed(monitor, readings):
    return [event for reading in readings for event in monitor.feed(reading)]


def replay(monitor, readings):
    return feed(monitor, readings) + monitor.finish()


def points(events):
    return [event.data for event in events if event.kind == "bath-point"]


def failing(readings, channel, start_s=0, end_s=math.inf):
    for reading in readings:
        dead = reading.channel == channel and start_s <= reading.time_s - T0 < end_s
        yield Reading(channel, reading.time_s, "timeout") if dead else reading
