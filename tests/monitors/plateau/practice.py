"""Days in a laboratory, with a known answer: a thermometer goes from place to place.

`python -m tests.monitors.plateau.practice FIRST_SEED COUNT` scores the detector and the visits.
"""

import math
import sys
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from daq.errors import InputError
from daq.monitors.plateau import evaluate, evaluate_visit
from tests.monitors.plateau.curves import EPOCH_S, POINTS_C, Pen, Run, cell, spread
from tests.monitors.plateau.trial import seconds

WARNINGS = {"ambiguous", "unsettled", "liquidus-unknown"}


class Day(NamedTuple):
    run: Run  # what the thermometer felt
    true_k: float  # what it would read at the liquidus, or in the water cell
    visit: tuple | None = None  # from, to and kind, as someone would declare them
    monitor: Run | None = None  # another thermometer, which stayed in the cell


class Thermometer(Pen):
    """It lags behind each place that it is put in. Places are functions of time."""

    def __init__(self, rng, point, y_k=None):
        self.rng, self.point, self.room_k = rng, point, 22 - POINTS_C[point]
        self.tau_s = spread(rng, 8, 40)
        super().__init__(self.room_k if y_k is None else y_k)
        self.hold(600)

    def stay(self, place, duration_s, stem_k=0.0, stem_s=100.0):
        """The stem takes longer than the sensor."""
        now_s = self.now_s
        lag_k = self.y[-1] - place(np.array([now_s]))[0] - stem_k

        def felt(t):
            return place(now_s + t) + lag_k * np.exp(-t / self.tau_s) + stem_k * np.exp(-t / stem_s)

        return self.draw(duration_s, felt)

    def carry(self):
        return self.settle(self.room_k, spread(self.rng, 200, 900), self.rng.uniform(4, 20))

    def put_away(self):
        return self.settle(self.room_k, spread(self.rng, 80, 300), 1500).run(self.point)


def bath(rng, level_k, swing_k):
    periods_s, phases = rng.uniform(200, 1500, 2), rng.uniform(0, 7, 2)
    return lambda t: level_k + swing_k * np.sin(2 * np.pi * t[:, None] / periods_s + phases).mean(1)


def metal(rng, true_k, kind, start_s, duration_s):
    """A cell that is driven through its plateau, by a furnace that ends a few kelvin beyond."""
    c_k, power = spread(rng, 2e-5, 3e-4), rng.uniform(-1, -0.6)
    rate, beyond_k, lag_s = spread(rng, 0.05, 0.5) / 60, rng.uniform(1, 4), spread(rng, 150, 700)
    dip_k, rise_s = spread(rng, 0.04, 1.2), spread(rng, 5, 30)

    def place(t):
        since_s, way = t - start_s, 1 if kind == "melt" else -1
        x = np.clip(since_s / duration_s, 0, 1)
        y_k = c_k * (1 - np.maximum(x if way > 0 else 1 - x, 0.003) ** power)
        y_k += way * np.clip(rate * since_s, -beyond_k, 0)
        y_k -= way * beyond_k * np.expm1(-np.maximum(since_s - duration_s, 0) / lag_s)
        return true_k + y_k - (way < 0) * dip_k * np.exp(-np.maximum(since_s, 0) / rise_s)

    return place


def _metal_point(rng):
    return str(rng.choice(["In", "Sn", "Zn", "Al"]))


def _with_margins(rng, from_s, to_s, kind):
    return from_s - rng.uniform(0, 600), to_s + rng.uniform(0, 600), kind


def precooled(rng):
    """Ice or the cell's maintenance bath, then the water cell, and perhaps the bath again."""
    true_k = rng.normal(0, rng.choice([0.0003, 0.005]))
    below_k = rng.choice([rng.normal(0.01, 0.0005), rng.uniform(0.002, 0.008)])
    cold = bath(rng, true_k - below_k, rng.choice([0, spread(rng, 1e-4, 6e-4)]))
    sprt = Thermometer(rng, "TPW").stay(cold, spread(rng, 900, 7200)).carry()
    sprt.stay(bath(rng, true_k, 0), spread(rng, 1200, 7200), rng.uniform(0, 5e-4), 100)
    if rng.random() < 0.25:
        sprt.carry().stay(cold, spread(rng, 900, 3600))
    return Day(sprt.put_away(), true_k, (0, math.inf, None))


