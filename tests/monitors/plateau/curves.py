"""Runs with a known answer, from families that share no code with the monitor or the lab.

Each gives seconds, kelvin above the assigned temperature, and the plateaus that are truly there.
"""

import math
from typing import NamedTuple

import numpy as np

from daq.records import Reading
from daq.settings.cell import Cell

EPOCH_S = 1_767_225_600.0
# ITS-90, Table 1
POINTS_C = {
    "Ar": -189.3442, "Hg": -38.8344, "TPW": 0.01, "Ga": 29.7646, "In": 156.5985, "Sn": 231.928,
    "Zn": 419.527, "Al": 660.323, "Ag": 961.78, "Au": 1064.18, "Cu": 1084.62,
}  # fmt: skip
METALS = ("In", "Sn", "Zn", "Al", "Ag", "Au", "Cu")


class Truth(NamedTuple):
    kind: str
    start_s: float
    end_s: float
    liquidus_k: float


class Run(NamedTuple):
    point: str
    t: np.ndarray
    y: np.ndarray
    truths: list

    def readings(self):
        pairs = zip(
            (self.t + EPOCH_S).tolist(), (self.y + POINTS_C[self.point]).tolist(), strict=True
        )
        return [Reading("sprt", t, t90_c=t90_c) for t, t90_c in pairs]


def cell(point, **keys):
    return Cell(**{"fixed_point": point, "channel": "sprt", "depth_m": 0.0} | keys)


