"""Finds a run in the store and puts its report together. Any thread may, with its own reader.

A stored result rests on the readings as they were first stored, so those are what is shown with
it. `reevaluated` events take the place of the stored ones, and go with the newest readings.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from importlib.metadata import version
from itertools import pairwise

from daq.errors import InputError
from daq.evaluation.points import plateau_results
from daq.outputs.documents.report import bath, plateau
from daq.outputs.documents.report.common import equipment_section
from daq.outputs.documents.report.markup import Html, cautions, moment, page
from daq.outputs.tables.points import is_outdated
from daq.records import Event, Json, Reading, utc_seconds
from daq.settings.chain import Chain
from daq.settings.toml import nearest
from daq.store.reader import EVERYTHING, Period, Reader, Revision

RUN_PAUSE_S = 12 * 3600.0  # a longer time without a point ends a bath's run


def plateau_report(
    reader: Reader,
    cell: str,
    period: Period = EVERYTHING,
    number: int | None = None,
    reevaluated: Sequence[Event] | None = None,
) -> str:
    """On the latest plateau that reaches into the period, or the one of that number, from 1."""
    record = _Record(reader, f"cell/{cell}", reevaluated)
    every = plateau_results(record.events(["plateau-ended"]))
    results = [result for result in every if result["cell"] == cell]
    chosen = _within(results, period, f"plateau in cell {cell!r}", [r["cell"] for r in every], cell)
    if number is not None and not 1 <= number <= len(chosen):
        raise InputError(f"there is no plateau {number}: the period has {len(chosen)}")
    result = chosen[-1 if number is None else number - 1]
    melt = None
    if result["melt_minus_freeze_mk"] is not None:
        earlier = results[: results.index(result)]
        melt = next((each for each in reversed(earlier) if each["kind"] == "melt"), None)
    channels = [result["channel"]]
    readings = record.readings(channels, *plateau.period_s(result, melt))
    sections = plateau.sections(result, melt, readings)
    return record.page(plateau.title(result), sections, [result], channels)


def bath_report(
    reader: Reader,
    name: str,
    period: Period = EVERYTHING,
    reevaluated: Sequence[Event] | None = None,
) -> str:
    """On the points that reach into the period. If it has no start, on its latest run of them."""
    record = _Record(reader, f"bath/{name}", reevaluated)
    every = [dict(event.data) for event in record.events(["bath-point"])]
    own = [point for point in every if point["bath"] == name]
    points = _within(own, period, f"point of bath {name!r}", [p["bath"] for p in every], name)
    if period.from_s is None:
        pauses_s = [utc_seconds(b["start"]) - utc_seconds(a["end"]) for a, b in pairwise(points)]
        points = points[
            max((i + 1 for i, s in enumerate(pauses_s) if s > RUN_PAUSE_S), default=0) :
        ]
    changes = record.events(["bath-stable", "bath-unstable"])
    verdicts = [event for event in changes if event.source == record.source]
    shown_s = bath.period_s(points)
    sections = bath.sections(points, verdicts, lambda each: record.readings([each], *shown_s))
    channels = {each["channel"] for p in points for each in (*p["references"], *p["units"])}
    return record.page(f"Comparison run in bath {name}", sections, points, channels)


def _within(
    results: list[Json], period: Period, what: str, known: list[str], name: str
) -> list[Json]:
    if not results:
        others = list(dict.fromkeys(known))
        hint = f"; {nearest(name, others)}" if others else ""
        raise InputError(f"the record holds no {what}{hint}")
    low_us, high_us = period.bounds_us()
    chosen = [
        result
        for result in results
        if 1e6 * utc_seconds(result["end"]) >= low_us
        and 1e6 * utc_seconds(result["start"]) < high_us
    ]
    if not chosen:
        first, last = results[0]["start"][:19], results[-1]["end"][:19]
        raise InputError(f"the period holds no {what}; the record has some from {first} to {last}")
    return chosen


class _Record:
    def __init__(self, reader: Reader, source: str, reevaluated: Sequence[Event] | None) -> None:
        self.source = source
        self._reader = reader
        self._reevaluated = reevaluated
        self._revision: Revision = 0 if reevaluated is None else "newest"

    def events(self, kinds: Collection[str]) -> Iterable[Event]:
        if self._reevaluated is None:
            return self._reader.events(kinds)
        return [event for event in self._reevaluated if event.kind in kinds]

    def readings(self, channels: Collection[str], from_s: float, to_s: float) -> Iterator[Reading]:
        return self._reader.readings(Period(channels, from_s, to_s), self._revision)

    def page(
        self, title: str, sections: list[Html], results: list[Json], channels: Collection[str]
    ) -> str:
        reader = self._reader
        start_s, end_s = utc_seconds(results[0]["start"]), utc_seconds(results[-1]["end"])
        used = reader.settings_in_force(Period(channels, start_s, end_s), self._revision)
        chains = list(map(Chain.from_text, used))
        remarks = []
        if self._reevaluated is not None:
            remarks.append(
                "Evaluated afresh from the newest revision of the readings, with the present "
                f"settings of {self.source.replace('/', ' ')}."
            )
        elif any(is_outdated(reader, result) for result in results):
            remarks.append(
                "These readings have been reprocessed since. This report shows them, and their "
                "result, as they were first stored. Use --reevaluate for the newest."
            )
        return page(
            title,
            f"Station {reader.station} · {moment(start_s)} to {moment(end_s)} UTC",
            [cautions(remarks), *sections, equipment_section(chains, self.source)],
            f"Made by t90daq {version('t90daq')} from store {reader.store_id}. "
            "Temperatures are on the ITS-90, and times are in UTC.",
        )