def unsettled(rng):
    """The thermometer is taken out of the water cell while its stem is still cooling."""
    true_k, stem_s = rng.normal(0, 0.001), spread(rng, 200, 1500)
    sprt = Thermometer(rng, "TPW")
    stay_s = max(stem_s * rng.uniform(1, 5), 900)
    sprt.stay(bath(rng, true_k, 0), stay_s, spread(rng, 5e-4, 5e-3), stem_s)
    return Day(sprt.put_away(), true_k, (0, math.inf, None))


def _inserted(rng, kind, duration_s, in_s, stay_s):
    true_k, point = rng.normal(0, 0.003), _metal_point(rng)
    place = metal(rng, true_k, kind, 7200, duration_s)
    preheating = bath(rng, rng.choice([-1, 1]) * rng.uniform(1, 10), spread(rng, 0.003, 0.05))
    sprt = Thermometer(rng, point).hold(in_s + 7200 - 2400).stay(preheating, 1800).carry()
    run = sprt.stay(place, stay_s).put_away()
    other = Thermometer(rng, point, place(np.zeros(1))[0]).stay(place, duration_s + 9000)
    visit = _with_margins(rng, 7200 + in_s, 7200 + in_s + stay_s, kind)
    return Day(run, true_k, visit, other.run(point))


def turn(rng):
    """A preheated thermometer has its turn in a running plateau, which another one follows."""
    duration_s = spread(rng, 4, 14) * 3600
    kind, in_s = str(rng.choice(["freeze", "freeze", "melt"])), rng.uniform(0.1, 0.7) * duration_s
    return _inserted(rng, kind, duration_s, in_s, rng.uniform(1200, 3000))


def tail(rng):
    """The thermometer goes in for a plateau's last minutes, and stays. Nothing monitors it."""
    duration_s, left_s = spread(rng, 2, 10) * 3600, spread(rng, 300, 3600)
    kind = str(rng.choice(["freeze", "melt"]))
    day = _inserted(rng, kind, duration_s, duration_s - left_s, left_s + 1800)
    return day._replace(monitor=None)


def parked(rng):
    """After nucleation the thermometer waits in a hotter well, while cold rods are used."""
    true_k, duration_s = rng.normal(0, 0.003), spread(rng, 3, 12) * 3600
    place = metal(rng, true_k, "freeze", 7200, duration_s)
    sprt = Thermometer(rng, _metal_point(rng), place(np.zeros(1))[0])
    sprt.stay(place, 6600 + rng.uniform(20, 400)).carry()
    sprt.stay(bath(rng, rng.uniform(1, 5), 0.01), rng.uniform(180, 700)).carry()
    run = sprt.stay(place, duration_s * rng.choice([0.5, 1]) + 1800).put_away()
    return Day(run, true_k, (0, math.inf, "freeze"))


def resting(rng):
    """Mercury melts, rests for hours in a steady bath just above its point, and freezes."""
    true_k, melt_s, freeze_s = rng.normal(0, 0.002), *(spread(rng, 2, 8) * 3600 for _ in "ab")
    melt = metal(rng, true_k, "melt", 6000, melt_s)
    sprt = Thermometer(rng, "Hg", melt(np.zeros(1))[0]).stay(melt, 7000 + melt_s)
    rest_k = true_k + spread(rng, 0.04, 1.5)
    sprt.settle(rest_k, spread(rng, 200, 900), spread(rng, 2, 5) * 3600)
    freeze = metal(rng, true_k, "freeze", sprt.now_s + 9000, freeze_s)
    sprt.settle(freeze(np.zeros(1))[0], 300, 2400).stay(freeze, 9000 + freeze_s)
    return Day(sprt.run("Hg"), true_k, (0, math.inf, str(rng.choice(["melt", "freeze"]))))


def night(rng):
    """A whole melt or freeze, with nobody there."""
    true_k, duration_s = rng.normal(0, 0.003), spread(rng, 1.5, 12) * 3600
    kind = str(rng.choice(["freeze", "melt"]))
    place = metal(rng, true_k, kind, 6000, duration_s)
    sprt = Thermometer(rng, _metal_point(rng), place(np.zeros(1))[0])
    return Day(sprt.stay(place, 8400 + duration_s).run(sprt.point), true_k, (0, math.inf, None))


