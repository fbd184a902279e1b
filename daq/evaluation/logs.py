"""Logs of resistances from other programs, and cutting those at two currents into cycles."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from daq.errors import InputError
from daq.files.columns import CHANNEL, CURRENT_MA, R_OHM, RATIO, REVISION, STATUS, TIME
from daq.files.sheets import Progress
from daq.files.table import Row, Table
from daq.records import Cycle, Sample

MAX_BLOCK_SAMPLES = 10_000
SAME_CURRENT = 0.02  # a logged current may be a measured one, which wanders
# A cycle that reaches this much further to one side of its I2 block spans a break in the log.
MAX_LOPSIDEDNESS = 10
SENSIBLE_MA = (0.02, 50)  # unless the header says mA: 0.001 is more likely in amperes

# Loggers have no common word for a good reading, so only these disqualify one.
_BAD_STATUS = re.compile(
    r"(?<!no )\b(err|fail|fault|over|ovl|unbal|invalid|bad|time.?out|open|short|garbled|not )"
)


def is_fault(status: str | None) -> bool:
    return bool(status and status != "ok" and _BAD_STATUS.search(status))


def newest_rows(table: Table) -> list[dict[str, Any]]:
    """Of an export that has a reading in several revisions, only the newest."""
    rows = [row.values for row in table]
    if REVISION.name not in table:
        return rows
    rows.sort(key=lambda row: row[REVISION.name] or 0)
    return list({(row[CHANNEL.name], row[TIME.name]): row for row in rows}.values())


class Logged(NamedTuple):
    """One row of a log. A row with a fault may lack any of its values."""

    time_s: float | None
    current_ma: float | None
    value: float | None
    fault: str = ""


class Log:
    """The readings of one thermometer: ohms or ratios, perhaps with times and currents."""

    def __init__(
        self,
        path: Path,
        *,
        ratios: bool = False,
        column: str | None = None,
        channel: str | None = None,
        read_as: Sequence[str] | None = None,
        progress: Progress | None = None,
    ) -> None:
        value = (RATIO if ratios else R_OHM).with_gaps().named(column)
        wanted = [
            value if ratios else (value, RATIO.optional().with_gaps()),
            TIME.optional().with_gaps(),
            CURRENT_MA.optional().with_gaps(),
            CHANNEL.optional() if channel is None else CHANNEL.with_gaps(),
            STATUS.optional(),
        ]
        self.table = table = Table(path, wanted, read_as, progress)
        self._path, self._name, self._channel = path, value.name, channel
        self._no_resistor = f"{path}: this log holds ratios; give the resistor with --resistor-ohm"
        if not ratios and re.search(r"(?i)(\b|_)ratio", table.headers.get(R_OHM.name, "ratio")):
            raise InputError(self._no_resistor)
        self.currents_ma: list[float] = []
        # This takes a pass of its own, so that nothing is printed of a log that will be refused.
        if CURRENT_MA.name in table or CHANNEL.name in table:
            rows = self._rows([CURRENT_MA.name, CHANNEL.name])
            self.currents_ma = currents_of(row.values[CURRENT_MA.name] for row in rows)
            self._check_currents()

    def __iter__(self) -> Iterator[Logged]:
        for _, values, fault in self._rows(self.table.names):
            # An export of samples has both columns, and fills one.
            if fault == "empty" and self._name == R_OHM.name and values.get(RATIO.name):
                raise InputError(self._no_resistor)
            if is_fault(values[STATUS.name]):
                fault = "logged-fault"
            value = None if fault else values[self._name]
            yield Logged(values[TIME.name], values[CURRENT_MA.name], value, fault)

    def _rows(self, names: Sequence[str]) -> Iterator[Row]:
        """The rows of the one channel."""
        channels: dict[str, None] = {}
        for row in self.table.rows(names):
            channel = row.values[CHANNEL.name]
            if channel and (len(channels) < 20 or channel == self._channel):
                channels[channel] = None
            if self._channel is None and len(channels) > 1:
                raise InputError(
                    f"{self._path}: this log has several channels, such as "
                    f"{' and '.join(map(repr, channels))}; choose one with --channel"
                )
            if self._channel is None or channel in (self._channel, None):
                yield row
        if self._channel is not None and self._channel not in channels:
            raise InputError(
                f"{self._path}: no channel {self._channel!r} among {', '.join(map(repr, channels))}"
            )

    def _check_currents(self) -> None:
        header = self.table.headers.get(CURRENT_MA.name, "")
        listed = ", ".join(f"{current_ma:g}" for current_ma in self.currents_ma)
        low, high = (0, SENSIBLE_MA[1]) if re.search("(?i)[mμµu]a", header) else SENSIBLE_MA
        if len(self.currents_ma) > 2:
            cause = f"has more than two currents: {listed} mA"
        elif not all(low <= current_ma <= high for current_ma in self.currents_ma):
            cause = f"reads as {listed} mA; if that is wrong, put the unit in its header"
        elif len(self.currents_ma) == 2 and TIME.name not in self.table:
            cause = "has two currents, but there is no column of times to cancel drift with"
        else:
            return
        raise InputError(
            f"{self._path}: {header!r} {cause}. To convert each row as it stands, say "
            "--read-as current_ma=none"
        )


@dataclass
class _Level:
    first_ma: float
    rows: int = 0
    excess_ma: float = 0.0  # summed apart from `first_ma`, so that a steady current stays exact

    @property
    def mean_ma(self) -> float:
        return self.first_ma + self.excess_ma / self.rows


def currents_of(logged_ma: Iterable[float | None]) -> list[float]:
    """A log's currents. I1 is first: the lower if it opens and ends the log, or the commoner."""
    levels: list[_Level] = []
    last = None
    for current_ma in map(abs, filter(None, logged_ma)):
        near = (lv for lv in levels if abs(current_ma / lv.first_ma - 1) <= SAME_CURRENT)
        if not (last := next(near, None)):
            levels.append(last := _Level(current_ma))
        last.rows += 1
        last.excess_ma += current_ma - last.first_ma
        if len(levels) > 2:
            break
    if levels and (last is not levels[0] or last.first_ma > levels[-1].first_ma):
        levels.sort(key=lambda level: (-level.rows, level.first_ma))
    return [level.mean_ma for level in levels]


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
