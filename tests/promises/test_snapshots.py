"""A store that release e89a2a5 left in mid-plateau and in mid-soak. Never edit its files.

That release's reduction, monitors and writer made it, from `measure(lab, 0, STOPPED_S)`.
"""

import json
import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from daq.records import utc_seconds
from tests.evaluation.laboratory import (
    START_S,
    Laboratory,
    printed,
    pt100_ohm,
    sprt_ohm,
    zinc_c,
)

MIDWAY = Path(__file__).with_name("midway")
STEP_S, STOPPED_S = 3900, 4800  # the bath needs 1200 s for a point


def measure(lab, from_s, to_s):
    def bath_c(s):
        return 50 if from_s + s < STEP_S else 100

    lab.measure(
        to_s - from_s,
        pace_s=60,
        sprt=lambda s: sprt_ohm(zinc_c(from_s + s)),
        reference=lambda s: sprt_ohm(bath_c(s)),
        unit=lambda s: pt100_ohm(bath_c(s)),
    )


@pytest.fixture
def store(tmp_path):
    shutil.copytree(MIDWAY, tmp_path, dirs_exist_ok=True)
    (tmp_path / "data").mkdir()
    with closing(sqlite3.connect(tmp_path / "data/store.sqlite")) as db:
        db.executescript(lzma.decompress((MIDWAY / "store.sql.xz").read_bytes()).decode())
        yield db


def test_the_plateau_in_progress_is_a_result_without_a_daemon(store, t90daq):
    [freeze] = printed(t90daq("plateau", "station.toml", "--json"), "plateaus")
    assert (freeze["kind"], freeze["ongoing"]) == ("freeze", True)
    assert freeze["t90_c"] == pytest.approx(419.527, abs=5e-5)


@pytest.mark.parametrize("snapshots", ["as they were", "of an unknown layout"])
def test_the_plateau_and_the_soak_carry_on(store, tmp_path, snapshots):
    for name, text in store.execute("SELECT monitor, json FROM snapshots").fetchall():
        if snapshots != "as they were":
            other = json.dumps([*json.loads(text)[:2], {"something": "else"}])
            store.execute("UPDATE snapshots SET json = ? WHERE monitor = ?", [other, name])
    store.commit()
    lab = Laboratory(tmp_path, now_s=START_S + STOPPED_S)
    measure(lab, STOPPED_S, 15_000)

    [freeze] = (event.data for event in lab.events("plateau-ended"))
    assert (freeze["kind"], freeze["complete"], len(lab.events("plateau-began"))) == (
        "freeze",
        True,
        1,
    )
    assert utc_seconds(freeze["nucleation"]) == pytest.approx(START_S + 1260, abs=90)
    assert freeze["t90_c"] == pytest.approx(419.527, abs=5e-5)

    first, second = (event.data for event in lab.events("bath-point"))
    assert (first["number"], second["number"]) == (1, 2)
    assert second["t90_c"] == pytest.approx(100, abs=1e-4)
    assert utc_seconds(second["end"]) == pytest.approx(START_S + STEP_S + 1200, abs=120)