def first_turn(rng):
    """The thermometer sees a freeze begin, bears a cold rod, and soon makes way for the next."""
    true_k, duration_s = rng.normal(0, 0.003), spread(rng, 3, 14) * 3600
    place = metal(rng, true_k, "freeze", 6000, duration_s)
    sprt = Thermometer(rng, _metal_point(rng), place(np.zeros(1))[0])
    sprt.stay(place, 5400 + rng.uniform(60, 900))
    sprt.stay(bath(rng, -spread(rng, 0.05, 5), 0), rng.uniform(30, 120))
    run = sprt.stay(place, spread(rng, 1800, 7200)).put_away()
    return Day(run, true_k, (0, math.inf, "freeze"))


def gallium(rng):
    """The thermometer goes from the room into a gallium cell that has begun to melt, and stays."""
    true_k, duration_s = rng.normal(0, 0.001), spread(rng, 4, 20) * 3600
    begun_s = rng.uniform(0.02, 0.4) * duration_s
    place = metal(rng, true_k, "melt", 600 - begun_s, duration_s)
    sprt = Thermometer(rng, "Ga").stay(place, duration_s - begun_s + 2400, -rng.uniform(0, 1e-3))
    return Day(sprt.run("Ga"), true_k, (0, math.inf, "melt"))


def rounds(rng):
    """Water, a hot furnace, and water again, with the cell's bath before each."""
    true_k = rng.normal(0, 0.001)
    cold, sprt = bath(rng, true_k - rng.uniform(0.001, 0.006), 2e-4), Thermometer(rng, "TPW")
    for _ in "ab":
        sprt.stay(cold, spread(rng, 600, 1800)).carry()
        sprt.stay(bath(rng, true_k, 0), spread(rng, 900, 2400)).carry()
        sprt.stay(bath(rng, 420, 0.05), spread(rng, 600, 3600)).settle(sprt.room_k, 150, 900)
    return Day(sprt.put_away(), true_k, (0, math.inf, None))


def annealed(rng):
    """An annealing furnace cools through the point and holds. Then comes a running freeze."""
    true_k, point, duration_s = rng.normal(0, 0.003), _metal_point(rng), spread(rng, 6, 14) * 3600
    sprt = Thermometer(rng, point, rng.uniform(15, 60))
    sprt.ramp(-rng.uniform(2, 12), rng.uniform(50, 150) / 3600).hold(rng.uniform(1500, 4000))
    place = metal(
        rng, true_k, "freeze", sprt.now_s - rng.uniform(0.2, 0.8) * duration_s, duration_s
    )
    in_s = sprt.carry().now_s
    run = sprt.stay(place, spread(rng, 1500, 15000)).put_away()
    return Day(run, true_k, _with_margins(rng, in_s, math.inf, "freeze"))


def remelted(rng):
    """Half way through a freeze the furnace is turned up, and the metal melts again."""
    true_k, duration_s = rng.normal(0, 0.003), spread(rng, 4, 12) * 3600
    place, frozen_s = (
        metal(rng, true_k, "freeze", 6000, duration_s),
        duration_s * rng.uniform(0.2, 0.6),
    )
    sprt = Thermometer(rng, _metal_point(rng), place(np.zeros(1))[0]).stay(place, 5400 + frozen_s)
    turned_s, quicker = sprt.now_s, rng.uniform(1, 4)
    back_s = (frozen_s - 400) / quicker
    sprt.stay(lambda t: place(turned_s - quicker * (t - turned_s)), back_s)
    return Day(sprt.settle(3, 400, 2400).run(sprt.point), true_k, (0, math.inf, "freeze"))


def cold_bath(rng):
    """The thermometer waits in a steady bath near the mercury point, then joins a running melt."""
    true_k, duration_s = rng.normal(0, 0.002), spread(rng, 3, 10) * 3600
    waiting = bath(rng, rng.choice([-1, 1]) * spread(rng, 0.02, 2), spread(rng, 3e-4, 3e-3))
    sprt = Thermometer(rng, "Hg").stay(waiting, spread(rng, 1200, 7200)).carry()
    left_s = rng.uniform(0.3, 0.9) * duration_s
    place = metal(rng, true_k, "melt", sprt.now_s + left_s - duration_s, duration_s)
    run = sprt.stay(place, rng.choice([left_s + 1800, left_s / 2])).put_away()
    return Day(run, true_k, (0, math.inf, "melt"))


