"""Cuts the rows of a log at two currents into the cycles that the reduction takes."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from daq.errors import InputError
from daq.records import Cycle, Sample

MAX_BLOCK_SAMPLES = 10_000
SAME_CURRENT = 0.02  # a logged current may be a measured one, which wanders
CUSTOMARY_MA = 1.0
# A cycle that reaches this much further to one side of its I2 block spans a break in the log.
MAX_LOPSIDEDNESS = 10


class Logged(NamedTuple):
    """One row of a log. A row with a fault may lack any of its values."""

    time_s: float | None
    current_ma: float | None
    value: float | None
    fault: str = ""


@dataclass
class _Level:
    first_ma: float
    rows: int = 0
    blocks: int = 0
    excess_ma: float = 0.0  # summed apart from `first_ma`, so that a steady current stays exact

    def holds(self, current_ma: float) -> bool:
        return abs(current_ma / self.first_ma - 1) <= SAME_CURRENT


class Currents:
    """Gathers the currents of a log. It stops at three, which are too many."""

    def __init__(self) -> None:
        self._levels: list[_Level] = []
        self._last: _Level | None = None

    def add(self, logged_ma: Iterable[float]) -> None:
        """Take the currents of the next rows. Their sign, zeros and NaN are passed over."""
        for current_ma, run in groupby(abs(each) for each in logged_ma if abs(each) > 0):
            if len(self._levels) > 2:
                return
            level = next((level for level in self._levels if level.holds(current_ma)), None)
            if not level:
                self._levels.append(level := _Level(current_ma))
            rows = len(list(run))
            level.rows += rows
            level.blocks += level is not self._last
            level.excess_ma += rows * (current_ma - level.first_ma)
            self._last = level

    @property
    def ma(self) -> list[float]:
        """The mean of each. I1 is first: that which opens and ends the log, or the commoner."""
        levels = sorted(self._levels, key=lambda level: -level.rows)
        # A log that was begun and ended at I2 shows it by several long blocks at the usual I1.
        usual = levels and levels[0].holds(CUSTOMARY_MA) and levels[0].blocks > 1
        encloses = self._last and self._last is self._levels[0]
        if encloses and (not usual or self._levels[0].first_ma < CUSTOMARY_MA):
            levels = self._levels
        return [level.first_ma + level.excess_ma / level.rows for level in levels]


class Cutter:
    """Makes a cycle of each I2 block and as many I1 rows next to it on either side.

    One rule thus serves cycles that share an I1 block and cycles that each have their own.
    """

    def __init__(self, first_ma: float, second_ma: float, settle_s: float = 0.0) -> None:
        self._first_ma, self._second_ma, self._settle_s = first_ma, second_ma, settle_s
        self.spare_rows = 0  # at I1, and too far from any I2 block to be in a cycle

    def cycles(self, rows: Iterable[Logged]) -> Iterator[Cycle]:
        recent: deque[Logged] = deque(maxlen=MAX_BLOCK_SAMPLES)  # at I1
        before: list[Logged] = []
        middle: list[Logged] = []
        unused = 0
        at_second = False
        for row, changed in self._settled(rows):
            if changed:
                at_second = not at_second
                if at_second:
                    if middle:
                        yield _cycle(before, middle, list(recent))
                    before, middle = list(recent), []
                    recent.clear()
                else:
                    before = before[max(len(before) - len(middle), 0) :]
                    self.spare_rows += max(unused - len(before), 0)
                    unused = 0
            if row and at_second:
                middle.append(row)
                if len(middle) > MAX_BLOCK_SAMPLES:
                    raise InputError(
                        f"more than {MAX_BLOCK_SAMPLES:,} rows in a row at {self._second_ma:g} mA: "
                        "this log does not alternate between its two currents"
                    )
            elif row:
                recent.append(row)
                unused += not middle
                if len(recent) == len(middle):
                    yield _cycle(before, middle, list(recent))
                    middle = []
        if middle:
            yield _cycle(before, middle, list(recent))
        self.spare_rows += max(unused - (len(middle) if at_second else 0), 0)

    def _settled(self, rows: Iterable[Logged]) -> Iterator[tuple[Logged | None, bool]]:
        """Each row, or None while it settles, and whether the current changes with it."""
        present_ma, changed_s, time_s = self._first_ma, None, None
        for row in rows:
            time_s = time_s if row.time_s is None else row.time_s
            current_ma = present_ma
            if row.current_ma:
                logged_ma = abs(row.current_ma)
                second = abs(logged_ma - self._second_ma) < abs(logged_ma - self._first_ma)
                current_ma = self._second_ma if second else self._first_ma
            changed, present_ma = current_ma != present_ma, current_ma
            if changed or changed_s is None:
                changed_s = time_s
            if time_s is not None and 0 <= time_s - (changed_s or 0) < self._settle_s:
                yield None, changed
            else:
                yield Logged(time_s, current_ma, row.value, _fault(row)), changed


def _fault(row: Logged) -> str:
    if row.fault or row.time_s is None or not row.current_ma:
        return row.fault or "unreadable"
    return "" if row.value and row.value > 0 else "out-of-range"


def _cycle(before: list[Logged], middle: list[Logged], after: list[Logged]) -> Cycle:
    """As in the daemon, one faulty sample is a fault of its whole cycle."""
    rows = [*before, *middle, *after]
    status = next((row.fault for row in rows if row.fault), "")
    times_s = [row.time_s or 0.0 for row in rows]
    centre_s = ((middle[0].time_s or 0.0) + (middle[-1].time_s or 0.0)) / 2
    reach_s = sorted([centre_s - times_s[0], times_s[-1] - centre_s])
    whole = before and after and 0 < reach_s[1] <= MAX_LOPSIDEDNESS * reach_s[0]
    if status or not whole or times_s != sorted(times_s):
        return Cycle("log", centre_s, (), status or "incomplete-cycle")
    samples = [
        Sample(time_s - times_s[0], row.current_ma or 0.0, row.value or 0.0)
        for time_s, row in zip(times_s, rows, strict=True)
    ]
    return Cycle("log", times_s[0], samples)
