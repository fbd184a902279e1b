"""Stores that are full already."""

import random

from daq.records import Cycle, Sample
from daq.reduction.reduce import reduce
from daq.settings.station import load_station
from daq.store.schema import current_store
from daq.store.writer import Entry, Writer

START_S = 1_767_225_600.0  # 2026-01-01


def entry(plan, time_s, dice):
    """A noisy cycle near the zinc point on the bridge, or near 50 °C on the meter."""
    first, *second = (each.current_ma for each in plan.chain.excitations)
    blocks = (first, *second, first) if second else (first,)
    currents_ma = [ma for ma in blocks for _ in range(plan.channel.samples)]
    value = 0.654526 if plan.chain.quantity == "ratio" else 119.397
    samples = [
        Sample(i / 100, ma, value * (1 + 2e-6 * ma**2 + dice.gauss(0, 1e-7)))
        for i, ma in enumerate(currents_ma)
    ]
    cycle = Cycle(plan.chain.channel, time_s, samples)
    if dice.random() < 0.02:
        cycle = cycle._replace(samples=samples[:1], status="garbled", detail="=cmd|' /C calc'!A0")
    return Entry(cycle, reduce(plan.chain, cycle))


def fill(station_path, count, distinct=1000, apart_s=1):
    """Store `count` readings of each channel. After `distinct` the values repeat."""
    station, dice = load_station(station_path), random.Random(1)
    station.data_dir.mkdir(exist_ok=True)
    plans = station.plans.values()
    times_s = [START_S + i * apart_s for i in range(min(count, distinct))]
    seeds = [entry(plan, time_s, dice) for time_s in times_s for plan in plans]
    with Writer(current_store(station.data_dir), station.name) as writer:
        for done in range(0, count, distinct):
            left = seeds[: (count - done) * len(plans)]
            writer.append([_later(each, done * apart_s) for each in left])


def _later(seed, by_s):
    cycle, reading = seed
    moved = cycle._replace(start_s=cycle.start_s + by_s)
    return Entry(moved, reading._replace(time_s=reading.time_s + by_s))
