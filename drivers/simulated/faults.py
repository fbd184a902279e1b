"""The ways in which a simulated instrument can be made to fail."""

import random
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.base import Table

Kind = Literal[
    "late",  # the instrument is busy for `seconds`, and then replies
    "late-after-command",  # the reply waits until the next command has come
    "late-after-sample",  # it waits, out of turn, until the next sample is asked for
    "cut",  # the reply stops half-way
    "split",  # its second half waits until the next command has come
    "head-lost",  # its first bytes are lost
    "tail-lost",  # its last bytes are lost, though not the line's end
    "overload",
    "zero",
    "error-text",
    "decimal-comma",
    "noise",
    "endless",  # digits pour out for `seconds`, with no line end
    "unbalanced",  # no fresh value; only for instruments that can say so
    "hang",  # commands are ignored for `seconds`
    "close",  # the connection drops, or the port goes and comes back under its symlink
    "power-cycle",  # the settings are lost and the link stays open
]


class Injection(Table):
    """A fault that strikes when a sample is asked for: the next, the nth, or any at random."""

    kind: Kind
    at_sample: Annotated[int, Field(ge=1)] | None = None
    rate: Annotated[float, Field(ge=0, le=1)] | None = None
    count: Annotated[int, Field(ge=1)] = 1  # of samples in a row
    seconds: Annotated[float, Field(ge=0)] = 1.0  # real time, as deadlines on a link are

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if self.at_sample is not None and self.rate is not None:
            raise ValueError("give at_sample or rate, not both")
        return self


@dataclass
class _Planned:
    fault: Injection
    left: int


class Schedule:
    def __init__(self, seed: int) -> None:
        self.samples = 0
        self._random = random.Random(f"faults {seed}")
        self._planned: list[_Planned] = []
        self._chances: list[Injection] = []

    def add(self, fault: Injection) -> None:
        if fault.rate is None:
            self._planned.append(_Planned(fault, fault.count))
        else:
            self._chances.append(fault)

    def clear(self) -> None:
        self._planned.clear()
        self._chances.clear()

    def draw(self, *, spared: bool) -> Injection | None:
        """The fault, if any, that strikes the next sample."""
        self.samples += 1
        if spared:
            return None
        if all(self._waits(planned) for planned in self._planned):
            for fault in self._chances:
                if self._random.random() < (fault.rate or 0):
                    self._planned.append(_Planned(fault, fault.count))
                    break
        for planned in self._planned:
            if not self._waits(planned):
                planned.left -= 1
                self._planned = [other for other in self._planned if other.left]
                return planned.fault
        return None

    def _waits(self, planned: _Planned) -> bool:
        return (planned.fault.at_sample or 0) > self.samples


def damage(kind: str, reply: bytes, ending: bytes) -> tuple[bytes, bytes]:
    """What is sent in place of `reply`: at once, and after the next command."""
    half = len(reply) // 2
    match kind:
        case "late-after-command":
            return b"", reply + ending
        case "cut":
            return reply[:half], b""
        case "split":
            return reply[:half], reply[half:] + ending
        case "head-lost":
            reply = reply[2 if reply[:1] in b"+ " else 1 :]
        case "tail-lost":
            reply = reply[:-3]
        case "error-text":
            reply = b"ERROR 17"
        case "decimal-comma":
            reply = reply.replace(b".", b",")
        case "noise":
            reply = reply[:half] + b"\xff\x00\x9b" + reply[half:]
    return reply + ending, b""
