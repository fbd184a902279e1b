"""Doing to a store what people and other programs do."""

import json
import sqlite3
from contextlib import closing

from daq.records import Event
from daq.store.writer import Writer

ADDRESSES = {"bridge": "tcp://127.0.0.1:1", "meter": "tcp://127.0.0.1:2"}


def edit(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def add_events(path, count=3):
    with Writer(path, "lab1") as writer:
        for n in range(count):
            writer.append(events=[Event(1e9 + n, "reloaded", "station", "Ω again.", {"n": n})])


def verdict(t90daq, *arguments):
    done = t90daq("verify", *(arguments or ["station.toml"]), "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 1 - found["ok"]
    return found


def findings(t90daq):
    return [(f["part"], f["first"], f["last"], f["problem"]) for f in verdict(t90daq)["findings"]]
