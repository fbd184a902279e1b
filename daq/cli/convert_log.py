"""`convert --input`: a log of resistances, streamed to a line for each row or two-current cycle."""

import csv
import json
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.evaluation.logs import Cutter, Log
from daq.files.columns import TIME
from daq.files.sheets import Progress
from daq.files.times import time_text
from daq.records import Cycle, Json, Reading
from daq.reduction.reduce import reduce, reduce_many
from daq.settings.chain import Chain, currents_differ
from daq.settings.channel import Conditions
from daq.settings.resistor import Resistor
from daq.thermometry.thermometer import Thermometer
from drivers.base import Excitation

BLOCK_ROWS = 1024
_FEW_CYCLES = 16  # fewer than these are reduced sooner one by one

_CYCLE_FIELDS = ("r_ohm", "t90_c", "w", "u_mk", "k", "current_ma", "self_heating_mk")
_CSV_FORMATS = {
    "time": "",
    "r_ohm": ".12g",
    "t90_c": "z.6f",
    "u_mk": ".4f",
    "self_heating_mk": "z.4f",
    "status": "",
    "flags": "",
}

# Takes resistances to what `convert --json` prints for each.
Results = Callable[[NDArray[np.float64]], Iterable[Json]]


@dataclass(frozen=True)
class LogOptions:
    """The options of `convert` that say how to read a log."""

    column: str | None = None
    channel: str | None = None
    resistor_ohm: float | None = None
    u_resistor_ppm: float | None = None
    settle_s: float = 0.0
    read_as: Sequence[str] | None = None


def convert_log(
    thermometer: Thermometer,
    path: Path,
    results: Results,
    options: LogOptions,
    *,
    u_r_ohm: float | None = None,
    u_t_k: float | None = None,
    as_json: bool = False,
) -> None:
    """Print the log at `path` as CSV or JSON lines. `results` converts a block of its rows."""
    _check(options)
    with _progress_bar(path) as progress:
        log = Log(
            path,
            ratios=options.resistor_ohm is not None,
            column=options.column,
            channel=options.channel,
            read_as=options.read_as,
            progress=progress,
        )
        cutter = None
        if len(log.currents_ma) == 2:
            cutter = Cutter(log.currents_ma[0], log.currents_ma[1], options.settle_s)
            chain = _chain(thermometer, log.currents_ma, options, u_r_ohm, u_t_k)
            lines = _cycle_lines(log, cutter, chain)
        elif options.settle_s:
            raise InputError(f"{path}: --settle-s is for a log with a column of two currents")
        elif options.u_resistor_ppm is not None:
            raise InputError(f"{path}: for a log at one current, count the resistor in --u-r")
        else:
            lines = _row_lines(log, thermometer, results, options)
        statuses = _print(lines, as_json)
    if not statuses:
        raise InputError(
            f"{path}: --settle-s {options.settle_s:g} leaves no row at the second current"
        )
    if cutter and cutter.spare_rows:
        _say(f"{path}: {cutter.spare_rows:,} rows at the first current belong to no cycle")
    if faults := {status: count for status, count in statuses.items() if status != "ok"}:
        listed = ", ".join(f"{count:,} {status}" for status, count in faults.items())
        _say(
            f"{path}: no temperature in {sum(faults.values()):,} of {statuses.total():,}: {listed}"
        )


def _check(options: LogOptions) -> None:
    if options.resistor_ohm is not None and not 0 < options.resistor_ohm < 1e9:
        raise InputError(f"--resistor-ohm must be above 0, not {options.resistor_ohm:g}")
    if options.u_resistor_ppm is not None and options.resistor_ohm is None:
        raise InputError("--u-resistor-ppm needs --resistor-ohm")
    for name, value in (
        ("--u-resistor-ppm", options.u_resistor_ppm),
        ("--settle-s", options.settle_s),
    ):
        if not 0 <= (value or 0) < 1e9:
            raise InputError(f"{name} must be 0 or more, not {value:g}")


def _row_lines(
    log: Log, thermometer: Thermometer, results: Results, options: LogOptions
) -> Iterator[Json]:
    rows, timed = iter(log), TIME.name in log.table
    uncorrected = any(currents_differ(logged, thermometer.current_ma) for logged in log.currents_ma)
    [nothing] = results(np.array([np.nan]))
    while block := list(islice(rows, BLOCK_ROWS)):
        values = np.array([row.value for row in block if not row.fault], dtype=float)
        converted = iter(results(values * (options.resistor_ohm or 1.0)) if len(values) else ())
        for row in block:
            line = nothing | {"status": row.fault} if row.fault else next(converted)
            if uncorrected and line["status"] == "ok":
                line["flags"] = f"self-heating-uncorrected,{line['flags']}".rstrip(",")
            yield {"time": _time(log, row.time_s)} | line if timed else line


def _chain(
    thermometer: Thermometer,
    currents_ma: list[float],
    options: LogOptions,
    u_r_ohm: float | None,
    u_t_k: float | None,
) -> Chain:
    ohm = options.resistor_ohm
    u_offset = None if u_r_ohm is None else u_r_ohm / (ohm or 1.0)
    return Chain(
        channel="log",
        excitations=tuple(Excitation(current_ma=at, u_offset=u_offset) for at in currents_ma),
        thermometer=thermometer,
        quantity="ratio" if ohm else "ohm",
        resistor=Resistor(ohm=ohm, u_ppm=options.u_resistor_ppm) if ohm else None,
        conditions=Conditions(u_immersion_mk=None if u_t_k is None else u_t_k * 1000),
    )


def _cycle_lines(log: Log, cutter: Cutter, chain: Chain) -> Iterator[Json]:
    for reading in _reduced(chain, cutter.cycles(log)):
        fields = {name: getattr(reading, name) for name in _CYCLE_FIELDS}
        yield {
            "time": _time(log, reading.time_s),
            **fields,
            "expanded_mk": reading.u_mk and reading.k and reading.k * reading.u_mk,
            "status": reading.status,
            "flags": reading.flags,
            "budget": dict(reading.budget),
        }


def _reduced(chain: Chain, cycles: Iterable[Cycle]) -> Iterator[Reading]:
    for layout, alike in groupby(cycles, lambda cycle: [s.current_ma for s in cycle.samples]):
        while block := list(islice(alike, 1 + 8 * BLOCK_ROWS // (1 + len(layout)))):
            if layout and len(block) >= _FEW_CYCLES:
                start_s = np.array([cycle.start_s for cycle in block])
                samples = np.array([cycle.samples for cycle in block])
                yield from reduce_many(chain, start_s, samples, [0.0] * len(block))
            else:
                yield from (reduce(chain, cycle) for cycle in block)


def _time(log: Log, time_s: float | None) -> str | float | None:
    return None if time_s is None else time_text(time_s, log.table.clock)


def _print(lines: Iterable[Json], as_json: bool) -> Counter[str]:
    """Print the lines, and count them by status."""
    statuses: Counter[str] = Counter()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    names: list[str] = []
    for line in lines:
        statuses[line["status"]] += 1
        if as_json:
            sys.stdout.write(encode(line) + "\n")
            continue
        if not names:
            names = [name for name in _CSV_FORMATS if name in line]
            writer.writerow(names)
        writer.writerow(
            ["" if line[name] is None else format(line[name], _CSV_FORMATS[name]) for name in names]
        )
    return statuses


def _say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def _progress_bar(path: Path) -> Iterator[Progress | None]:
    # Where the results scroll by on the same screen, they show the progress themselves.
    if not sys.stderr.isatty() or sys.stdout.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(path.name), total=1)
        yield lambda share: bar.update(task, completed=share)
