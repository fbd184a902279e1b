"""Visits: where people said that a thermometer was. They are derived from events alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from daq.records import Event, Json, utc_seconds

DECLARED, ENDED, VOIDED = KINDS = "visit-declared", "visit-ended", "visit-voided"


@dataclass(frozen=True, kw_only=True)
class Visit:
    """A stay of one thermometer in a cell, or of a bath's thermometers in that bath."""

    number: int
    source: str  # "cell/zinc" or "bath/oil"
    channels: list[str]
    from_s: float
    to_s: float  # infinite while it has no end
    end_stated: bool  # if not, the next visit of one of its channels ends it
    declared: Json  # the data of its declaration
    voided: str | None = None  # the reason

    @classmethod
    def of(cls, declaration: Event) -> Self:
        data = dict(declaration.data)
        return cls(
            number=data["visit"],
            source=declaration.source,
            channels=data["channels"],
            from_s=utc_seconds(data["from"]),
            to_s=utc_seconds(data["to"]) if data["to"] else math.inf,
            end_stated=bool(data["to"]),
            declared=data,
        )

    @property
    def serial(self) -> str | None:
        return str(self.declared["serial"] or "") or None

    @property
    def fixed_point(self) -> str | None:
        """None in a bath."""
        return (self.declared["settings"] or {}).get("fixed_point")

    def may_monitor(self, other: "Visit") -> bool:
        """Whether its thermometer can have followed a melt or a freeze for the other's."""
        beside = other is not self and other.source == self.source and self.fixed_point != "TPW"
        return beside and self.overlaps(other.from_s, other.to_s)

    def overlaps(self, from_s: float, to_s: float) -> bool:
        return self.from_s < to_s and from_s < self.to_s

    def covers(self, from_s: float, to_s: float) -> bool:
        return self.from_s <= from_s and to_s <= self.to_s

    def excludes(self, other: "Visit") -> bool:
        """Whether the two cannot be at one time. In a bath's visit, units may have their own."""
        if self.voided or other.voided or not set(self.channels) & set(other.channels):
            return False
        whole = [visit.declared["channel"] is None for visit in (self, other)]
        return not (self.source == other.source and whole[0] != whole[1])

    def ended_by(self, other: "Visit") -> "Visit":
        """Cut short at the start of `other`, if that is the next visit and no end was stated."""
        if self.from_s < other.from_s < self.to_s and not self.end_stated and self.excludes(other):
            return replace(self, to_s=other.from_s)
        return self


def visits_of(events: Iterable[Event]) -> dict[int, Visit]:
    """Every visit by its number, voided ones too.

    An end that the next visit gave stays if that one is voided: the thermometer did leave.
    """
    visits: dict[int, Visit] = {}
    for event in events:
        if event.kind == DECLARED:
            new = Visit.of(event)
            for old in visits.values():
                new = new.ended_by(old)
            visits = {number: old.ended_by(new) for number, old in visits.items()}
            visits[new.number] = new
        elif event.kind == ENDED:
            number, to_s = event.data["visit"], utc_seconds(event.data["to"])
            visits[number] = replace(visits[number], to_s=to_s, end_stated=True)
        elif event.kind == VOIDED:
            number = event.data["visit"]
            visits[number] = replace(visits[number], voided=event.data["note"])
    return visits
