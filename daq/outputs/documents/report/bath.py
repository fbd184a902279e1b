"""The report on a run in a comparison bath."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from daq.monitors.bath.claims import advice
from daq.monitors.bath.classes import CLASSES
from daq.monitors.bath.comparison import INDEPENDENT
from daq.outputs.documents.report import plots
from daq.outputs.documents.report.common import allan_section
from daq.outputs.documents.report.markup import (
    NOTHING,
    Html,
    cautions,
    figure,
    moment,
    note,
    number,
    table,
    tag,
    term,
    together,
    words,
)
from daq.outputs.documents.report.plots import Series, Span
from daq.outputs.flags import explain
from daq.outputs.text.columns import places_for
from daq.records import Event, Json, Reading, flags_of, has_flag, utc_seconds
from daq.reduction import outside_cells

_PANELS = 12  # in one figure
_COLUMNS = 8  # of points in one budget table
_CURVES = 7  # that can be told apart in one figure
_STATISTICS = {
    "std_mk": "s / mK",
    "range_mk": "Range / mK",
    "drift_mk": "Drift / mK",
    "difference_mk": "Between references / mK",
}

_LEFT_OUT = {
    "no-data": "no readings, so no result",
    "withdrawn": "withdrawn, so no result",
    "elsewhere": "a visit had it in another place, so no result",
}
_Results = dict[int, Json]  # a unit's, by the place of their point in the report


def period_s(points: Sequence[Json]) -> tuple[float, float]:
    """The times to show: the points, and the way to the first of them."""
    start_s, end_s = utc_seconds(points[0]["start"]), utc_seconds(points[-1]["end"])
    window_s = utc_seconds(points[0]["end"]) - start_s
    return start_s - 2 * (points[0]["soak_s"] + window_s), end_s + window_s


def sections(
    points: Sequence[Json],
    verdicts: Sequence[Event],
    read: Callable[[str], Iterable[Reading]],
    missed: Iterable[str] = (),
) -> list[Html]:
    """The body of the report.

    `verdicts` are the bath's changes of stability, and `read` gives a channel over the period.
    `missed` has a sentence on each level that gave no point.
    """
    channels = dict.fromkeys(ref["channel"] for point in points for ref in point["references"])
    references = {channel: _temperatures(read(channel)) for channel in channels}
    windows = [
        Span(
            "Captured point",
            plots.BLUE,
            utc_seconds(point["start"]),
            utc_seconds(point["end"]),
            str(n),
        )
        for n, point in enumerate(points, 1)
    ]
    start_s, end_s = period_s(points)
    last_s = max(series.time_s.max(initial=start_s) for series in references.values())
    stable = list(_stable_spans(verdicts, start_s, min(end_s, last_s)))
    whole = plots.run(references, [*stable, *windows], "t90 / °C")
    units: dict[str, _Results] = defaultdict(dict)
    for place, point in enumerate(points, 1):
        for unit in point["units"]:
            units[f"{unit['serial'] or 'The unit'} on channel {unit['channel']}"][place] = unit
    measured = {
        name: good
        for name, results in units.items()
        if (good := {place: unit for place, unit in results.items() if unit["status"] == "ok"})
    }
    overview = _overview(measured, points[-1]["class_rule"])
    temperatures = sorted(point["t90_c"] for point in points)
    headline = f"{_count(len(points), 'point')} for {_count(len(units), 'thermometer')}, "
    lowest, highest = (number(t, 2, "°C") for t in (temperatures[0], temperatures[-1]))
    headline += f"at {lowest}" if lowest == highest else f"from {lowest} to {highest}"
    return [
        tag("p", headline, style="headline"),
        cautions([*_cautions(units, measured), *_claims(points), *missed]),
        together(tag("h2", "The run"), figure(whole, "The bath, as its references read it.")),
        together(tag("h2", "The points"), *_statistics(points)),
        *_panels(points, windows, references),
        together(tag("h2", "Results"), next(overview)),
        *overview,
        *(together(tag("h3", name), _results(results)) for name, results in measured.items()),
        *_budgets(measured),
        _allan(points, windows, stable, references),
    ]


def _temperatures(readings: Iterable[Reading]) -> Series:
    pairs = (
        (r.time_s, r.t90_c) for r in map(outside_cells, readings) if r.ok and r.t90_c is not None
    )
    return Series(*np.fromiter(pairs, dtype=(float, 2)).T)


def _stable_spans(verdicts: Sequence[Event], start_s: float, end_s: float) -> Iterator[Span]:
    ends_s = [event.time_s for event in verdicts[1:]] + [end_s]
    for event, until_s in zip(verdicts, ends_s, strict=False):
        if event.kind == "bath-stable" and event.time_s < end_s and until_s > start_s:
            yield Span("Stable", plots.GREEN, max(event.time_s, start_s), min(until_s, end_s))


def _cautions(units: dict[str, _Results], measured: dict[str, _Results]) -> Iterator[str]:
    affected: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for name, results in units.items():
        for place, unit in results.items():
            texts = [explain(flag) for flag in flags_of(unit)]
            for text in texts if unit["status"] == "ok" else [_LEFT_OUT[unit["status"]]]:
                affected[text][name].append(place)
    every = {name: list(results) for name, results in measured.items()}
    for text, places in affected.items():
        where = (f"{name}, point {', '.join(map(str, found))}" for name, found in places.items())
        yield f"{'All results' if places == every else '; '.join(where)}: {text}."


def _claims(points: Sequence[Json]) -> Iterator[str]:
    for place, point in enumerate(points, 1):
        doubted = (unit for unit in point["units"] if has_flag(unit, "ambiguous"))
        if point.get("claimed_by") and any(unit["status"] == "ok" for unit in doubted):
            yield f"Point {place}: {advice(point['bath'], point)}"


def _statistics(points: Sequence[Json]) -> list[Html]:
    keys = [key for key in _STATISTICS if any(point[key] is not None for point in points)]
    visited = any(point.get("visit") for point in points)
    rows: list[list[str]] = []
    for place, point in enumerate(points, 1):
        times = moment(utc_seconds(point["start"])), moment(utc_seconds(point["end"]))[11:]
        figures = [number(point[key], 2) for key in keys]
        rows.append([str(place), *times, number(point["t90_c"], 4), *figures])
        rows[-1] += [str(point.get("visit") or NOTHING)] * visited
        if place == len(points) or points[place]["limits"] != point["limits"]:
            limits = [number(point["limits"][key], 2) for key in keys]
            rows.append(["", "", "", "Limits", *limits, *[""] * visited])
    headers = ["Point", "From (UTC)", "To", "t90 / °C", *(_STATISTICS[key] for key in keys)]
    return [table(headers + ["Visit"] * visited, rows, text=[0, 1, 2])]


def _panels(
    points: Sequence[Json], windows: Sequence[Span], references: dict[str, Series]
) -> Iterator[Html]:
    panels = [
        (
            f"Point {window.mark}: {number(point['t90_c'], 4, '°C')}",
            {
                channel: series.between(window.start_s, window.end_s).in_mk(point["t90_c"])
                for channel, series in references.items()
            },
        )
        for point, window in zip(points, windows, strict=True)
    ]
    for first in range(0, len(panels), _PANELS):
        svg = plots.windows(dict(panels[first : first + _PANELS]), f"windows{first}")
        yield figure(svg, "The references in each point's window, about their mean.")


def _overview(measured: dict[str, _Results], rule: str) -> Iterator[Html]:
    for key, against in (("error_mk", "its own calibration"), ("nominal_error_mk", "IEC 60751")):
        errors: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
        for unit in (unit for results in measured.values() for unit in results.values()):
            if unit[key] is not None:
                name = " on ".join(filter(None, (unit["serial"], unit["channel"])))
                errors[name].append((unit["t90_c"], unit[key], unit["expanded_mk"]))
        for first in range(0, len(errors), _CURVES):
            some = dict(list(errors.items())[first : first + _CURVES])
            caption = f"Each thermometer's error by {against}, with bars of ±U."
            yield figure(plots.errors(some, f"{key}{first}"), caption)
    yield note(
        "t90 is the mean of the references, interpolated to the times of the unit's readings. "
        "An error is what the unit indicates, minus t90. U is for a coverage of 95.45 %. "
        f"The verdict on an IEC 60751 class is {rule}; a dash means that the class does not apply."
    )


def _results(measured: _Results) -> Html:
    errors = {"error_mk": "Error / mK", "nominal_error_mk": "IEC error / mK"}
    keys = [key for key in errors if any(unit[key] is not None for unit in measured.values())]
    classes = CLASSES if "nominal_error_mk" in keys else ()
    # An unstated term shows in the budget. Other flags must stand beside the value.
    flags = {
        place: ", ".join(flag for flag in flags_of(unit) if flag != "budget-incomplete")
        for place, unit in measured.items()
    }
    flagged = any(flags.values())
    rows = []
    for place, unit in measured.items():
        places = places_for(unit["expanded_mk"], 3)
        ohm_places = places + 4 - int(np.log10(unit["r_ohm"] / 50) // 1)
        rows.append(
            [
                str(place),
                number(unit["t90_c"], places + 3),
                number(unit["r_ohm"], ohm_places),
                f"{unit['current_ma']:.4g}",
                number(unit["expanded_mk"], places),
                *(number(unit[key], places, sign="+") for key in keys),
                *(unit["classes"][each] or NOTHING for each in classes),
                *[flags[place] or NOTHING] * flagged,
            ]
        )
    headers = ["Point", "t90 / °C", "R / Ω", "I / mA", "U / mK", *(errors[key] for key in keys)]
    return table([*headers, *classes, *["Flags"] * flagged], rows, text=[0])


def _budgets(measured: dict[str, _Results]) -> Iterator[Html]:
    opening = [
        tag("h2", "Uncertainty budgets"),
        note(
            "Terms marked * are independent from point to point. Uniformity, the unit’s immersion, "
            "settling and the bath’s extra terms are this bath’s own, and common to its points. "
            "The others are common to all. Noise allows for wander, as the readings show it."
        ),
    ]
    for name, results in measured.items():
        for first in range(0, len(results), _COLUMNS):
            some = dict(list(results.items())[first : first + _COLUMNS])
            yield together(*opening, tag("h3", name), _budget(some))
            opening = []


def _budget(results: _Results) -> Html:
    units = results.values()
    places = places_for(min(unit["u_combined_mk"] for unit in units), 2) + 1
    rows = [
        [words(name) + "*" * (name in INDEPENDENT)]
        + [term(u["budget"][name], places) if name in u["budget"] else NOTHING for u in units]
        for name in dict.fromkeys(name for unit in units for name in unit["budget"])
    ]
    combined = [tag("b", number(unit["u_combined_mk"], places)) for unit in units]
    rows.append([tag("b", "Combined"), *combined])
    if all("u_source_mk" in unit for unit in units):  # older points lack it
        rows.append(
            ["Of that, this bath’s own", *(number(u["u_source_mk"], places) for u in units)]
        )
    rows.append(["Coverage factor k", *(number(unit["k"], 2) for unit in units)])
    return table(["u / mK", *(f"Point {n}" for n in results)], rows, text=[0])


def _allan(
    points: Sequence[Json],
    windows: Sequence[Span],
    stable: Sequence[Span],
    references: dict[str, Series],
) -> Html:
    records = {}
    for index in dict.fromkeys(np.linspace(0, len(points) - 1, _CURVES).round().astype(int)):
        point, window = points[index], windows[index]
        # The last of a stable time holds the start of whatever ended it.
        margin_s = (window.end_s - window.start_s) / 2
        ends_s = [
            span.end_s - margin_s for span in stable if span.start_s < window.end_s + margin_s
        ]
        series = references[point["references"][0]["channel"]]
        held = series.between(window.start_s, max([window.end_s, *ends_s]))
        records[f"Point {window.mark}"] = held.in_mk(point["t90_c"])
    return allan_section(records, "Of the first reference, from each point on while it was stable.")


def _count(count: int, thing: str) -> str:
    return f"{count} {thing}{'' if count == 1 else 's'}"
