"""The digest for a logbook. It comes from the rows alone, so it needs no seal and trusts none."""

import re
from collections import defaultdict
from collections.abc import Mapping
from hashlib import sha256
from typing import NamedTuple, Self

from daq.errors import InputError
from daq.store.seals import revision_part

DIGITS = 32


class Digest(NamedTuple):
    """Of the record up to a cycle and an event, with the revisions that were finished by then."""

    last_cycle: int
    last_event: int
    hex: str

    def __str__(self) -> str:
        return "-".join([str(self.last_cycle), str(self.last_event), *re.findall("....", self.hex)])

    @classmethod
    def parse(cls, text: str) -> Self:
        """As it is typed from a logbook: in either case, and with spaces for hyphens."""
        words = re.split(r"[\s\-\u2010-\u2015]+", text.strip().lower())
        plain = " ".join([*words[:2], "".join(words[2:])])
        if not (
            found := re.fullmatch(rf"([0-9]{{1,19}}) ([0-9]{{1,19}}) ([0-9a-f]{{{DIGITS}}})", plain)
        ):
            raise InputError(
                f"{text!r} is no digest. One has two numbers, and then {DIGITS // 4} groups of "
                "four digits or letters from a to f"
            )
        return cls(last_cycle=int(found[1]), last_event=int(found[2]), hex=found[3])


class Tally:
    """Works a digest out from the hashes of rows."""

    def __init__(self, last_cycle: int, last_event: int) -> None:
        self._last_cycle, self._last_event = last_cycle, last_event
        self._parts = defaultdict(sha256, {"cycles": sha256(), "events": sha256()})

    def add(self, part: str, hashes: Mapping[int, bytes]) -> None:
        last = self._last_event if part == "events" else self._last_cycle
        self._parts[part].update(b"".join([h for key, h in hashes.items() if key <= last]))

    def digest(self, finished_at: Mapping[int, int]) -> Digest:
        """`finished_at` gives, for each revision, the event that put it into force."""
        revisions = sorted(n for n, seq in finished_at.items() if seq <= self._last_event)
        parts = ["cycles", "events", *map(revision_part, revisions)]
        whole = sha256(b"".join(self._parts[part].digest() for part in parts))
        return Digest(self._last_cycle, self._last_event, whole.hexdigest()[:DIGITS])
