"""What a check of the store found, and the changes that a laboratory has accepted."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from operator import index
from typing import Literal, NamedTuple

from daq.records import Event
from daq.store import schema
from daq.store.digest import Digest
from daq.store.salvage import Span

Problem = Literal["changed", "missing", "added", "nonsense", "seal-broken"]
ACCEPTED = "changes-accepted"


class Finding(NamedTuple):
    part: str
    first: int
    last: int
    problem: Problem


@dataclass
class Acceptance:
    """It counts only while its digest holds, so it cannot hide a later change to the same rows."""

    seq: int  # of its event
    time_s: float
    reason: str
    digest: Digest
    through: dict[str, int]  # the last key with a finding, by part
    mismatches: list[str]
    findings: list[Finding] = field(default_factory=list)  # those that it covers now

    def covers(self, finding: Finding) -> bool:
        return 1 <= finding.first <= finding.last <= self.through.get(finding.part, 0)


@dataclass
class Verdict:
    rows: dict[str, int] = field(default_factory=dict)  # by part
    unsealed: dict[str, list[Span]] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # sentences on what belongs to no one row
    # Names and counts that disagree. They are faults too, unless they would only repeat findings.
    mismatches: list[str] = field(default_factory=list)
    digest: Digest | None = None
    noted: dict[Digest, bool] = field(default_factory=dict)  # whether each still holds
    accepted: list[Acceptance] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.findings and not self.faults and all(self.noted.values())

    @property
    def as_written(self) -> bool:
        """A change that was accepted can still make the work fail."""
        return self.ok and not self.accepted

    @property
    def file_is_sound(self) -> bool:
        return set(self.faults) <= set(self.mismatches)

    def excuse(self, acceptance: Acceptance) -> None:
        """Move what it covers out of the findings, if its own event is sealed and unchanged."""
        doubtful = [(f.first, f.last) for f in self.findings if f.part == "events"]
        if any(a <= acceptance.seq <= b for a, b in doubtful + self.unsealed.get("events", [])):
            return
        acceptance.findings = list(filter(acceptance.covers, self.findings))
        self.findings = [each for each in self.findings if not acceptance.covers(each)]
        self.mismatches = [each for each in self.mismatches if each not in acceptance.mismatches]
        self.accepted.append(acceptance)

    def accepting(self, reason: str, time_s: float) -> Event:
        assert self.digest
        through = {each.part: each.last for each in sorted(self.findings, key=lambda f: f.last)}
        # It reaches over rows that have gone from the end, so that none can come in their place.
        digest = self.digest._replace(
            last_cycle=max(self.digest.last_cycle, through.get("cycles", 0)),
            last_event=max(self.digest.last_event, through.get("events", 0)),
        )
        data = {
            "reason": reason,
            "digest": str(digest),
            "through": through,
            "mismatches": self.mismatches,
        }
        message = f"Changes to the record were accepted: {reason}"
        return Event(time_s, ACCEPTED, "station", message, data)


def acceptances(db: sqlite3.Connection) -> Iterator[Acceptance]:
    """Those that can be read, oldest first."""
    query = "SELECT seq, time_us / 1e6, data FROM events WHERE kind = ? AND seq > 0 ORDER BY seq"
    for seq, time_s, text in db.execute(query, [ACCEPTED]).fetchall():
        with suppress(*schema.NONSENSE):
            data = json.loads(text)
            yield Acceptance(
                seq=seq,
                time_s=time_s,
                reason=data["reason"],
                digest=Digest.parse(data["digest"]),
                through={part: index(key) for part, key in data["through"].items()},
                mismatches=list(data["mismatches"]),
            )
