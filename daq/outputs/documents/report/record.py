"""Picks a plateau or a bath's run from a record's results, and puts its report together."""

from importlib.metadata import version
from itertools import pairwise

from daq.errors import InputError
from daq.evaluation.points import missed_levels
from daq.evaluation.results import Results
from daq.evaluation.visits import Visit
from daq.outputs.documents.report import bath, plateau
from daq.outputs.documents.report.common import equipment_section
from daq.outputs.documents.report.markup import Html, cautions, moment, note, page
from daq.records import Json, utc_seconds
from daq.settings.toml import nearest
from daq.store.reader import EVERYTHING, Period

RUN_PAUSE_S = 12 * 3600.0  # a longer time without a point ends a bath's run


def plateau_report(
    results: Results, cell: str, period: Period = EVERYTHING, number: int | None = None
) -> str:
    """On the period's plateau of that number, from 1. By default, the latest that has ended."""
    every = results.plateaus
    own = [result for result in every if result["cell"] == cell]
    chosen = _within(own, period, f"plateau in cell {cell!r}", [r["cell"] for r in every], cell)
    if number is not None and not 1 <= number <= len(chosen):
        raise InputError(f"there is no plateau {number}: the period has {len(chosen)}")
    ended = [result for result in chosen if not result["ongoing"]]
    result = (ended or chosen)[-1] if number is None else chosen[number - 1]
    melt = None
    if result["melt_minus_freeze_mk"] is not None:
        earlier = own[: own.index(result)]
        melt = next((each for each in reversed(earlier) if each["kind"] == "melt"), None)
    shown = Period([result["channel"]], *plateau.period_s(result, melt))
    sections = plateau.sections(result, melt, results.readings(result, shown))
    return _page(results, f"cell/{cell}", plateau.title(result), sections, [result])


def bath_report(results: Results, name: str, period: Period = EVERYTHING) -> str:
    """On the points that reach into the period. If it has no start, on its latest run of them."""
    every, source, reader = results.points, f"bath/{name}", results.reader
    own = [point for point in every if point["bath"] == name]
    points = _within(own, period, f"point of bath {name!r}", [p["bath"] for p in every], name)
    if period.from_s is None:
        pauses_s = [utc_seconds(b["start"]) - utc_seconds(a["end"]) for a, b in pairwise(points)]
        points = points[
            max((i + 1 for i, s in enumerate(pauses_s) if s > RUN_PAUSE_S), default=0) :
        ]
    kinds = "bath-stable", "bath-unstable"
    events = reader.events(kinds) if results.detected is None else results.detected
    verdicts = [event for event in events if event.source == source and event.kind in kinds]
    shown_s = bath.period_s(points)
    low_s, high_s = period.span_s
    around = Period((), max(low_s, shown_s[0] - RUN_PAUSE_S), min(high_s, shown_s[1] + RUN_PAUSE_S))
    missed = missed_levels(results.missed, around, [source])
    sections = bath.sections(
        points, verdicts, lambda c: reader.readings(Period([c], *shown_s)), missed
    )
    withdrawn = [
        note(event.message)
        for event in results.withdrawals.events
        if event.source == source and around.holds(utc_seconds(event.data["time"]))
    ]
    title = f"Comparison run in bath {name}"
    return _page(results, source, title, [*withdrawn, *sections], points)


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


def _page(
    results: Results, source: str, title: str, sections: list[Html], shown: list[Json]
) -> str:
    reader = results.reader
    start_s, end_s = utc_seconds(shown[0]["start"]), utc_seconds(shown[-1]["end"])
    chains = {chain.text: chain for result in shown for chain in results.chains(result)}
    remarks = []
    if results.detected is not None:
        place = source.replace("/", " ")
        remarks.append(f"Evaluated afresh from the readings, with the present settings of {place}.")
    if any(result["ongoing"] for result in shown):
        remarks.append("It was still going on at the end of the record.")
    visits = (results.visits[n] for n in dict.fromkeys(result["visit"] for result in shown) if n)
    return page(
        title,
        f"Station {reader.station} · {moment(start_s)} to {moment(end_s)} UTC",
        [
            cautions(remarks),
            *map(_visit_note, visits),
            *sections,
            equipment_section(chains.values(), source),
        ],
        f"Made by t90daq {version('t90daq')} from store {reader.store_id}. "
        "Temperatures are on the ITS-90, and times are in UTC.",
    )


def _visit_note(visit: Visit) -> Html:
    by, remark = visit.declared["by"], visit.declared["note"]
    return note(f"Visit {visit.number}{f', declared by {by}' if by else ''}. {remark or ''}")
