"""Days in a laboratory, from the physics alone, and how `daq.plateaus` does on them.

    python -m tests.monitors.plateau.days FIRST_SEED RUNS [uncalibrated]

The thermometer follows its surroundings with a fast lag and a slow one for its stem. A plateau is
T = liquidus - fall * (F^(k - 1) - 1), from CCT/08-19, section 2.3.
"""

import sys
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

import daq

STEP_S = 2.0
MINUTE, HOUR = 60.0, 3600.0
ROOM_C = 22.0
ASSIGNED_C = {
    "TPW": 0.01,
    "Hg": -38.8344,
    "Ga": 29.7646,
    "In": 156.5985,
    "Sn": 231.928,
    "Zn": 419.527,
    "Al": 660.323,
    "Ag": 961.78,
}
SUPERCOOL_K = {
    "Hg": (0.1, 1),
    "In": (0.2, 1),
    "Sn": (2, 10),
    "Zn": (0.03, 0.3),
    "Al": (0.4, 1.5),
    "Ag": (0.2, 0.6),
}
FALL_MK = {
    "Hg": (0.01, 0.1),
    "Ga": (0.005, 0.05),
    "In": (0.03, 0.4),
    "Sn": (0.05, 0.5),
    "Zn": (0.05, 0.5),
    "Al": (0.2, 1.5),
    "Ag": (0.5, 2),
}
# Wr and its slope per kelvin: CCT/08-19, appendix B.
RATIOS = {
    "Hg": (0.84414211, 0.0040368),
    "TPW": (1, 0.00398853),
    "Ga": (1.11813889, 0.00395241),
    "In": (1.60980185, 0.00380102),
    "Sn": (1.89279768, 0.00371272),
    "Zn": (2.5689173, 0.00349537),
    "Al": (3.3760086, 0.00320497),
    "Ag": (4.28642053, 0.00284086),
}
METALS = ["In", "Sn", "Zn", "Al", "Ag"]
DOUBTS = {"ambiguous", "unsettled", "liquidus-unknown"}


@dataclass(frozen=True)
class Stay:
    """A time that the thermometer spent in the cell, on a plateau."""

    start_s: float
    end_s: float
    kind: str
    due: bool


