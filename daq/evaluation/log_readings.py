"""The one route from the rows of a log to readings, through the daemon's own reduction."""

import heapq
import marshal
import re
import sqlite3
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, islice, repeat, tee
from math import inf
from typing import Any

import numpy as np

from daq.errors import InputError
from daq.evaluation.logs import Log, Rows
from daq.files.table import plain
from daq.records import Cycle, Json, Reading, Sample, utc_seconds
from daq.reduction.cutting import CUSTOMARY_MA, Cutter, Logged
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.chain import Chain, currents_differ
from daq.settings.resistor import Resistor
from daq.thermometry.ranges import TERMS
from drivers.base import Excitation

_BATCH_SAMPLES = 4096
_FEW_CYCLES = 16  # fewer than these are reduced sooner one by one
_OF_CALIBRATION = {*TERMS, "uncalibrated", "extrapolated", "approximation", "scatter-only"}
_OF_CELLS = {"head", "pressure"}
_COPIED = (
    *("u_mk", "k", "w", "self_heating_mk", "cell", "hydrostatic_mk", "calibration"),
    *("u_noise_ohm", "u_systematic_ohm"),
)


def chain_of(log: Log, name: str, known: Chain, u_r_ohm: float | None = None) -> Chain:
    """The chain behind a channel of the log: the thermometer of `known` at the log's currents.

    Nothing says which instrument wrote a log, so its accuracy is `u_r_ohm` or unstated.
    """
    channel, options = log.channels[name], log.options
    log.check(channel, known.resistor.ohm if known.resistor else None)
    resistor = None
    if channel.quantity == "ratio":
        resistor = known.resistor
        if options.resistor_ohm is not None:
            resistor = Resistor(ohm=options.resistor_ohm, u_ppm=options.u_resistor_ppm)
    conditions, currents_ma = known.conditions, channel.currents_ma
    if not currents_ma and conditions.self_heating_mk_per_ma2:
        currents_ma = [known.excitations[0].current_ma]
    elif not currents_ma:
        # Its values are taken to refer to the certificate's current, and that term is unstated.
        currents_ma = [(known.thermometer and known.thermometer.current_ma) or CUSTOMARY_MA]
        as_they_are = {"self_heating_mk_per_ma2": 0.0, "u_self_heating_mk_per_ma2": None}
        conditions = conditions.model_copy(update=as_they_are)
    u_offset = None if u_r_ohm is None else u_r_ohm / (resistor.ohm if resistor else 1.0)
    return replace(
        known,
        excitations=tuple(Excitation(current_ma=at, u_offset=u_offset) for at in currents_ma),
        quantity=channel.quantity,
        resistor=resistor,
        resistor_name=known.resistor_name if resistor is known.resistor else None,
        conditions=conditions,
        cells={},  # a plateau's result applies its own cell, and a bath has none
    )


@lru_cache(maxsize=256)
def settings_of_other(serial: str | None, own: str | None, settings: str) -> str:
    """What tells a monitor that a reading is not of its channel's `own` thermometer, if so."""
    if serial == own:
        return ""
    chain = Chain.from_text(settings)
    stated = {"serial": serial, "nominal_ohm": None if own else chain.nominal_ohm}
    return replace(chain, thermometer=None, certificate=None, equipment={"channel": stated}).text


