"""Seeded runs of laboratory practice: is a point's U honest?

No threshold was set on these runs. Each has two set-points and three units, and each stated
type B term is drawn as an error of that size.
"""

import numpy as np
import pytest
from scipy import signal, stats

from daq.monitors.bath import BathMonitor
from daq.records import Reading
from daq.settings.bath import Bath
from tests.monitors.bath.night import T0, Unit, points, replay

STEP_S = 2.0
UNITS = {"a": Unit(), "b": Unit(99.96, 3.9072e-3), "c": Unit(1000.4, 3.9101e-3)}
# The time for one channel, how long a set-point is held, and the slowest unit's time constant.
FAMILIES = {
    "white": (8, 3600, 15),
    "bath wanders": (8, 3600, 15),
    "sensors wander": (8, 3600, 15),
    "lagging units": (8, 4800, 420),
    "slow scan": (70, 6000, 60),
    "everything": (30, 5400, 240),
}


def spread(rng, low, high):
    return float(stats.loguniform.rvs(low, high, random_state=rng))


def lagged(values, tau_s):
    keep = np.exp(-STEP_S / tau_s)
    return signal.lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def wander(rng, count):
    """Of unit variance, and correlated over 5 to 40 minutes."""
    keep = np.exp(-STEP_S / rng.uniform(300, 2400))
    shocks = rng.normal(size=count) * np.r_[1, np.full(count - 1, np.sqrt(1 - keep**2))]
    return signal.lfilter([1], [1, -keep], shocks)


def run(family, rng):
    """Each unit's results, with the true error of each in mK."""
    turn_s, dwell_s, slowest_s = FAMILIES[family]
    time_s = np.arange(0, 2 * dwell_s, STEP_S)
    first_c, step_k = rng.uniform(-30, 150), rng.choice([-1, 1]) * rng.uniform(5, 40)
    # The heater slews at 3 K a minute, and the liquid follows it.
    asked_c = first_c + step_k * sum(
        np.clip((time_s - at_s) / (20 * abs(step_k)), 0, 1) for at_s in (0, dwell_s)
    )
    bath_c = lagged(asked_c, rng.uniform(30, 120))
    bath_c += spread(rng, 0.05, 0.5) / 1000 * np.sin(time_s / rng.uniform(10, 50))
    if family in ("bath wanders", "everything"):
        bath_c += spread(rng, 0.5, 4) / 1000 * lagged(wander(rng, len(time_s)), 20)

    noise_mk, u_reference_mk, u_uniformity_mk = (spread(rng, 0.3, 2) for _ in range(3))
    u_immersion_mk = spread(rng, 0.1, 1)
    sensed_c = {}
    for channel in ("ref", *UNITS):
        if channel == "ref":
            tau_s, error_mk = rng.uniform(3, 10), rng.normal(0, u_reference_mk)
        else:
            tau_s = rng.uniform(3, slowest_s)
            error_mk = u_uniformity_mk * rng.uniform(-1, 1) * 3**0.5 + rng.normal(0, u_immersion_mk)
        error_mk += rng.normal(0, noise_mk, len(time_s))
        if family in ("sensors wander", "slow scan", "everything"):
            error_mk += noise_mk * spread(rng, 0.3, 3) * wander(rng, len(time_s))
        sensed_c[channel] = lagged(bath_c, tau_s) + error_mk / 1000

    def reading(turn, index):
        channel = list(sensed_c)[turn % len(sensed_c)]
        at_s, t90_c = T0 + float(time_s[index]), float(sensed_c[channel][index])
        if unit := UNITS.get(channel):
            r_ohm = unit.r_ohm(t90_c)
            u_ohm = unit.r_ohm(t90_c + noise_mk / 1000) - r_ohm
            return Reading(channel, at_s, r_ohm=r_ohm, u_noise_ohm=u_ohm, u_systematic_ohm=0.0)
        budget = {"noise": noise_mk, "calibration": u_reference_mk}
        return Reading(channel, at_s, t90_c=t90_c, budget=budget)

    stated = {"u_uniformity_mk": u_uniformity_mk, "u_immersion_mk": u_immersion_mk}
    monitor = BathMonitor("oil", Bath(references=["ref"], units=list(UNITS), **stated), {}, {})
    turns = enumerate(range(0, len(time_s), int(turn_s / STEP_S)))
    for point in points(replay(monitor, (reading(*turn) for turn in turns))):
        for result in point["units"]:
            curve, t90_c = UNITS[result["channel"]].r_ohm, result["t90_c"]
            yield result, (result["r_ohm"] - curve(t90_c)) / (curve(t90_c + 1e-3) - curve(t90_c))


@pytest.mark.trial
@pytest.mark.timeout(1800)
def test_u_is_honest():
    runs, every = 100, []
    for number, family in enumerate(FAMILIES):
        seeds = np.random.SeedSequence([2, number]).spawn(runs)
        found = [each for seed in seeds for each in run(family, np.random.default_rng(seed))]
        ratios = np.array([abs(mk) / u["expanded_mk"] for u, mk in found if not u["flags"]])
        print(f"{family}: {np.mean(ratios <= 1):.1%} of {len(ratios)}, worst {ratios.max():.2f} U")
        assert len(ratios) >= 0.9 * runs * 2 * len(UNITS)
        assert ratios.max() <= 3
        assert np.mean(ratios <= 1) >= 0.91
        every.extend(ratios <= 1)
    print(f"all: {np.mean(every):.1%} of {len(every)}")
    assert np.mean(every) <= 0.99
