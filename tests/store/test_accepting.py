"""A laboratory can go on after a change on purpose, and that hides no later one."""

from pathlib import Path

import pytest

from tests.store.stores import add_events, edit, findings, verdict
from tests.support import records

FORMAT_1 = Path(__file__).parents[1] / "promises/format-1"
REASON = "Trial readings, 25 Ω. A. N."
TRIAL = "DELETE FROM cycles WHERE id > 290; UPDATE readings SET w = 1 WHERE cycle = 7"


def accept(t90daq, record="station.toml"):
    return t90daq("verify", record, "--accept", REASON)


@pytest.mark.parametrize(
    "change",
    [
        TRIAL,
        "DELETE FROM cycles WHERE channel = 'sprt'",
        "DELETE FROM events WHERE seq > 1",
        "UPDATE meta SET value = 'abc123' WHERE key = 'store_id'",
    ],
)
def test_it_outlives_growth_a_revision_and_a_restore(store, t90daq, tmp_path, change):
    add_events(store)
    edit(store, change)
    before = verdict(t90daq)
    assert (before["ok"], accept(t90daq).returncode) == (0, 0)
    records.fill(tmp_path / "station.toml", 5)
    for command in ["reprocess"], ["backup", "copy.sqlite"], ["restore", "copy.sqlite"]:
        assert t90daq(command[0], "station.toml", *command[1:]).returncode == 0
    add_events(store)
    after = verdict(t90daq)
    (accepted,) = after["accepted"]
    assert (after["ok"], accepted["reason"]) == (1, REASON)
    assert accepted["findings"] == before["findings"]
    assert "only as was accepted" in t90daq("verify", store).stdout


@pytest.mark.parametrize(
    ("later", "named"),
    [
        ("UPDATE readings SET w = 2 WHERE cycle = 7", ("cycles", 7, 7, "changed")),
        ("DELETE FROM cycles WHERE id = 3", ("cycles", 3, 3, "missing")),
        ("DELETE FROM cycles WHERE id = 303", ("cycles", 303, 303, "missing")),
        (
            "UPDATE readings SET w = 2 WHERE revision = 1 AND cycle = 5",
            ("revision 1", 5, 5, "changed"),
        ),
        (
            "INSERT INTO cycles SELECT 295, 'sprt', 1, 0, 0, 0, 'ok', '', x''",
            ("cycles", 295, 295, "changed"),
        ),
        ("UPDATE events SET time_us = 0 WHERE seq = 1", ("cycles", 7, 7, "changed")),
        ("DELETE FROM seals WHERE part = 'events'", ("cycles", 7, 7, "changed")),
    ],
)
def test_it_hides_no_later_change(store, t90daq, tmp_path, later, named):
    edit(store, TRIAL)
    accept(t90daq)
    records.fill(tmp_path / "station.toml", 5)
    t90daq("reprocess", "station.toml")
    edit(store, later)
    assert named in findings(t90daq)
    assert accept(t90daq).returncode == 0


def test_rows_that_were_deleted_under_the_last_release(store, t90daq):
    store.unlink()
    edit(store, (FORMAT_1 / "store.sql").read_text())
    edit(store, "DELETE FROM cycles WHERE id IN (2, (SELECT max(id) FROM cycles))")
    done = t90daq("backup", "station.toml", "before.sqlite")
    assert (done.returncode, "--accept" in done.stderr) == (1, True)
    assert accept(t90daq).returncode == 0
    assert t90daq("backup", "station.toml", "after.sqlite").returncode == 0


def test_what_cannot_be_accepted_writes_nothing(store, t90daq):
    noted = verdict(t90daq)["digest"]
    assert accept(t90daq).returncode == 0
    edit(store, TRIAL)
    assert accept(t90daq, store).returncode == 2
    assert t90daq("verify", "station.toml", "--accept", " ").returncode == 2
    assert t90daq("verify", "station.toml", "--accept", REASON, "--digest", noted).returncode == 1
    edit(store, "DROP TABLE overview")
    assert accept(t90daq).returncode == 1
    assert verdict(t90daq)["rows"]["events"] == 0