def spread(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


class Pen:
    """Draws a curve one piece after another, a value every `step_s`."""

    def __init__(self, y_k, step_s=2.0):
        self.step_s, self.y, self.truths = step_s, [y_k], []

    @property
    def now_s(self):
        return (len(self.y) - 1) * self.step_s

    def draw(self, duration_s, shape):
        self.y += list(
            shape(np.arange(1, max(round(duration_s / self.step_s), 1) + 1) * self.step_s)
        )
        return self

    def ramp(self, to_k, k_per_s):
        start_k = self.y[-1]
        span_s = abs(to_k - start_k) / k_per_s
        return self.draw(span_s, lambda t: np.interp(t, [0, span_s], [start_k, to_k]))

    def hold(self, duration_s):
        return self.draw(duration_s, lambda t: np.full(len(t), self.y[-1]))

    def settle(self, to_k, tau_s, duration_s):
        return self.draw(duration_s, lambda t: to_k + (self.y[-1] - to_k) * np.exp(-t / tau_s))

    def plateau(self, kind, liquidus_k, duration_s, shape):
        self.truths.append(Truth(kind, self.now_s, self.now_s + duration_s, liquidus_k))
        return self.draw(duration_s, lambda t: liquidus_k + shape(np.minimum(t / duration_s, 1)))

    def run(self, point):
        truths = [t._replace(kind="triple") if point in ("Ar", "Hg") else t for t in self.truths]
        return Run(point, np.arange(len(self.y)) * self.step_s, np.array(self.y), truths)


def _programme(rng, point):
    if point in ("Ga", "Ar"):
        return ["melt"]
    return [["melt", "freeze"], ["freeze"], ["melt"], ["melt", "freeze"] * 2][
        rng.choice(4, p=[0.5, 0.25, 0.15, 0.1])
    ]


def _supercool_k(rng, point):
    return spread(rng, 2, 12) if point == "Sn" else spread(rng, 0.02, 1.5)


def _drawn(rng, point, melt, freeze):
    liquidus_k, stages = rng.uniform(-0.03, 0.03), _programme(rng, point)
    pen = Pen(rng.uniform(1, 5) * (-1 if stages[0] == "melt" else 1))
    for stage in stages:
        rate, duration_s = spread(rng, 0.1, 2) / 60, spread(rng, 1800, 6 * 3600)
        if stage == "melt":
            shape = melt()
            pen.ramp(liquidus_k + shape(np.array([0.0]))[0], rate)
            pen.plateau("melt", liquidus_k, duration_s, shape)
            pen.settle(rng.uniform(1, 4), spread(rng, 100, 900), rng.uniform(600, 3600))
        else:
            depth_k, tau_s, shape = _supercool_k(rng, point), spread(rng, 4, 25), freeze()
            pen.ramp(liquidus_k - depth_k, rate * (5 if depth_k > 2 else 1))
            rise = lambda x, s=shape, d=depth_k, r=duration_s / tau_s: s(x) - d * np.exp(-x * r)  # noqa: E731
            pen.plateau("freeze", liquidus_k, duration_s, rise)
            pen.settle(-rng.uniform(1, 4), spread(rng, 200, 900), rng.uniform(900, 3600))
    return pen.run(point)


def scheil(rng, point):
    """T = T(liquidus) - c (F^(k-1) - 1), in closed form."""
    c_k, power = spread(rng, 2e-5, 5e-4), rng.choice([0, 0, 0.1, 0.3]) - 1

    def depression(liquid):
        return -c_k * (np.maximum(liquid, 0.002) ** power - 1)

    return _drawn(rng, point, lambda: depression, lambda: lambda x: depression(1 - x))


def sketched(rng, point):
    """Straight lines and powers, as someone would draw a plateau without a theory."""

    def melt():
        rise_k, knee_k = spread(rng, 1e-4, 2e-3), rng.choice([0, 0.003, 0.01])
        return lambda x: -rise_k * (1 - x) - knee_k * np.exp(-40 * x)

    def freeze():
        fall_k, power, knee_k = (
            spread(rng, 5e-5, 6e-4),
            rng.choice([1, 2, 3]),
            rng.choice([0, 0.05]),
        )
        return lambda x: -fall_k * x**power - knee_k * x**30

    return _drawn(rng, point, melt, freeze)


def heat_balance(rng, point):
    """An ingot's enthalpy, driven by a lagging furnace and read by a lagging sensor."""
    liquidus_k, c_k = rng.uniform(-0.03, 0.03), spread(rng, 2e-5, 4e-4)
    latent_k, cell_s = rng.uniform(100, 250), spread(rng, 40, 120)
    furnace_s, sensor_s, step_s = spread(rng, 100, 600), spread(rng, 4, 20), 2.0
    stages = _programme(rng, point)
    y = furnace = sensor = -4.0 if stages[0] == "melt" else 3.0
    # Above the solid at the pure metal's melting point, in kelvin of its heat capacity.
    heat = y + latent_k * (c_k / -y if y < 0 else 1)
    log, truths = [], []
    for stage in stages:
        melting, start_s, end_s = stage == "melt", None, None
        depth_k = min(_supercool_k(rng, point), 3.0)
        target = rng.uniform(1, 4) if melting else -depth_k - rng.uniform(0.7, 2)
        nucleated, rest_s = melting, rng.uniform(1500, 3000)
        while end_s is None or len(log) * step_s < end_s + rest_s:
            furnace += (target - furnace) * step_s / furnace_s
            heat += (furnace - y) * step_s / cell_s
            y, liquid = heat - latent_k, 1.0
            nucleated = nucleated or y < -depth_k
            if nucleated and y < -c_k:
                y = (heat - math.sqrt(heat * heat + 4 * latent_k * c_k)) / 2
                liquid = -c_k / y
            sensor += (y - sensor) * (1 - math.exp(-step_s / sensor_s))
            log.append(sensor)
            if start_s is None and (liquid > 0.01 if melting else nucleated):
                start_s = len(log) * step_s
            if end_s is None and (liquid == 1 if melting else liquid < 0.01):
                end_s = len(log) * step_s
        kind = "triple" if point in ("Ar", "Hg") else stage
        truths.append(Truth(kind, start_s, end_s, liquidus_k))
    return Run(point, np.arange(len(log)) * step_s, np.array(log) + c_k + liquidus_k, truths)


def inserted(rng, point):
    """A thermometer put into a triple-point cell from the room, and taken out again."""
    level_k, room_k, tau_s = rng.uniform(-0.03, 0.03), 22 - POINTS_C[point], spread(rng, 5, 40)
    pen = Pen(room_k).hold(300).settle(level_k, tau_s, 5 * tau_s)
    left_k, duration_s = pen.y[-1] - level_k, spread(rng, 1800, 6 * 3600)
    pen.plateau("triple", level_k, duration_s, lambda x: left_k * np.exp(-x * duration_s / tau_s))
    return pen.settle(room_k, 60, 1800).run(point)


def decoy(rng, point, which):
    """A furnace with no metal in it, doing something near the point."""
    side, tau_s = rng.choice([-1, 1]), spread(rng, 100, 1200)
    level_k, rate = rng.uniform(-0.05, 0.05), spread(rng, 0.05, 2) / 60
    pen, long_s = Pen(side * rng.uniform(2, 10)), spread(rng, 3600, 5 * 3600) + 8 * tau_s
    if which == "settles":
        pen.settle(level_k, tau_s, long_s)
    elif which == "holds":
        pen = Pen(level_k).hold(long_s)
    elif which == "two steps":
        pen.settle(side * rng.uniform(0.5, 3), tau_s, 6 * tau_s).settle(level_k, tau_s, long_s)
    elif which == "two lags":
        gap_k, fast_s = pen.y[-1] - level_k, tau_s / rng.uniform(2, 10)
        lags = lambda t: tau_s * np.exp(-t / tau_s) - fast_s * np.exp(-t / fast_s)  # noqa: E731
        pen.draw(long_s, lambda t: level_k + gap_k * lags(t) / (tau_s - fast_s))
    elif which == "overshoots":
        gap_k, damping = pen.y[-1] - level_k, rng.uniform(0.15, 0.9)
        turn = math.sqrt(1 - damping**2)
        swing = lambda x: np.cos(turn * x) + damping / turn * np.sin(turn * x)  # noqa: E731
        pen.draw(
            long_s, lambda t: level_k + gap_k * np.exp(-damping * t / tau_s) * swing(t / tau_s)
        )
    elif which == "oscillates":
        swing_k, period_s = spread(rng, 0.005, 0.3), spread(rng, 120, 2400)
        pen.ramp(level_k, rate).draw(
            long_s, lambda t: level_k - side * swing_k * np.sin(2 * np.pi * t / period_s)
        )
    elif which == "passes":
        pen.ramp(-pen.y[-1], rate / 3)
    elif which == "holds beside":
        pen.ramp(side * rng.uniform(0.15, 1), rate).hold(long_s).ramp(-side * 3, rate)
    elif which == "ramps and holds":
        pen.ramp(level_k, rate).hold(long_s)
        return (pen.ramp(-3, rate) if rng.random() < 0.5 else pen).run(point)
    elif which == "is entered":
        pen = Pen(22 - POINTS_C[point]).hold(300).settle(level_k, spread(rng, 5, 60), long_s)
    elif which == "is poked":
        pen.settle(level_k, tau_s, long_s).settle(-5, 20, 120).settle(level_k, 20, 3600)
    if rng.random() < 0.6:
        pen.settle(rng.choice([-1, 1]) * 4, tau_s, 3000)
    return pen.run(point)


DECOYS = (
    "settles", "holds", "two steps", "two lags", "overshoots", "oscillates", "passes",
    "holds beside", "ramps and holds", "is entered", "is poked",
)  # fmt: skip


def observe(rng, run, *, noise_k=40e-6, pace_s=None, rough=True):
    """Sample a run with noise. A rough log also has cold-rod dips, gaps and spikes."""
    pace_s = pace_s or rng.choice([4.0, 10.0, 20.0, 30.0])
    t = np.arange(rng.uniform(0, pace_s), run.t[-1], pace_s)
    y = np.interp(t, run.t, run.y) + rng.normal(0, noise_k, len(t))
    keep = np.ones(len(t), bool)
    for truth in run.truths if rough else []:
        span_s = truth.end_s - truth.start_s
        if rng.random() < 0.35:
            since_s = np.maximum(t - truth.start_s - rng.uniform(0.15, 0.5) * span_s, 0)
            tau_s, rod_s = spread(rng, 8, 25), rng.uniform(30, 120)
            dip = (1 - np.exp(-np.minimum(since_s, rod_s) / tau_s)) * np.exp(
                -np.maximum(since_s - rod_s, 0) / tau_s
            )
            y -= spread(rng, 0.01, 10) * dip
        if rng.random() < 0.35:
            gap_s = truth.start_s + rng.uniform(0.15, 0.7) * span_s
            keep &= (t < gap_s) | (t > gap_s + rng.uniform(0.02, 0.15) * span_s)
    if rough and rng.random() < 0.4:
        where = rng.integers(len(t), size=len(t) // 200 + 1)
        y[where] += rng.choice([-1, 1], len(where)) * np.exp(rng.uniform(-7, 1, len(where)))
    return run._replace(t=t[keep], y=y[keep])


def seeded_run(seed):
    """The run of this number: the points and the families take turns."""
    rng = np.random.default_rng(seed)
    point = list(POINTS_C)[seed % len(POINTS_C)]
    family = [scheil, sketched, heat_balance][seed % 3]
    if point == "TPW" or (point in ("Ar", "Hg") and seed % 2):
        family = inserted
    return family(rng, point), rng


def seeded_decoy(seed):
    rng = np.random.default_rng(seed)
    return decoy(rng, (*METALS, "Ga")[seed % 8], DECOYS[seed % len(DECOYS)]), rng


def worn(rng, point):
    """A cell as an old furnace runs it: a rounded run-off, a creeping recovery, a tanh tail."""
    liquidus_k, c_k = rng.uniform(-0.04, 0.04), spread(rng, 3e-5, 3e-4)
    stages, tau_s = _programme(rng, point), spread(rng, 300, 1500)
    pen = Pen(-rng.uniform(3, 20) if stages[0] == "melt" else rng.uniform(2, 6))
    for stage in stages:
        duration_s, start_k = spread(rng, 3600, 12 * 3600), pen.y[-1]
        if stage == "melt":
            furnace_k, tail = rng.uniform(0.5, 3), rng.uniform(0.005, 0.02)
            stop_k = liquidus_k - 49 * c_k
            pen.settle(
                furnace_k, tau_s, tau_s * math.log((furnace_k - start_k) / (furnace_k - stop_k)) - 2
            )

            def shape(x, tail=tail):
                return c_k * (1 - 1 / (0.02 + 0.98 * x)) + 0.05 * np.exp((x - 1) / tail)

            pen.plateau("melt", liquidus_k, duration_s, shape).settle(furnace_k, tau_s, 4 * tau_s)
        else:
            depth_k, rise_s = _supercool_k(rng, point), spread(rng, 5, 30)
            furnace_k = -depth_k - rng.uniform(0.2, 2)
            stop_k = liquidus_k - depth_k
            pen.settle(
                furnace_k, tau_s, tau_s * math.log((start_k - furnace_k) / (stop_k - furnace_k))
            )

            def shape(x, depth_k=liquidus_k - pen.y[-1], rises=duration_s / rise_s):
                recovery = depth_k * (1 - np.tanh(x * rises)) + 3e-4 * np.exp(-x * rises / 5)
                return c_k * np.log(1 - 0.999 * x) - recovery - 0.2 * x**60

            pen.plateau("freeze", liquidus_k, duration_s, shape).settle(-4, tau_s, 3 * tau_s)
    return pen.run(point)


def seeded_worn(seed):
    rng = np.random.default_rng(seed)
    return worn(rng, (*METALS, "Ga", "Hg", "Ar")[seed % 10]), rng


def seeded_controller(seed):
    """An empty furnace under PI control, with its wander, taken to the point and then away."""
    rng = np.random.default_rng(seed)
    tau_s, gain, reset = spread(rng, 600, 4000), spread(rng, 2, 10), spread(rng, 0.15, 1.5)
    y = demand = start_k = rng.choice([-1, 1]) * rng.uniform(2, 15)
    level_k, rate, after_k = rng.uniform(-0.06, 0.06), spread(rng, 0.2, 5) / 60, rng.choice([-3, 3])
    heater, integral, wander, log = start_k, start_k, 0.0, []
    for step, kick in enumerate(rng.normal(0, spread(rng, 1e-5, 3e-4), 4000)):
        demand += np.clip((level_k if step < 3400 else after_k) - demand, -5 * rate, 5 * rate)
        integral += gain * (demand - y) * 5 / (reset * tau_s)
        heater += (integral + gain * (demand - y) - heater) * 5 / 60
        y += (heater - y) * 5 / tau_s
        wander += kick - wander / 100
        log.append(y + wander)
    return Run(METALS[seed % 7], np.arange(4000) * 5.0, np.array(log), []), rng
