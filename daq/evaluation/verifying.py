"""Verifying a store, and saying which reading or event each finding is about."""

import sqlite3
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.records import utc_text
from daq.store import folder, schema
from daq.store.audit import Finding, Verdict, audit
from daq.store.digest import Digest
from daq.store.reader import Reader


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


def described(path: Path, reader: Reader, verdict: Verdict) -> Verified:
    about = {}
    for finding in verdict.findings:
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