def reduced(chain: Chain, cycles: Iterable[Cycle]) -> Iterator[Reading]:
    """The reading of each cycle. Those of one layout are reduced many at a time."""
    for layout, alike in groupby(cycles, lambda cycle: [s.current_ma for s in cycle.samples]):
        while block := list(islice(alike, 1 + _BATCH_SAMPLES // (8 + len(layout)))):
            if layout and len(block) >= _FEW_CYCLES:
                start_s = np.array([cycle.start_s for cycle in block])
                samples = np.array([cycle.samples for cycle in block])
                yield from reduce_many(chain, start_s, samples, [0.0] * len(block))
            else:
                yield from (reduce(chain, cycle) for cycle in block)


class LogReadings:
    """The readings of a log in the order of time, each time that it is iterated.

    A log may run backwards, or list one channel or revision after another. So its rows wait in a
    temporary database, which sorts any number of them in little memory.
    """

    def __init__(
        self,
        log: Log,
        chains: Mapping[str, Chain],
        start: str | float | None = None,
        end: str | float | None = None,
        *,
        convert: bool = False,
    ) -> None:
        """`convert` prefers a chain's thermometer to the temperatures that the log has."""
        self._log, self._convert = log, convert
        self.has_lost_head = False  # whether converting anew has undone a correction for it
        self._chains = {name: chain_of(log, name, chains[name]) for name in log.channels}
        self._rows = sqlite3.connect("", check_same_thread=False)  # any thread may finalize it
        weakref.finalize(self, self._rows.close)
        self._rows.execute(
            "CREATE TABLE row (channel, time_s, age, line, current_ma, value, t90_c, exported,"
            " PRIMARY KEY (channel, time_s, age, line)) WITHOUT ROWID"
        )
        self._was_read = False
        self._exported: list[str] = []
        self._runs: dict[str, tuple[float, float]] = {}  # each channel's first and latest time
        try:
            for rows in log.rows():
                self._keep(rows)
        except sqlite3.Error as error:
            raise InputError(
                f"{log.name}: cannot sort it in the temporary folder: {error}"
            ) from None
        self.name, self.clock = log.name, log.table.clock
        self.is_bounded = start is not None or end is not None
        self._period = self._bound(start, "--from", -inf), self._bound(end, "--to", inf)
        self._check()

    def __iter__(self) -> Iterator[Reading]:
        progress = self._log.options.progress
        query = "SELECT min(time_s), max(time_s) FROM row"
        first_s, last_s = self._rows.execute(query).fetchone() if progress else (0, 0)
        merged = heapq.merge(*map(self._of_channel, self._chains), key=lambda each: each.time_s)
        faults: Counter[str] = Counter()
        for count, reading in enumerate(merged):
            if progress and count % 1024 == 1023 and last_s > first_s:
                progress((reading.time_s - first_s) / (last_s - first_s))
            if reading.status not in ("ok", "empty"):
                faults[f"{reading.status} of {reading.channel}"] += 1
            yield reading
        if faults and not self._was_read:
            listed = ", ".join(f"{count:,} {fault}" for fault, count in faults.items())
            self._log.table.remark(f"some readings have no value: {listed.replace(' of log', '')}")
        self._was_read = True

    def count(self, channel: str) -> int:
        """How many rows of the channel have a value, in the period."""
        query = (
            "SELECT count(coalesce(value, t90_c)) FROM row"
            " WHERE channel = ? AND time_s >= ? AND time_s < ?"
        )
        return int(self._rows.execute(query, (channel, *self._period)).fetchone()[0])

    def _keep(self, rows: Rows) -> None:
        exported = {name: plain(column) for name, column in rows.exported.items()}
        ages = (-(revision or 0) for revision in exported.get("revision", repeat(0)))
        packed = map(marshal.dumps, zip(*exported.values(), strict=True))
        self._exported = list(exported)
        numbers = (column.tolist() for column in (rows.current_ma, rows.value, rows.t90_c))
        # SQLite stores NaN as NULL, and so passes over a row without a time.
        self._rows.executemany(
            "INSERT OR IGNORE INTO row VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            zip(
                *(repeat(rows.channel), rows.time_s.tolist(), ages, rows.lines, *numbers),
                packed if exported else repeat(None),
                strict=False,
            ),
        )
        if self._log.table.clock == "elapsed" and "revision" not in exported:
            self._refuse_second_run(rows)

    def _refuse_second_run(self, rows: Rows) -> None:
        """Sorting would shuffle two runs together if each counted from its own start."""
        timed = np.flatnonzero(~np.isnan(rows.time_s + np.fmax(rows.value, rows.t90_c)))
        if not len(timed):
            return
        time_s = rows.time_s[timed]
        first_s, last_s = self._runs.get(rows.channel, (time_s[0], time_s[0]))
        before_s = np.append([last_s] * 2, time_s[:-1])
        before_s = np.minimum(before_s[1:], before_s[:-1])  # one wild time is a damaged row
        self._runs[rows.channel] = first_s, time_s[-1]
        again = np.flatnonzero((before_s > first_s) & (time_s - first_s < (before_s - first_s) / 2))
        if len(again):
            raise InputError(
                f"{self._log.table.place(rows.lines[timed[again[0]]])}: the time begins again, "
                f"from {before_s[again[0]]:g} s to {time_s[again[0]]:g} s; save each run in a file "
                "of its own"
            )

    def _bound(self, given: str | float | None, option: str, default: float) -> float:
        if not isinstance(given, str):
            return default if given is None else given
        try:
            return float(given) if self.clock == "elapsed" else utc_seconds(given.strip())
        except (ValueError, OverflowError):
            if self.clock == "elapsed":
                cause = f"this log counts seconds, so give a number, not {given!r}"
            else:
                cause = f"{given!r} is no time. Write one such as 2026-03-01T14:30"
            raise InputError(f"{option}: {cause}") from None

    def _check(self) -> None:
        query = "SELECT count(*) - count(DISTINCT time_s) FROM row WHERE channel = ? AND age = 0"
        for name, chain in self._chains.items():
            if self.clock == "elapsed" and chain.resistor and chain.resistor.drift_ppm_per_year:
                raise InputError(
                    f"{self._log.name}: the resistor drifts, and this log has no dates; give its "
                    "value on the day with --resistor-ohm"
                )
            [repeats] = self._rows.execute(query, [name]).fetchone()
            if repeats and len(chain.excitations) == 1:
                self._log.table.remark(
                    f"{repeats} rows are left out, as they repeat the time of another"
                )

    def _of_channel(self, name: str) -> Iterator[Reading]:
        chain, channel = self._chains[name], self._log.channels[name]
        rows = self._rows.execute(
            "SELECT time_s, current_ma, value, t90_c, exported FROM row WHERE channel = ?"
            " AND time_s >= ? AND time_s < ? ORDER BY time_s, age, line",
            (name, *self._period),
        )
        if len(channel.currents_ma) == 2:
            if channel.columns.keys() == {"t90_c"}:
                raise InputError(
                    f"{self._log.name}: it has several currents, and no resistances to reduce"
                )
            first_ma, second_ma = channel.currents_ma
            cutter = Cutter(first_ma, second_ma, self._log.options.settle_s)
            logged = (Logged(at_s, ma, x, "empty" * (x is None)) for at_s, ma, x, _, _ in rows)
            return reduced(chain, cutter.cycles(logged))
        newest: Iterator[Any] = (next(same) for _, same in groupby(rows, lambda row: row[0]))
        if "t90_c" in channel.columns:
            is_finished = len(channel.columns) == 1 or not self._convert
        else:
            is_finished = self._log.is_export and not chain.thermometer
        if is_finished:
            return (self._as_logged(chain, *row) for row in newest)
        newest, again = tee(newest) if self._log.is_export else (newest, iter(()))
        current_ma = chain.excitations[0].current_ma
        cycles = (
            Cycle(name, time_s, [Sample(0.0, current_ma, value)])
            if value and value > 0
            else Cycle(name, time_s, (), "empty")
            for time_s, _, value, _, _ in newest
        )
        readings = reduced(chain, cycles)
        if self._log.is_export:
            pairs = zip(readings, again, strict=True)
            both = ((new, self._as_logged(chain, *row)) for new, row in pairs)
            # The station's file is not for a thermometer that had the channel before.
            return (
                old if old.settings and not self._convert else self._converted_again(new, old)
                for new, old in both
            )
        if channel.currents_ma or chain.conditions.self_heating_mk_per_ma2:
            return readings
        return (reading._replace(current_ma=None, self_heating_mk=None) for reading in readings)

    def _converted_again(self, new: Reading, old: Reading) -> Reading:
        """An exported reading under another calibration. Its resistance's flags and terms hold."""
        self.has_lost_head |= bool(old.hydrostatic_mk and not new.cell)
        flags = [flag for flag in old.flags.split(",") if flag not in _OF_CALIBRATION]
        if old.current_ma is not None and currents_differ(old.current_ma, new.current_ma or 0.0):
            flags.append("self-heating-uncorrected")
        dropped = _OF_CALIBRATION | _OF_CELLS
        terms = {name: u for name, u in old.budget.items() if name not in dropped and u is not None}
        return new._replace(
            flags=",".join(dict.fromkeys(filter(None, [*new.flags.split(","), *flags]))),
            current_ma=old.current_ma,
            self_heating_mk=old.self_heating_mk,
            u_noise_ohm=old.u_noise_ohm,
            u_systematic_ohm=old.u_systematic_ohm,
            budget={**new.budget, **terms},
        )

    def _as_logged(
        self,
        chain: Chain,
        time_s: float,
        current_ma: float | None,
        value: float | None,
        t90_c: float | None,
        packed: bytes | None,
    ) -> Reading:
        """A reading that some program has worked out already, with all that the log says of it."""
        if value is not None and chain.resistor:
            value *= float(chain.resistor.ohm_at(time_s))
        exported = dict(zip(self._exported, marshal.loads(packed), strict=True)) if packed else {}
        level_ma, settings = chain.excitations[0].current_ma, ""
        if "serial" in exported and not exported.get("calibration"):
            settings = settings_of_other(exported["serial"], chain.serial, chain.text)
        return Reading(
            channel=chain.channel,
            time_s=time_s,
            status="empty" if value is None and t90_c is None else "ok",
            t90_c=t90_c,
            r_ohm=value,
            # The level's mean, as a monitor takes any change for a new run.
            current_ma=current_ma if self._log.is_export else current_ma and level_ma,
            settings=settings,
            **(_of_export(exported) if exported else {}),
        )


def _of_export(cells: Json) -> Json:
    """The fields of a reading that an export's further columns give."""
    fields = {name: cells[name] for name in _COPIED if name in cells}
    fields["flags"] = ",".join(re.findall(r"[a-z][a-z-]+", cells.get("flags") or ""))
    if fields.get("hydrostatic_mk") and not fields.get("cell"):
        fields["cell"] = "log"
    if "unstated" in cells:
        unstated = (cells["unstated"] or "").split(",")
        terms = {key[2:-3]: u for key, u in cells.items() if re.fullmatch(r"u_.+_mk", key)}
        fields["budget"] = {
            term: u for term, u in terms.items() if u is not None or term in unstated
        }
    return fields
