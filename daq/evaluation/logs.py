"""A log from another program, or an export: its channels, and the rows of each.

In the long form a column names each row's channel. In the wide form each channel has a column.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from daq.errors import InputError
from daq.evaluation.log_faults import VERDICTS, disowned
from daq.files.columns import (
    CHANNEL,
    CURRENT_MA,
    R_OHM,
    RATIO,
    RS_OHM,
    STATUS,
    T90_C,
    TIME,
    U_MK,
    Column,
)
from daq.files.frames import TableLike
from daq.files.header import Wanted
from daq.files.layout import NoColumn
from daq.files.names import GUESS, match_cell
from daq.files.source import Progress, rereadable
from daq.files.table import Block, Table
from daq.files.units import unit_of
from daq.thermometry.real import Array

MAX_CHANNELS = 1000
SAME_RESISTOR_PPM = 0.02  # some 5 µK
SENSIBLE_MA = (0.02, 50)  # unless the header says mA: 0.001 is more likely in amperes

# What this product's exports add to a reading. These count only under their own names.
_EXPORTED_TEXT = re.compile(r"flags|cell|calibration|unstated")
_EXPORTED_NUMBER = re.compile(r"revision|[kw]|(u|hydrostatic|self_heating)_mk|u_\S+_(mk|ohm)")
_VALUES = (R_OHM, T90_C, RATIO)


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log, as the commands' options of the same names say."""

    column: str | None = None
    channel: str | None = None
    resistor_ohm: float | None = None
    u_resistor_ppm: float | None = None
    settle_s: float = 0.0
    read_as: Sequence[str] | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        if self.resistor_ohm is not None and not 0 < self.resistor_ohm < 1e9:
            raise InputError(f"--resistor-ohm must be above 0, not {self.resistor_ohm:g}")
        if self.u_resistor_ppm is not None and self.resistor_ohm is None:
            raise InputError("--u-resistor-ppm needs --resistor-ohm")
        for name, value in ("--u-resistor-ppm", self.u_resistor_ppm), ("--settle-s", self.settle_s):
            if not 0 <= (value or 0) < 1e9:
                raise InputError(f"{name} must be 0 or more, not {value:g}")


@dataclass
class LogChannel:
    """What a log holds of one channel."""

    columns: dict[str, str]  # the table's name for each of r_ohm, t90_c and ratio that it fills
    currents_ma: list[float] = field(default_factory=list)  # I1 is first
    resistors_ohm: list[float] = field(default_factory=list)  # the extremes that the log states

    @property
    def quantity(self) -> Literal["ratio", "ohm"]:
        return "ratio" if RATIO.name in self.columns and R_OHM.name not in self.columns else "ohm"


class Rows(NamedTuple):
    """Rows of one channel, column by column. NaN is what is missing."""

    channel: str
    lines: Sequence[int]
    time_s: Array
    current_ma: Array
    value: Array  # ohms or ratios
    t90_c: Array
    faults: dict[int, str]  # by the index of the row, which then has no value
    exported: dict[str, Any]  # an export's further columns


