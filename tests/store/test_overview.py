"""The overview against the same sums done in plain Python over the readings."""

import math
import sqlite3
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.records import Cycle, Event, Reading
from daq.store import overview
from daq.store.reader import Period, Reader
from daq.store.writer import Entry, Writer

T0 = 1_800_000_000.0
DAY_S = 86_400


def entry(channel, time_s, t90_c):
    """None is a fault."""
    reading = Reading(channel, time_s, "timeout")
    if t90_c is not None:
        numbers = {"t90_c": t90_c, "u_mk": abs(t90_c) + 1, "k": 2.5, "r_ohm": 100 + t90_c}
        reading = Reading(channel, time_s, **numbers, u_noise_ohm=3e-3, u_systematic_ohm=4e-3)
    return Entry(Cycle(channel, time_s, []), reading._replace(settings="{}"))


def revise(writer, revision, results):
    writer.revise(revision, results)
    writer.finish_revision(Event(T0, "reprocessed", "station", "", {"revision": revision}))


def by_hand(reader, channel, quantity, width_s, from_s, to_s):
    groups = defaultdict(list)
    for reading in reader.readings(Period([channel])):
        number = round(reading.time_s * 1e6) // round(width_s * 1e6)
        if from_s // width_s <= number < to_s / width_s:
            groups[number].append(reading)
    for _, group in sorted(groups.items()):
        times_s, good = [r.time_s for r in group], [r for r in group if r.ok]
        numbers = [None] * 4
        if values := [getattr(r, quantity) for r in good]:
            expanded = max(r.k * r.u_mk / 1000 for r in good) if quantity == "t90_c" else 0.01
            numbers = [math.fsum(values) / len(values), min(values), max(values), expanded]
        yield min(times_s), max(times_s), len(group), len(group) - len(good), *numbers


values = st.none() | st.integers(-50_000, 50_000).map(lambda mk: mk / 1000)
# Mostly steady going, with pauses and with steps of the clock both ways.
steps_s = st.sampled_from([0.25, 1, 1, 7.5, 15, 40, 600, -20, -700, 3 * DAY_S, -3 * DAY_S])
batches = st.lists(
    st.lists(st.tuples(st.sampled_from("ab"), steps_s, values), min_size=1), min_size=1, max_size=4
)
revisions = st.lists(st.dictionaries(st.integers(0, 40), values), max_size=3)


@settings(max_examples=60)
@given(batches, revisions)
def test_every_width_agrees_with_the_newest_readings(batches, revisions):
    with TemporaryDirectory() as folder, Writer(Path(folder, "s.sqlite"), "lab1") as writer:
        time_s, stored = T0, []
        for turn, batch in enumerate(batches):
            entries = [entry(channel, time_s := time_s + s, t90_c) for channel, s, t90_c in batch]
            writer.append(entries)
            stored += [each.reading for each in entries]
            for changes in revisions[turn : turn + 1]:
                results = [
                    (i + 1, entry(*stored[i][:2], t90_c).reading)
                    for i, t90_c in changes.items()
                    if i < len(stored)
                ]
                revise(writer, writer.new_revision(), results)
        with Reader(writer.path) as reader:
            for half_s in (50, 1000, 5000, 30 * DAY_S):
                for channel, quantity in [("a", "t90_c"), ("b", "r_ohm")]:
                    period = T0 - half_s, T0 + half_s
                    width_s, bins = overview.bins(reader, channel, quantity, *period, 100)
                    expected = by_hand(reader, channel, quantity, width_s, *period)
                    assert bins == [pytest.approx(row, abs=1e-9) for row in expected]
                    assert half_s / 50 <= width_s < half_s / 25


def test_an_older_revision_that_finishes_last_does_not_win(tmp_path):
    with Writer(tmp_path / "s.sqlite", "lab1") as writer, Reader(writer.path) as reader:
        writer.append([entry("a", T0, 1.0)])
        older, newer = writer.new_revision(), writer.new_revision()
        revise(writer, newer, [(1, entry("a", T0, 3.0).reading)])
        revise(writer, older, [(1, entry("a", T0, 2.0).reading)])
        assert overview.bins(reader, "a", "t90_c", T0, T0 + DAY_S, 10)[1][0].max == 3.0


def test_a_failed_transaction_leaves_nothing_in_the_overview(tmp_path):
    with Writer(tmp_path / "s.sqlite", "lab1") as writer, Reader(writer.path) as reader:
        with pytest.raises(sqlite3.IntegrityError):
            writer.append([entry("a", T0, 1.0)], meta={"key": None})
        assert overview.bins(reader, "a", "t90_c", T0, T0 + DAY_S, 10)[1] == []


def test_the_work_does_not_grow_with_the_store(tmp_path):
    """Counted in SQLite's own instructions. A wrong query plan would read every cycle."""

    def instructions(count):
        with Writer(tmp_path / f"{count}.sqlite", "lab1") as writer, Reader(writer.path) as reader:
            writer.append([entry("a", T0 - i, 1.0) for i in range(count)])
            counted = []
            for db in (writer._db, reader.db):
                db.set_progress_handler(lambda: counted.append(1), 10)
            writer.append([entry("a", T0, 1.0)])
            revise(writer, writer.new_revision(), [(1, entry("a", T0, 2.0).reading)])
            overview.bins(reader, "a", "t90_c", T0 - 5, T0, 100)
            overview.bins(reader, "a", "t90_c", T0 - 30 * DAY_S, T0, 100)
            return len(counted)

    assert instructions(6000) < 2 * instructions(100)