class Day:
    """The surroundings of one thermometer, built piece by piece."""

    def __init__(self, rng, points):
        self.rng, self.point = rng, str(rng.choice(points))
        self.true_c = ASSIGNED_C[self.point] + rng.normal(0, 1e-4 if self.point == "TPW" else 1e-3)
        self.fall_k = 1e-3 * self.some(*FALL_MK.get(self.point, (1, 1)))
        self.power = rng.choice([0, 0, 0.1, 0.3]) - 1
        self.pieces, self.stays = [], []

    def some(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def either(self, low, high):
        return self.rng.choice([-1, 1]) * self.some(low, high)

    def add(self, t_c, kind=None, due=True):
        start_s = STEP_S * sum(map(len, self.pieces))
        self.pieces.append(t_c)
        if kind:
            self.stays.append(Stay(start_s, start_s + STEP_S * len(t_c), kind, due))

    def hold(self, t_c, duration_s, swing_k=0.0):
        s = seconds(duration_s)
        self.add(t_c + swing_k * np.sin(2 * np.pi * s / self.some(200, 1500) + self.some(1, 7)))

    def air(self):
        self.hold(self.pieces[-1][-1] + 0.1 * (ROOM_C - self.pieces[-1][-1]), self.some(6, 30))

    def glide(self, to_c, tau_s, duration_s=None, until_c=None):
        from_c = self.pieces[-1][-1]
        duration_s = duration_s or tau_s * np.log((from_c - to_c) / (until_c - to_c))
        self.add(to_c + (from_c - to_c) * np.exp(-seconds(duration_s) / tau_s))

    def liquid_c(self, fraction):
        return self.true_c - self.fall_k * (fraction**self.power - 1)

    def water(self, duration_s, due=True):
        self.add(np.full(len(seconds(duration_s)), self.true_c), "triple", due)

    def melt(self):
        """From a solid ingot to a molten one; the last solid lets the furnace's heat through."""
        above_k, tau_s = self.some(0.5, 3), self.some(400, 1200)
        self.hold(self.true_c - self.some(1, 4), 15 * MINUTE)
        self.glide(self.true_c + above_k, tau_s, until_c=self.liquid_c(0.02))
        s = seconds(self.some(2, 8) * HOUR)
        run_off = self.some(0.003, 0.03) * np.exp((s / s[-1] - 1) / self.some(0.002, 0.012))
        self.add(self.liquid_c(0.02 + 0.98 * s / s[-1]) + run_off, "melt")
        self.glide(self.true_c + above_k, tau_s, self.some(40, 80) * MINUTE)

    def nucleate(self):
        depth_k = self.some(*SUPERCOOL_K[self.point])
        self.glide(
            self.true_c - depth_k - self.some(0.5, 2),
            self.some(400, 1200),
            until_c=self.true_c - depth_k,
        )
        return depth_k

    def freeze(self, depth_k=0.0, since=0.0, until=0.99, duration_s=None, due=True):
        s = seconds(duration_s or self.some(3, 10) * HOUR)
        t_c = self.liquid_c(1 - since - (until - since) * s / s[-1])
        self.add(t_c - depth_k * np.exp(-s / self.some(10, 60)), "freeze", due)

    def cool(self):
        self.glide(self.true_c - self.some(0.5, 2), self.some(400, 1200), 30 * MINUTE)

    def leave(self):
        self.hold(ROOM_C, 5 * MINUTE)

    def log(self, wander):
        """About 300 to 1000 readings, as columns."""
        around = np.concatenate(self.pieces)
        fast = lag(around, self.some(6, 25))
        stem = self.some(1e-4, 3e-3)
        t_c = (1 - stem) * fast + stem * lag(fast, self.some(30, 90))
        every = max(3, round(len(t_c) / self.some(300, 1000)))
        t_c = t_c[self.rng.integers(every) :: every]
        noise_k, tau_s = self.some(15e-6, 80e-6), self.some(5, 40) * MINUTE
        t_c = t_c + self.rng.normal(0, noise_k, len(t_c))
        if wander:
            keep = np.exp(-every * STEP_S / tau_s)
            kicks = self.rng.normal(0, noise_k * self.some(0.5, 3), len(t_c))
            kicks[1:] *= np.sqrt(1 - keep**2)
            t_c += lfilter([1], [1, -keep], kicks)
        return {"time": every * STEP_S * np.arange(len(t_c)), "t90_c": t_c}


def seconds(duration_s):
    return np.arange(0, duration_s, STEP_S)


def lag(t_c, tau_s):
    keep = np.exp(-STEP_S / tau_s)
    return t_c[0] + lfilter([1 - keep], [1, -keep], t_c - t_c[0])


def precooled(rng, level_c, swing_k):
    day = Day(rng, ["TPW"])
    day.leave()
    day.hold(level_c, day.some(10, 90) * MINUTE, swing_k)
    day.air()
    day.water(day.some(20, 90) * MINUTE)
    day.leave()
    return day


def water_after_ice(rng):
    return precooled(rng, rng.uniform(-0.002, 0.0005), rng.uniform(0, 1e-4))


def water_after_bath(rng):
    return precooled(rng, 0.01 - rng.uniform(0.001, 0.008), rng.uniform(0, 1e-3))


def water_left_early(rng):
    day = Day(rng, ["TPW"])
    day.leave()
    s = seconds(day.some(8, 25) * MINUTE)
    day.add(
        day.true_c + day.either(0.002, 0.03) * np.exp(-s / day.some(150, 500)), "triple", due=False
    )
    day.leave()
    return day


def water_in_turns(rng):
    """Each thermometer is pre-cooled off the bridge, and has the same true reading."""
    day = Day(rng, ["TPW"])
    for _ in range(3):
        day.hold(ROOM_C, day.some(3, 30) * MINUTE)
        day.water(day.some(20, 50) * MINUTE, due=False)
    day.leave()
    return day


def whole_freeze(rng):
    day = Day(rng, METALS)
    day.hold(day.true_c + day.some(1, 4), 20 * MINUTE)
    day.freeze(day.nucleate())
    day.cool()
    return day


def melt_and_freeze(rng):
    day = Day(rng, METALS)
    day.melt()
    day.freeze(day.nucleate())
    day.cool()
    return day


def gallium_melt(rng):
    day = Day(rng, ["Ga"])
    day.melt()
    return day


def parked_for_rods(rng):
    day = Day(rng, METALS)
    day.melt()
    day.nucleate()
    day.hold(day.true_c + day.some(0.5, 5), day.some(3, 8) * MINUTE)
    day.air()
    day.freeze(day.some(0.005, 0.05))
    day.cool()
    return day


def running_freeze(rng, since, until, duration_s):
    day = Day(rng, METALS)
    day.hold(day.true_c + day.either(0.5, 5), 20 * MINUTE, 0.005)
    day.air()
    day.freeze(since=since, until=until, duration_s=duration_s, due=False)
    return day


def inserted(rng):
    since = rng.uniform(0.05, 0.6)
    day = running_freeze(rng, since, since + rng.uniform(0.05, 0.25), rng.uniform(25, 90) * MINUTE)
    day.leave()
    return day


def tail(rng):
    since = rng.uniform(0.75, 0.96)
    day = running_freeze(rng, since, 0.99, (0.99 - since) * rng.uniform(4, 10) * HOUR)
    day.cool()
    return day


def freeze_in_turns(rng):
    """The first thermometer sees the recalescence; the others come preheated, after it."""
    day = Day(rng, METALS)
    day.hold(day.true_c + day.some(1, 4), 20 * MINUTE)
    day.freeze(day.nucleate(), 0, 0.15, HOUR, due=False)
    for since in (0.2, 0.4):
        day.hold(ROOM_C, 2 * MINUTE)
        day.hold(day.true_c + day.either(0.5, 5), day.some(8, 30) * MINUTE)
        day.freeze(0, since, since + 0.15, HOUR, due=False)
    day.leave()
    return day


def resting_bath(rng):
    """A bath rests near the point, before the melt or after it."""
    day = Day(rng, ["Hg", "Ga"])
    day.hold(day.true_c - 2, 10 * MINUTE)
    day.glide(day.true_c - day.some(0.02, 0.45), day.some(200, 500), 90 * MINUTE)
    day.hold(day.pieces[-1][-1], day.some(0.5, 2) * HOUR, day.some(2e-5, 2e-3))
    day.melt()
    day.glide(day.true_c + day.some(0.02, 0.45), day.some(200, 500), 90 * MINUTE)
    day.hold(day.pieces[-1][-1], day.some(0.5, 2) * HOUR, day.some(2e-5, 2e-3))
    if day.point == "Hg":
        day.freeze(day.nucleate())
        day.cool()
    return day


def empty_furnace(rng):
    """It glides or rings to a set-point near the fixed point, and later goes on or back."""
    day = Day(rng, [*METALS, "Ga", "Hg"])
    set_c, from_k = day.true_c + day.either(0.005, 0.4), day.either(2, 5)
    s = seconds(day.some(2, 6) * HOUR)
    ringing = np.cos(s / day.some(200, 900)) if rng.random() < 0.5 else 1
    swing = day.some(2e-4, 1e-2) * np.sin(s / day.some(50, 400))
    day.add(set_c + from_k * np.exp(-s / day.some(200, 800)) * ringing + swing)
    day.glide(set_c + day.either(2, 5), day.some(400, 1200), 30 * MINUTE)
    return day


FAMILIES = [
    water_after_ice,
    water_after_bath,
    water_left_early,
    water_in_turns,
    whole_freeze,
    melt_and_freeze,
    gallium_melt,
    parked_for_rods,
    inserted,
    tail,
    freeze_in_turns,
    resting_bath,
    empty_furnace,
]


def make(seed):
    """A day and its log. Odd seeds wander."""
    day = FAMILIES[seed // 2 % len(FAMILIES)](np.random.default_rng(seed))
    return day, day.log(wander=seed % 2)


def plateaus(day, log, calibrated=True, **options):
    """The results, each with its error. Uncalibrated, R(TPW) is 25.4 Ω where 25.5 Ω is stated."""
    wr, per_k = RATIOS[day.point]
    if not calibrated:
        r_ohm = 25.4 * (wr + per_k * (log["t90_c"] - day.true_c))
        log, options = {"time": log["time"], "r_ohm": r_ohm}, options | {"nominal_ohm": 25.5}
    for result in daq.plateaus(log, day.point, **options):
        error_k = (
            result["t90_c"] - day.true_c if calibrated else (result["r_ohm"] / 25.4 - wr) / per_k
        )
        yield result | {"error_mk": 1000 * error_k}


@dataclass
class Tally:
    """Of the results that no flag puts in doubt. The lists hold seeds."""

    covered: tuple = field(default_factory=lambda: ([], []))  # with white noise, and with wander
    wrong: list = field(default_factory=list)  # by more than 3 U
    due: list = field(default_factory=list)
    missed: list = field(default_factory=list)


def tally(seeds, calibrated=True):
    total = Tally()
    for seed in seeds:
        day, log = make(seed)
        sure = [r for r in plateaus(day, log, calibrated) if not DOUBTS & {*r["flags"].split(",")}]
        total.covered[seed % 2].extend(abs(r["error_mk"]) <= r["expanded_mk"] for r in sure)
        total.wrong += [seed for r in sure if abs(r["error_mk"]) > 3 * r["expanded_mk"]]
        for stay in (stay for stay in day.stays if stay.due):
            total.due.append(seed)
            if not any(stay.start_s < (r["start"] + r["end"]) / 2 < stay.end_s for r in sure):
                total.missed.append(seed)
    return total


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:3])
    total = tally(range(first, first + count), calibrated=len(sys.argv) < 4)
    for noise, covered in zip(("white", "wander"), total.covered, strict=True):
        print(f"{noise}: U covers {100 * np.mean(covered):.1f} % of {len(covered)}")
    print(f"wrong by more than 3 U: {total.wrong}")
    print(f"missed {len(total.missed)} of {len(total.due)}:")
    print(*(f"  {s} {FAMILIES[s // 2 % len(FAMILIES)].__name__}" for s in total.missed), sep="\n")