class Log:
    """Opens a log, and goes through it once if only that can tell its channels and currents.

    `channels` are those of a station; without them the log gives one channel, named "". With
    `whole` it needs times, and gives temperatures and an export's further columns as well.
    """

    def __init__(
        self,
        table: TableLike,
        options: LogOptions,
        channels: Collection[str] = (),
        *,
        whole: bool = False,
    ) -> None:
        self.options, self._whole = options, whole
        self._source = rereadable(table)
        self._read_as, self._labels, self._units = _split_hints(options.read_as or (), channels)
        time = TIME.with_gaps() if whole else TIME.optional().with_gaps()
        self._common = [time, CURRENT_MA.optional().with_gaps()]
        self._common += [column.optional() for column in VERDICTS]
        self._exported: list[Column] = []
        self._says_ok = self._is_mixed = False
        if whole or options.channel is not None:
            keys = (word for word in self._read_as if not re.match(r"r_ohm|ratio|t90_|u_", word))
            outline = Table(self._source, [*self._common, CHANNEL.optional()], keys)
            self._is_wide = CHANNEL.name not in outline
            if whole:
                self._exported = _exported_columns(outline.columns, any_u=len(channels) > 1)
        else:
            self._is_wide = False
        if self._is_wide and options.column and len(channels) > 1:
            raise InputError(
                "--column is for a log whose column `channel` names each row's channel; in this "
                f"one, say where each channel is with --read-as {next(iter(channels))}=COLUMN"
            )
        if len(channels) < 2 and (label := options.channel) is not None:
            self._labels = {name: self._labels.get(name, label) for name in channels or [""]}
        else:
            self._labels = {name: self._labels.get(name, name) for name in channels}
        self.table, self.channels = self._open()
        if self._has_resistor_column():
            self._common.append(RS_OHM.optional().with_gaps())
            self.table, self.channels = self._open()
        self.name = self.table.name
        self.is_export = "flags" in self.table  # its rows are finished readings, and no samples
        self._survey()

    def rows(self) -> Iterator[Rows]:
        """The rows of each channel, in the order of the file."""
        for count, (name, block) in enumerate(self._blocks(self.table.names)):
            if not count:
                self.table.announce()
            values, channel = block.values, self.channels[name]
            missing = np.full(len(block.lines), np.nan)
            value_name = RATIO.name if channel.quantity == "ratio" else R_OHM.name
            value, t90_c = (
                values.get(channel.columns.get(key, ""), missing) for key in (value_name, "t90_c")
            )
            # The table has marked a gap in any of the columns; only this channel's count.
            empty = np.isnan(value) & np.isnan(t90_c)
            faults = {i: block.faults.get(i, "empty") for i in np.flatnonzero(empty).tolist()}
            bad = disowned(values, says_ok=self._says_ok, of_bridge=RATIO.name in channel.columns)
            faults |= dict.fromkeys(bad, "logged-fault")
            if faults:
                value, t90_c = value.copy(), t90_c.copy()
                value[list(faults)] = t90_c[list(faults)] = np.nan
            yield Rows(
                channel=name,
                lines=block.lines,
                time_s=values.get(TIME.name, missing),
                current_ma=values.get(CURRENT_MA.name, missing),
                value=value,
                t90_c=t90_c,
                faults=faults,
                exported={c.name: values[c.name] for c in self._exported if c.name in values},
            )

    def check(self, channel: LogChannel, station_ohm: float | None = None) -> None:
        """Refuse options that do not suit a channel. `station_ohm` is its bridge's resistor."""
        used_ohm = self.options.resistor_ohm or station_ohm
        if channel.quantity == "ratio" and used_ohm:
            self._compare_resistor(channel, used_ohm)
        elif channel.quantity == "ratio":
            if T90_C.name not in channel.columns:
                raise InputError(
                    f"{self.name}: this log holds ratios; give the resistor with --resistor-ohm"
                )
            del channel.columns[RATIO.name]
        if self.options.settle_s and all(len(c.currents_ma) < 2 for c in self.channels.values()):
            raise InputError(f"{self.name}: --settle-s is for a log with a column of two currents")

    def _compare_resistor(self, channel: LogChannel, used_ohm: float) -> None:
        """Only a remark, since a log often states the nominal value or an older one."""
        stated = [*channel.resistors_ohm, *self.table.settings(RS_OHM)]
        ohm = max(stated, key=lambda ohm: abs(ohm - used_ohm), default=used_ohm)
        if abs(ppm := (ohm / used_ohm - 1) * 1e6) > SAME_RESISTOR_PPM:
            self.table.remark(
                f"it gives the standard resistor as {ohm:.12g} Ω, {ppm:+,.2f} ppm from the "
                f"{used_ohm:.12g} Ω that is used; --resistor-ohm sets that value"
            )

    def _has_resistor_column(self) -> bool:
        """Whether one spare column plainly gives the resistor of a log's ratios."""
        spare = (cell for cell in self.table.columns if cell not in self.table.headers.values())
        matches = filter(None, (match_cell(RS_OHM, cell, False) for cell in spare))
        is_plain = [not match.problem for match in matches if match.rank < GUESS] == [True]
        return is_plain and any(RATIO.name in each.columns for each in self.channels.values())

    def _open(self) -> tuple[Table, dict[str, LogChannel]]:
        options = self.options
        kinds = [R_OHM, T90_C, RATIO] if self._whole else [R_OHM, RATIO]
        if options.resistor_ohm is not None:
            kinds = [RATIO, *[T90_C] * (self._whole and not options.column)]
        shared = [kind.with_gaps().named(options.column) for kind in kinds]
        columns = {name: dict(zip(kinds, shared, strict=True)) for name in self._labels or [""]}
        wanted: list[Wanted] = [tuple(shared), CHANNEL.optional()]
        if not (self._is_wide and self._labels) or options.column:
            return self._table(wanted, columns)
        own = {name: self._own_columns(name, kinds) for name in self._labels}
        try:
            return self._table([tuple(each.values()) for each in own.values()], own)
        except NoColumn:
            if any(name != label for name, label in self._labels.items()):
                raise
            if len(own) == 1:  # the log of a station's only channel need not name it
                return self._table(wanted, columns)
            if not (own := {name: each for name, each in own.items() if self._has(each)}):
                raise
        return self._table([tuple(each.values()) for each in own.values()], own)

    def _has(self, columns: dict[Column, Column]) -> bool:
        try:
            self._table([tuple(columns.values())], {})
        except NoColumn:
            return False
        return True

    def _own_columns(self, channel: str, kinds: Sequence[Column]) -> dict[Column, Column]:
        """A channel's column in the wide form, as each quantity that its unit may make it."""
        if unit := self._units.get(channel):
            kinds = [kind for kind in _VALUES if unit_of(unit, kind.unit)]
            if not kinds:
                raise InputError(
                    f"--read-as {channel}:{unit}: choose ohm, ratio, °C, K or the like"
                )
        label = self._labels[channel]
        # A channel may be called 2, but only an option can mean the second column by that.
        header = f"header {label}" if label in (channel, self.options.channel) else label
        return {
            kind: replace(kind, name=f"{kind.name} of {channel or label}", stated=unit)
            .with_gaps()
            .named(header)
            for kind in kinds
        }

    def _table(
        self, values: Sequence[Wanted], columns: dict[str, dict[Column, Column]]
    ) -> tuple[Table, dict[str, LogChannel]]:
        wanted = [*values, *self._common, *self._exported]
        table = Table(self._source, wanted, self._read_as, self.options.progress)
        return table, {
            name: LogChannel({kind.name: c.name for kind, c in own.items() if c.name in table})
            for name, own in columns.items()
        }

    def _survey(self) -> None:
        """Learn each channel's currents and columns, so that a refusal comes before any result."""
        names = [CURRENT_MA.name, CHANNEL.name, RS_OHM.name, *[STATUS.name] * self._whole]
        for channel in self.channels.values():
            names += channel.columns.values() if len(channel.columns) > 1 else []
        if any(name in self.table for name in names):
            # Imported here, since a plain log should not wait for the reduction to load.
            from daq.reduction.cutting import Currents

            currents: dict[str, Currents] = defaultdict(Currents)
            filled: dict[str, set[str]] = defaultdict(set)
            for name, block in self._blocks(names):
                currents[name].add(np.asarray(block.values.get(CURRENT_MA.name, ())).tolist())
                self._says_ok |= "ok" in block.values.get(STATUS.name, ())
                stated = self.channels[name].resistors_ohm
                if every := [ohm for ohm in block.values.get(RS_OHM.name, ()) if ohm > 0] + stated:
                    stated[:] = min(every), max(every)
                for key, column in self.channels[name].columns.items():
                    if column not in block.values or not np.isnan(block.values[column]).all():
                        filled[name].add(key)
            for name, channel in self.channels.items():
                channel.currents_ma = [] if self.is_export else currents[name].ma
                self._check_currents(channel.currents_ma)
                kept = {key: c for key, c in channel.columns.items() if key in filled[name]}
                channel.columns = kept or channel.columns
        for channel in self.channels.values():
            header = self.table.headers.get(channel.columns.get(R_OHM.name, ""), "")
            if re.search(r"(?i)(\b|_)ratio", header):
                channel.columns[RATIO.name] = channel.columns.pop(R_OHM.name)

    def _blocks(self, names: Collection[str]) -> Iterator[tuple[str, Block]]:
        """Each block of the table, parted among the channels."""
        seen: dict[str | None, None] = {}
        for block in self.table.blocks(names):
            cells = block.values.get(CHANNEL.name)
            if cells is not None and len(seen) < MAX_CHANNELS:
                seen |= dict.fromkeys(filter(None, cells))
            if not self._labels and len(seen) > 1 and not self._is_mixed:
                self._mix(list(seen))
            for name in self.channels:
                if cells is None or not self._labels:
                    yield name, block
                    continue
                # A row that has lost its channel may be anybody's, so it is a fault of each.
                own = [i for i, cell in enumerate(cells) if cell in (self._labels[name], None)]
                if own:
                    yield name, _part(block, own)
        if CHANNEL.name in self.table and len(self._labels) == 1:
            [label] = self._labels.values()
            if label not in seen:
                known = ", ".join(map(repr, list(seen)[:20]))
                raise InputError(f"{self.name}: there is no channel {label!r} among {known}")

    def _mix(self, labels: Sequence[str | None]) -> None:
        """Refuse several channels as one, unless it is only a guess that a column names them."""
        listed = ", ".join(map(repr, labels[:20]))
        is_told = self.table.has_header or any(w.startswith("channel=") for w in self._read_as)
        if is_told or self._whole:
            raise InputError(
                f"{self.name}: this log has several channels; choose with --channel among {listed}"
            )
        self._is_mixed = True
        self.table.remark(
            f"its rows seem to be of several channels, {listed}, and all are converted with one "
            "thermometer; --channel chooses one"
        )

    def _check_currents(self, currents_ma: Sequence[float]) -> None:
        header = self.table.headers.get(CURRENT_MA.name, "")
        listed = ", ".join(f"{current_ma:g}" for current_ma in currents_ma)
        low, high = (0, SENSIBLE_MA[1]) if re.search("(?i)[mμµu]a", header) else SENSIBLE_MA
        if len(currents_ma) > 2:
            cause = f"has more than two currents: {listed} mA"
        elif not all(low <= current_ma <= high for current_ma in currents_ma):
            cause = f"reads as {listed} mA; if that is wrong, put the unit in its header"
        elif len(currents_ma) == 2 and self._is_mixed:
            cause = "has two currents, so choose one of the channels with --channel"
        elif len(currents_ma) == 2 and TIME.name not in self.table:
            cause = "has two currents, but there is no column of times to cancel drift with"
        else:
            return
        raise InputError(
            f"{self.name}: {header!r} {cause}. To take each row as it stands, say "
            "--read-as current_ma=none"
        )


