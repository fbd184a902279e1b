"""The report on one plateau."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from daq.outputs.documents.report import plots
from daq.outputs.documents.report.common import allan_section
from daq.outputs.documents.report.markup import (
    NOTHING,
    Html,
    cautions,
    duration,
    facts,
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
from daq.outputs.flags import sentence
from daq.outputs.text.columns import places_for
from daq.records import Json, Reading, flags_of, utc_seconds
from daq.thermometry.fixed_points import FIXED_POINTS

_METHODS = {
    "maximum": "the maximum of the smoothed curve",
    "liquidus": "the curve carried on to the end of the melt, or of its record",
    "mean": "the mean of the settled readings",
}
_PLATEAUS = {
    "freeze": "Freeze",
    "melt": "Melt",
    "triple": "Triple point",
    "undetermined": "Plateau",
}


def title(result: Json) -> str:
    point = "water" if result["fixed_point"] == "TPW" else result["fixed_point"]
    return f"{_PLATEAUS[result['kind']]} of {point} in cell {result['cell']}"


def period_s(result: Json, melt: Json | None) -> tuple[float, float]:
    """The times to show. `melt` is the one that led up to a freeze."""
    start_s, end_s = next(_phases(result, melt)).start_s, utc_seconds(result["end"])
    margin_s = 0.15 * (end_s - start_s)
    return start_s - margin_s, end_s + margin_s


def sections(result: Json, melt: Json | None, readings: Iterable[Reading]) -> list[Html]:
    spans = list(_phases(result, melt))
    start_s, end_s = utc_seconds(result["start"]), utc_seconds(result["end"])
    good = (reading for reading in readings if reading.ok)
    rows = np.fromiter(((r.time_s, r.r_ohm, r.t90_c) for r in good), dtype=(float, 3))
    time_s, r_ohm, t90_c = rows.T

    # By way of resistance, the readings get the very corrections that the result has.
    point = FIXED_POINTS[result["fixed_point"]]
    mk_per_ohm = 1000 * point.wr / (point.dwr_per_k * result["r_ohm"])
    value_mk = result["offset_mk"] or 0.0
    corrected_mk = (r_ohm - result["r_ohm"]) * mk_per_ohm + value_mk + _correction_mk(result)
    plateau = Series(time_s, corrected_mk).between(start_s, end_s)
    if result["t90_c"] is None:
        whole = _run(result, spans, Series(time_s, r_ohm), "R / Ω", None)
        scale = "Δt from the result / mK"
    else:
        whole = _run(result, spans, Series(time_s, t90_c), "t90 / °C", point.t90_c)
        scale = f"(t90 − {point.t90_c} °C) / mK".replace("− -", "+ ")
    evaluation_mk = result["k_evaluation"] * result["u_evaluation_mk"]
    middle = plateau.between(0.8 * start_s + 0.2 * end_s, 0.2 * start_s + 0.8 * end_s)
    flags = flags_of(result)
    return [
        tag("p", _headline(result), style="headline"),
        cautions(f"{sentence(flag)}." for flag in flags),
        together(tag("h2", "The run"), whole),
        together(
            tag("h2", "The plateau"),
            figure(
                plots.plateau(plateau, value_mk, evaluation_mk, scale),
                f"With all corrections applied. The result is {_METHODS[result['method']]}.",
            ),
        ),
        together(tag("h2", "Results"), facts(_results(result))),
        together(tag("h2", "Uncertainty budget"), *_budget(result)),
        allan_section({"Readings": middle}, "From 20 to 80 % of the plateau, with its slope."),
    ]


def _run(result: Json, spans: list[Span], curve: Series, label: str, near: float | None) -> Html:
    caption, detail = "The readings, with the phases shaded.", None
    if result["supercool_start"]:
        from_s, to_s = utc_seconds(result["supercool_start"]), utc_seconds(result["start"])
        around = curve.between(from_s - 0.3 * (to_s - from_s), to_s + (to_s - from_s))
        if len(around.values) > 2:
            caption, detail = f"{caption} On the right, the start of the freeze.", around
    return figure(plots.run({"": curve}, spans, label, near, detail), caption)


def _phases(result: Json, melt: Json | None) -> Iterator[Span]:
    marks = [
        ("Melt", plots.ORANGE, melt and melt["start"]),
        ("Molten", plots.RED, melt and melt["end"]),
        ("Supercool", plots.SKY, result["supercool_start"]),
        ("Recalescence", plots.PINK, result["nucleation"]),
        (_PLATEAUS[result["kind"]], plots.GREEN, result["start"]),
    ]
    begun: Sequence[tuple[str, str, str]] = [(n, colour, t) for n, colour, t in marks if t]
    ends = [time for _, _, time in begun[1:]] + [result["end"]]
    for (name, colour, start), end in zip(begun, ends, strict=True):
        yield Span(name, colour, utc_seconds(start), utc_seconds(end))


def _correction_mk(result: Json) -> float:
    ideal_mk = result["impurity_correction_mk"] + result["isotope_correction_mk"]
    return float(ideal_mk - result["hydrostatic_mk"] - result["pressure_mk"])


def _headline(result: Json) -> str:
    places = places_for(result["expanded_mk"], 3)
    expanded = f"U = {number(result['expanded_mk'], places, 'mK')} (k = {result['k']:.2f})"
    if result["t90_c"] is None:
        return f"R = {_resistance(result)},  {expanded}"
    return f"t90 = {number(result['t90_c'], places + 3, '°C')},  {expanded}"


def _resistance(result: Json) -> str:
    return number(result["r_ohm"], places_for(result["u_r_ohm"], 9), "Ω")


def _results(result: Json) -> Iterator[tuple[str, str]]:
    def mk(key: str, sign: str = "") -> str:
        return number(result[key], 3, "mK", sign)

    yield "Thermometer", result["serial"] or f"on channel {result['channel']}"
    yield "Start (UTC)", moment(utc_seconds(result["start"]))
    yield "End (UTC)", moment(utc_seconds(result["end"]))
    yield "Duration", duration(result["duration_s"])
    yield "Readings", str(result["readings"])
    yield "t90", number(result["t90_c"], 6, "°C")
    yield "Assigned temperature", number(result["assigned_c"], 4, "°C")
    yield "Offset from it", mk("offset_mk", "+")
    yield f"R at {result['current_ma']:g} mA, corrected", _resistance(result)
    yield "u(R)", number(result["u_r_ohm"], places_for(result["u_r_ohm"], 9), "Ω")
    yield "W", number(result["w"], 8)
    yield "Supercool", number(result["supercool_mk"], 0, "mK")
    yield "Slope, 20 to 80 %", number(result["slope_mk_per_h"], 3, "mK/h", "+")
    yield "Range, 20 to 80 %", mk("range_mk")
    yield "Noise of one reading", mk("noise_mk")
    yield "Line in 1/F: liquidus", number(result["inverse_f_liquidus_c"], 6, "°C")
    yield "Line in 1/F: slope", mk("inverse_f_slope_mk", "+")
    yield "Melt minus freeze", mk("melt_minus_freeze_mk", "+")
    yield "Self-heating", mk("self_heating_mk")
    for name, correction_mk in (
        ("head", -result["hydrostatic_mk"]),
        ("pressure", -result["pressure_mk"]),
        ("impurities", result["impurity_correction_mk"]),
        ("isotopes", result["isotope_correction_mk"]),
    ):
        yield f"Correction for {name}", number(correction_mk or None, 3, "mK", "+")


def _budget(result: Json) -> list[Html]:
    total_mk = result["u_mk"]

    def share(u_mk: float | None) -> str:
        return NOTHING if u_mk is None or not total_mk else number(100 * (u_mk / total_mk) ** 2, 1)

    rows = [[words(name), term(u, 3), share(u)] for name, u in result["budget"].items()]
    for name, u_mk in (
        ("Combined standard uncertainty", total_mk),
        (f"Expanded uncertainty U, k = {result['k']:.2f}", result["expanded_mk"]),
    ):
        rows.append([tag("b", name), tag("b", number(u_mk, 3)), ""])
    return [
        table(["Term", "u / mK", "Share of the variance / %"], rows, text=[0]),
        note("U is for a coverage of 95.45 %. u(R) leaves out the thermometer's own calibration."),
    ]
