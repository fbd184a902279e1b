"""`verify` names what was changed, and raises no false alarm."""

import math
import sqlite3
import struct
from contextlib import closing
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from daq.records import Cycle, Reading, Sample
from daq.store.audit import audit
from daq.store.reader import Reader
from daq.store.writer import Entry, Writer
from tests.store.stores import add_events, edit, findings, verdict
from tests.support import records

FORMAT_1 = Path(__file__).parents[1] / "promises/format-1"


@pytest.fixture
def revised(store, t90daq):
    add_events(store)
    assert t90daq("reprocess", "station.toml", "--channel", "sprt").returncode == 0
    return store


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (
            "UPDATE readings SET t90_c = t90_c + 1e-12 WHERE cycle = 7 AND revision = 0",
            ("cycles", 7, 7, "changed"),
        ),
        (
            "UPDATE readings SET u_mk = 0.01 WHERE cycle = 7 AND revision = 1",
            ("revision 1", 7, 7, "changed"),
        ),
        (
            "UPDATE cycles SET samples = substr(samples, 25) WHERE id = 201",
            ("cycles", 201, 201, "changed"),
        ),
        ("INSERT INTO events VALUES (0, 0, 'started', '', '', '{}')", ("events", 0, 0, "added")),
        ("DELETE FROM events WHERE seq = 2", ("events", 2, 2, "missing")),
        ("DELETE FROM events WHERE kind = 'reprocessed'", ("events", 5, 5, "missing")),
        ("DELETE FROM cycles WHERE id BETWEEN 190 AND 210", ("cycles", 190, 210, "missing")),
        ("DELETE FROM cycles WHERE id > 298", ("cycles", 299, 300, "missing")),
        ("DELETE FROM readings WHERE cycle = 9 AND revision = 1", ("revision 1", 9, 9, "missing")),
        ("UPDATE settings SET json = json || ' ' WHERE id = 2", ("settings", 2, 2, "changed")),
        (
            "DELETE FROM seals WHERE part = 'cycles' AND first = 1",
            ("cycles", 201, 300, "seal-broken"),
        ),
        (
            "CREATE TEMP TABLE t AS SELECT * FROM readings WHERE cycle = 8;"
            "UPDATE t SET revision = 1; INSERT INTO readings SELECT * FROM t",
            ("revision 1", 8, 8, "added"),
        ),
    ],
)
def test_it_names_the_rows(revised, t90daq, change, expected):
    edit(revised, change)
    assert findings(t90daq) == [expected]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            "UPDATE readings SET w = 1 WHERE cycle = 7",
            "cycles 7 (sprt seq 4 at 2026-01-01T00:00:03",
        ),
        ("UPDATE meta SET value = 'lab2' WHERE key = 'station'", "id and station were"),
        ("ALTER TABLE readings RENAME COLUMN w TO x", "readings has gone or changed"),
        ("ALTER TABLE meta RENAME COLUMN value TO x", "meta has changed"),
        ("DROP TABLE events", "events has gone"),
        ("PRAGMA application_id = 1", "cannot be opened"),
    ],
)
def test_it_says_so_in_words(store, t90daq, change, words):
    edit(store, change)
    done = t90daq("verify", store)
    assert (done.returncode, words in done.stdout) == (1, True), done.stdout


def test_a_noted_digest_outlives_growth_revisions_and_a_restore(revised, t90daq, tmp_path):
    noted = verdict(t90daq)["digest"]
    records.fill(tmp_path / "station.toml", 5)
    for command in ["reprocess"], ["backup", "copy.sqlite"], ["restore", "copy.sqlite"]:
        assert t90daq(command[0], "station.toml", *command[1:]).returncode == 0
    add_events(revised)
    now = verdict(t90daq, "station.toml", "--digest", noted.upper().replace("-", " "))
    assert (now["ok"], now["noted"], now["unsealed"]) == (1, {noted: 1}, {})
    assert now["digest"] != noted
    assert t90daq("verify", "station.toml", "--digest", noted[:-1]).returncode == 2


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE readings SET t90_c = 419 WHERE cycle = 7 AND revision = 1",
        "UPDATE settings SET json = json || ' '",
        "UPDATE events SET message = '' WHERE seq = 1",
    ],
)
def test_only_a_noted_digest_shows_up_one_who_removes_the_seals(revised, t90daq, change):
    noted = verdict(t90daq)["digest"]
    edit(revised, f"DROP TABLE seals; {change}")
    assert verdict(t90daq)["ok"]
    assert verdict(t90daq, "station.toml", "--digest", noted)["noted"] == {noted: 0}


