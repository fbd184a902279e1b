"""Verifying a store, and saying which reading or event each finding is about."""

import sqlite3
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.errors import InputError
from daq.evaluation.record import Tell, find_store, open_store
from daq.records import utc_text
from daq.store import folder, schema
from daq.store.audit import audit
from daq.store.digest import Digest
from daq.store.reader import Reader
from daq.store.verdict import Finding, Verdict
from daq.store.writer import Writer


class Verified(NamedTuple):
    path: Path
    verdict: Verdict
    about: dict[Finding, str]  # in the words of an export: a channel, its `seq`, a time


def verify(store: Path, noted: Collection[Digest] = ()) -> Verified:
    """Damage is a finding, even if the file will not open. Any other obstacle is raised."""
    try:
        with Reader(store) as reader:
            return described(store, reader, audit(reader, noted))
    except (sqlite3.Error, schema.UnusableStoreError) as error:
        if not schema.is_damage(error):
            raise folder.explained(store, error) from None
        cause = str(error).removeprefix(f"{store}: ")
        return Verified(
            path=store, verdict=Verdict(faults=[f"It cannot be opened: {cause}."]), about={}
        )


def accept(station: Path, reason: str, noted: Collection[Digest], tell: Tell) -> None:
    """Record that the present findings are known, so that only later ones fail a check."""
    if not reason.strip():
        raise InputError("--accept: say who accepts the changes, and why")
    if not find_store(station, lambda _: None)[1]:
        raise InputError("--accept takes the station file, since it writes to the station's store")
    with open_store(station, lambda _: None) as reader:
        verdict = audit(reader, noted)
        if not verdict.file_is_sound or not all(verdict.noted.values()):
            tell("Nothing was accepted: the file itself is damaged, or a digest does not hold.")
        elif verdict.ok:
            tell("There is nothing to accept.")
        else:
            with Writer(reader.path, reader.station) as writer:
                writer.append(events=[verdict.accepting(reason.strip(), time.time())])


def described(path: Path, reader: Reader, verdict: Verdict) -> Verified:
    about = {}
    for finding in [*verdict.findings, *(f for each in verdict.accepted for f in each.findings)]:
        if finding.part not in ("settings", "term_lists"):
            with suppress(sqlite3.Error, *schema.NONSENSE):
                about[finding] = _about(reader, finding)
    return Verified(path=path, verdict=verdict, about=about)


def _about(reader: Reader, finding: Finding) -> str:
    """Its first row as it is now, or else the one before."""
    query = "SELECT id, channel || ' seq ' || seq, time_us FROM cycles WHERE id <= ?"
    if finding.part == "events":
        query = "SELECT seq, kind, time_us FROM events WHERE seq <= ?"
    key, what, time_us = reader.db.execute(
        f"{query} ORDER BY 1 DESC LIMIT 1", [finding.first]
    ).fetchone()
    lead = "after " if key < finding.first else "from " if finding.last > key else ""
    return f"{lead}{what} at {utc_text(time_us / 1e6)}"
