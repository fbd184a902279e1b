"""Withdrawals: results that people took back. They are derived from events alone.

A withdrawal is of a channel's readings in a place, so it holds whatever serial they later get.
"""

from collections.abc import Container, Iterable

from daq.records import RESULT_KINDS, Event, Json

KIND = "point-voided"
_PLATEAU = RESULT_KINDS[0]


def identity(result: Event) -> str:
    """A name for a result that no revision changes."""
    if _is_declared(result):
        return f"visit {result.data['visit']}"
    return f"{result.source} from {result.data['start']}"


def naming(result: Event, channel: str | None) -> Json:
    """The keys by which a withdrawal names a result, or one channel of it."""
    span = {"from": _since(result), "time": result.data["end"]}
    return {"result": identity(result), "channel": channel} | span


class Withdrawals:
    """`redetected` says that the results were found afresh, and so may start at other times."""

    def __init__(self, events: Iterable[Event], *, redetected: bool) -> None:
        self.events = [event for event in events if event.kind == KIND]
        self._redetected = redetected

    def applied_to(self, result: Event) -> Event | None:
        """The result with its withdrawn units marked, or None if all of it is withdrawn."""
        channels = {e.data["channel"] for e in self.events if self._is_of(e, result)}
        if channels & {None, result.data.get("channel")}:
            return None
        if result.kind == _PLATEAU:
            return result
        units = with_status(result.data["units"], channels, "withdrawn")
        return result._replace(data={**result.data, "units": units})

    def _is_of(self, withdrawal: Event, result: Event) -> bool:
        named = withdrawal.data
        if named["result"] == identity(result):
            return True
        # Voiding a visit brings back what was detected in the same readings.
        loosely = self._redetected or named["result"].startswith("visit ")
        if not loosely or _is_declared(result) or withdrawal.source != result.source:
            return False
        return bool(named["from"] < result.data["end"] and _since(result) < named["time"])


def with_status(units: Iterable[Json], channels: Container[str], status: str) -> list[Json]:
    """A point's units, of which those on the channels have that status."""
    return [unit | {"status": status} if unit["channel"] in channels else unit for unit in units]


def _is_declared(result: Event) -> bool:
    return result.kind == _PLATEAU and bool(result.data.get("visit"))


def _since(result: Event) -> str:
    """When its level began. A bath's window moves along the level with the soak."""
    return str(result.data.get("settled") or result.data["start"])