def test_an_interrupted_revision_is_no_alarm(store, t90daq, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "finish_revision", lambda *_: (_ for _ in ()).throw(SystemExit(9)))
        assert t90daq("reprocess", "station.toml").returncode == 9
    noted = verdict(t90daq)["digest"]
    assert t90daq("reprocess", "station.toml").returncode == 0
    found = verdict(t90daq, "station.toml", "--digest", noted)
    assert (found["ok"], found["rows"]["revision 1"], found["rows"]["revision 2"]) == (1, 300, 300)


def test_values_that_sqlite_converts_are_no_alarm(tmp_path):
    odd = {"t90_c": -0.0, "u_mk": math.nan, "k": 2, "r_ohm": np.float64(25.5), "w": 2.0**70}
    reading = Reading("a", 1e9, cell=np.str_("zinc\0"), settings="{}", **odd)
    with Writer(tmp_path / "s.sqlite", "lab1") as writer, Reader(writer.path) as reader:
        writer.append([Entry(Cycle("a", 10**9, [Sample(0, 1, math.inf)]), reading)])
        assert audit(reader).ok


def test_a_store_of_the_last_release_passes_and_it_says_how_far(tmp_path, t90daq):
    edit(old := tmp_path / "old.sqlite", (FORMAT_1 / "store.sql").read_text())
    done = t90daq("verify", old)
    assert (done.returncode, "as far as it can be checked" in done.stdout) == (0, True)
    before = verdict(t90daq, old)
    assert before["unsealed"]["cycles"] == [[1, before["rows"]["cycles"]]]
    add_events(old)
    after = verdict(t90daq, old, "--digest", before["digest"])
    assert (after["ok"], after["unsealed"]) == (1, before["unsealed"])
    edit(old, "DELETE FROM cycles WHERE id = 2; UPDATE readings SET w = 'x' WHERE cycle = 3")
    named = {(f["first"], f["problem"]) for f in verdict(t90daq, old)["findings"]}
    assert named == {(2, "missing"), (3, "nonsense")}


def test_damage_that_no_seal_can_show_is_no_traceback(tmp_path, t90daq):
    script = (FORMAT_1 / "store.sql").read_text().replace('"start"', '"stbrt"')
    edit(old := tmp_path / "old.sqlite", script)
    done = t90daq("points", old)
    assert (done.returncode, "a row without a seal" in done.stderr) == (2, True)


def test_rows_of_the_last_release_between_ours_are_no_alarm(store, t90daq):
    add_events(store)
    edit(store, "INSERT INTO events VALUES (NULL, 0, 'started', 'station', '', '{}')")
    add_events(store)
    found = verdict(t90daq)
    assert (found["ok"], found["unsealed"]) == (1, {"events": [[4, 4]]})


def encoded(value):
    """As the manual gives it."""
    if value is None:
        return b"N"
    if isinstance(value, tuple):
        return b"(" + struct.pack("<i", len(value)) + b"".join(map(encoded, value))
    if isinstance(value, float):
        return b"g" + struct.pack("<d", value)
    if isinstance(value, str | bytes):
        kind, content = (b"u", value.encode()) if isinstance(value, str) else (b"s", value)
        return kind + struct.pack("<i", len(content)) + content
    if -(2**31) <= value < 2**31:
        return b"i" + struct.pack("<i", value)
    digits = [abs(value) >> bit & 0x7FFF for bit in range(0, abs(value).bit_length(), 15)]
    return b"l" + struct.pack(f"<i{len(digits)}H", len(digits) * (-1) ** (value < 0), *digits)


def test_the_manual_is_enough_to_work_out_seals_and_digest(revised, t90daq):
    def hashes(query):
        return [(row, sha256(encoded(row)).digest()) for row in db.execute(query)]

    with closing(sqlite3.connect(revised)) as db:
        cycles = hashes("SELECT * FROM cycles JOIN readings ON cycle = id AND revision = 0")
        later = hashes("SELECT * FROM readings WHERE revision = 1")
        events, settings, lists = (
            [h for _, h in hashes(f"SELECT * FROM {table} ORDER BY 1")]
            for table in ("events", "settings", "term_lists")
        )
        sealed = db.execute("SELECT * FROM seals WHERE part = 'cycles'").fetchall()
    running = b""
    for _, each in cycles:
        running = sha256(running + each).digest()
    assert b"".join(seal[2] for seal in sealed) == b"".join(each[:4] for _, each in cycles)
    assert sealed[-1][3] == running

    def with_sources(rows):
        return [h + settings[row[-17] - 1] + lists[row[-2] - 1] for row, h in rows]

    parts = with_sources(cycles), events, with_sources(later)
    whole = sha256(b"".join(sha256(b"".join(part)).digest() for part in parts)).hexdigest()
    assert verdict(t90daq)["digest"].replace("-", "") == f"3005{whole[:32]}"
