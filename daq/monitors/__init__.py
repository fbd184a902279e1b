"""Plateaus, baths and alarms: pure state machines that are fed with readings."""

from typing import Protocol

from daq.records import Event, Json, Reading


class Monitor(Protocol):
    """Does the same on live readings and on stored ones, because it has no other input."""

    def feed(self, reading: Reading) -> list[Event]:
        """Take the next reading of one of its channels, faults included."""

    def tick(self, time_s: float, steady_s: float) -> list[Event]:
        """Learn that time has passed, with readings or without."""

    def view(self) -> Json:
        """The present state, as it is published: strict JSON, the same keys every time."""

    def snapshot(self) -> Json:
        """All that `restore` needs, as strict JSON of bounded size."""

    def restore(self, snapshot: Json) -> None:
        """Carry on from a snapshot, as if there had been no restart."""
