"""What a benchmark yields, and how two pieces of work are timed against each other."""

import operator
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

_RELATIONS = {"≤": operator.le, "≥": operator.ge, "<": operator.lt}


class Figure(NamedTuple):
    what: str
    detail: str  # the measurements that `value` comes from
    value: float
    unit: str = "×"
    relation: Literal["≤", "≥", "<"] | None = None
    target: float = 0.0

    @property
    def missed(self) -> bool:
        return self.relation is not None and not _RELATIONS[self.relation](self.value, self.target)

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        line = f"  {self.what:<46}{value:>9} {self.unit:<6}"
        if self.relation:
            line += f"{self.relation} {self.target:<8,g}{'MISSED' if self.missed else 'met'}"
        return f"{line:<82}{self.detail}"


def best_s(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The shortest time of each. They take turns, so that a busy spell hits all alike."""
    times_s = [[_time_s(work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times_s, strict=True)]


def against(ours_s: float, theirs_s: float) -> str:
    return f"{duration(ours_s)} against {duration(theirs_s)}"


def duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"


def _time_s(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s