def _split_hints(
    read_as: Sequence[str], channels: Collection[str]
) -> tuple[list[str], dict[str, str], dict[str, str]]:
    """The hints for the table, what the log calls each channel, and the unit of each."""
    others: list[str] = []
    said: dict[str, dict[str, str]] = {"=": {}, ":": {}}
    for word in read_as:
        found = re.fullmatch(r"([^=:]+)([=:])(.+)", word)
        if found and found[1].strip() in channels:
            said[found[2]][found[1].strip()] = found[3].strip()
        else:
            others.append(word)
    return others, said["="], said[":"]


def _exported_columns(headers: Sequence[str], any_u: bool) -> list[Column]:
    """Those of an export that the log has. With `any_u`, u_mk may go by its other names."""
    columns = {U_MK.name: U_MK} if any_u else {}
    for name in headers:
        # Another program's `serial` may be its instrument's.
        if _EXPORTED_TEXT.fullmatch(name) or (name == "serial" and "flags" in headers):
            columns[name] = Column(name, "text")
        elif _EXPORTED_NUMBER.fullmatch(name) and (len(name) > 1 or "flags" in headers):
            columns.setdefault(name, Column(name))
    return [column.optional().with_gaps() for column in columns.values()]


def _part(block: Block, indices: list[int]) -> Block:
    """These rows of `block`. One whose channel is unknown loses its numbers."""
    values = {
        name: column[indices] if isinstance(column, np.ndarray) else [column[i] for i in indices]
        for name, column in block.values.items()
    }
    faults = {new: block.faults[old] for new, old in enumerate(indices) if old in block.faults}
    if lost := [index for index, cell in enumerate(values[CHANNEL.name]) if cell is None]:
        for name, column in values.items():
            if isinstance(column, np.ndarray) and name != TIME.name:
                column[lost] = np.nan
    return Block([block.lines[index] for index in indices], values, faults)
