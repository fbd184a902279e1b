"""One bit of the file is flipped at a time, anywhere."""

import random
from collections import Counter

import pytest

from tests.store.stores import ADDRESSES, add_events
from tests.support import records, stations

EXPORTS = (
    ["--budget", "--from", "2026-01-01T00:00:05"],  # which goes through the index
    ["--revision", "all", "--format", "jsonl"],
    ["--raw"],
    ["--events"],
)


def flips(t90daq, folder, readings, wanted, seed):
    """Counts, over flips until `wanted` have changed an export. A traceback fails the test."""
    records.fill(stations.write_station(folder, ADDRESSES), readings)
    add_events(folder / "data/store.sqlite", 10)
    assert t90daq("reprocess", "station.toml", "--channel", "sprt").returncode == 0
    sound, path = (folder / "data/store.sqlite").read_bytes(), folder / "flipped.sqlite"

    def exports(content):
        for old in folder.glob("flipped*"):
            old.unlink()
        path.write_bytes(content)
        return (t90daq("export", path, *options) for options in EXPORTS)

    before, dice, counts = list(exports(sound)), random.Random(seed), Counter()
    while counts["changed"] < wanted:
        content, bit = bytearray(sound), dice.randrange(8 * len(sound))
        content[bit // 8] ^= 1 << bit % 8
        after = list(exports(content))
        counts["tried"] += 1
        if [done.stdout for done in after] != [done.stdout for done in before]:
            counts["changed"] += 1
            counts["found"] += t90daq("verify", path).returncode == 1
        # Of the exports that print each stored row once, whatever its time.
        for old, new in zip(before[1::2], after[1::2], strict=True):
            shorter = new.stdout.count("\n") < old.stdout.count("\n")
            counts["dropped in silence"] += shorter and not new.stderr
    return counts


def test_a_few(t90daq, tmp_path):
    counts = flips(t90daq, tmp_path, readings=30, wanted=4, seed=1)
    assert (counts["found"], counts["dropped in silence"]) == (4, 0)


@pytest.mark.trial
def test_a_thousand(t90daq, tmp_path, capsys):
    counts = flips(t90daq, tmp_path, readings=80, wanted=1000, seed=2)
    with capsys.disabled():
        print(dict(counts))
    assert counts["found"] >= 990
    assert counts["dropped in silence"] == 0
