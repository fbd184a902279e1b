"""One bit of the file is flipped at a time, anywhere but in the empty stretches of pages."""

import random
import re
from collections import Counter

import pytest

from tests.store.stores import ADDRESSES, add_events
from tests.support import records, stations

EXPORTS = (
    # The first two print each stored row once, whatever its time.
    ["--revision", "all", "--format", "jsonl"],
    ["--events"],
    ["--raw"],
    ["--budget", "--from", "2026-01-01T00:00:05"],  # which goes through the index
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
    empty = {i for zeros in re.finditer(b"\0{256,}", sound) for i in range(*zeros.span())}
    used = [i for i in range(len(sound)) if i not in empty]
    while counts["changed"] < wanted:
        content = bytearray(sound)
        content[dice.choice(used)] ^= 1 << dice.randrange(8)
        changed = False
        for n, (old, new) in enumerate(zip(before, exports(content), strict=True)):
            changed |= new.stdout != old.stdout
            shorter = new.stdout.count("\n") < old.stdout.count("\n")
            counts["dropped in silence"] += n < 2 and shorter and not new.stderr
            if changed and n:
                counts["changed"] += 1
                counts["found"] += t90daq("verify", path).returncode == 1
                break
        counts["tried"] += 1
    return counts


def test_a_few(t90daq, tmp_path):
    counts = flips(t90daq, tmp_path, readings=30, wanted=4, seed=1)
    assert (counts["found"], counts["dropped in silence"]) == (4, 0)


@pytest.mark.trial
@pytest.mark.timeout(1800)
def test_a_thousand(t90daq, tmp_path, capsys):
    counts = flips(t90daq, tmp_path, readings=80, wanted=1000, seed=2)
    with capsys.disabled():
        print(dict(counts))
    assert counts["found"] >= 990
    assert counts["dropped in silence"] == 0