def two_baths(rng):
    """Ice, then the maintenance bath, then the water cell, where it is left for hours."""
    true_k = rng.normal(0, 0.002)
    sprt = Thermometer(rng, "TPW").stay(bath(rng, true_k - 0.01, 1e-4), spread(rng, 600, 3600))
    kept = bath(rng, true_k - rng.uniform(0.001, 0.005), rng.uniform(0, 5e-4))
    sprt.carry().stay(kept, spread(rng, 600, 3600)).carry()
    sprt.stay(bath(rng, true_k, 0), spread(rng, 1, 10) * 3600, rng.uniform(0, 3e-4), 200)
    return Day(sprt.run("TPW"), true_k, (0, math.inf, None))


FAMILIES = (
    precooled, unsettled, turn, tail, parked, resting, night, first_turn, gallium, rounds,
    annealed, remelted, cold_bath, two_baths,
)  # fmt: skip
# How many results the detector owes, without a visit.
WHOLE = {
    precooled: 1, parked: 1, resting: 2, night: 1, first_turn: 1, rounds: 2, remelted: 1,
    two_baths: 1,
}  # fmt: skip


def observe(rng, run, correlated):
    """White noise at a quick or a slow scan, and perhaps wander of up to three times as much."""
    pace_s, noise_k = rng.choice([10.0, 30.0, 60.0, 120.0]), spread(rng, 2e-5, 8e-5)
    t = np.arange(rng.uniform(0, pace_s), run.t[-1], pace_s)
    y = np.interp(t, run.t, run.y) + rng.normal(0, noise_k, len(t))
    size_k, kept = noise_k * spread(rng, 0.5, 3), math.exp(-pace_s / spread(rng, 300, 2400))
    wander = rng.normal()
    for i, kick in enumerate(rng.normal(0, math.sqrt(1 - kept**2), len(t) * correlated)):
        wander = kept * wander + kick
        y[i] += size_k * wander
    return run._replace(t=t, y=y).readings()


def results_of(seed, correlated):
    """The family, the truth, the detected results, and the visit's result if it has one."""
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    day = family(rng)
    readings, here = observe(rng, day.run, correlated), cell(day.run.point)
    from_s, to_s, kind = day.visit
    monitored, visited = None, []
    if day.monitor:
        others = observe(rng, day.monitor, correlated)
        spanning = [r for r in evaluate(others, "cell", here) if seconds(r["end"]) > from_s]
        monitored = (spanning[0], others) if spanning else None
    with suppress(InputError):
        during = [r for r in readings if from_s <= r.time_s - EPOCH_S < to_s]
        visited = [evaluate_visit(during, "cell", here, kind=kind, monitored=monitored)]
    return family, day.true_k, evaluate(readings, "cell", here), visited


class Tally(NamedTuple):
    counts: Counter
    wrong: list  # results without a warning that are off by more than three times their U
    missed: list

    def coverage(self, route):
        return self.counts[route, "covered"] / self.counts[route, "plain"]


def tally(seeds, correlated):
    total = Tally(Counter(), [], [])
    for seed in seeds:
        family, true_k, *both = results_of(seed, correlated)
        for route, results in zip(("detected", "visited"), both, strict=True):
            sure = [result for result in results if "ambiguous" not in result["flags"]]
            owed = WHOLE.get(family, 0) if route == "detected" else int(family is not tail)
            total.counts[route, "owed"] += owed
            if len(sure) < owed:
                total.missed.append((seed, family.__name__, route))
            for result in results:
                if WARNINGS & set(result["flags"].split(",")):
                    total.counts[route, "warned"] += 1
                    continue
                times_u = abs(result["offset_mk"] - 1000 * true_k) / result["expanded_mk"]
                for key in route, family.__name__:
                    total.counts.update({(key, "plain"): 1, (key, "covered"): int(times_u <= 1)})
                if times_u > 3:
                    total.wrong.append((seed, family.__name__, route, round(times_u, 1)))
    return total


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for correlated, start in (False, first), (True, first + count):
        total = tally(range(start, start + count), correlated)
        print(f"{'correlated' if correlated else 'white'} noise")
        for key in "detected", "visited", *(family.__name__ for family in FAMILIES):
            if plain := total.counts[key, "plain"]:
                warned = total.counts[key, "warned"] or ""
                print(f"  {key}: {plain} plain, {100 * total.coverage(key):.1f} % covered", warned)
        print(f"  wrong: {total.wrong}\n  missed: {total.missed}")
