"""Results as calibration points: the rows that `fit` reads."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from daq.errors import InputError
from daq.evaluation.doubts import is_off_point
from daq.evaluation.record import Tell
from daq.evaluation.results import MISSED, PLATEAU, POINT, Results, serial_of
from daq.monitors.plateau.result import visit_command
from daq.records import Event, Json, flags_of, has_flag, utc_seconds, utc_text
from daq.settings.toml import nearest
from daq.store.reader import EVERYTHING, Period
from daq.thermometry.budget import combine, degrees_of_freedom

COLUMNS = (
    "serial",
    "t90_c",
    "r_ohm",
    "u_mk",
    "u_repeated_mk",
    "u_common_mk",
    "r_tpw_ohm",
    "u_r_tpw_ohm",
    "current_ma",
    "time",
    "source",
    "flags",
    "u_source_mk",
    "visit",
    "k",
)
# These terms come back at every point. All others but the evaluation come back in the same cell.
_COMMON = ("resistor", "self_heating")
_MOST_MISSED = 20
_LATE_S = 7 * 86_400.0  # a water value after that belongs to another calibration
_HARMLESS_C = 100.0  # mercury, gallium and then one water value is usual practice
_DECLARE = " If you know that it was in"
_SPOIL_W = ("unsettled", "off-point", "self-heating-uncorrected")  # as flags of the water value
_ADVICE = {
    "off-point": ". Void the visit if that was ice, a bath or a furnace.",
    "water-other-resistor": ": the resistor, or its stated value, changed before the water value, "
    "so it does not cancel in W. If the value was corrected, reprocess both.",
}


def point_rows(
    events: Iterable[Event],
    tell: Tell,
    period: Period = EVERYTHING,
    sources: Sequence[str] = (),
    serial: str | None = None,
    record: Results | None = None,
) -> list[Json]:
    """The chosen points, oldest first. What is left out or flagged is told.

    `record` is where the events are from. A log has none, and so one resistor and no visits.
    """
    results = list(events)
    rows = [*_of_baths(results), *_of_plateaus(results, record)]
    rows = [row for row in rows if period.holds(utc_seconds(row["time"]))]
    rows = _select(_select(rows, "source", sources), "serial", [serial] if serial else [])
    rows.sort(key=lambda row: row["time"])
    for remark in dict.fromkeys(row["doubt"] for row in rows if row["doubt"]):
        tell(remark if record else remark.partition(_DECLARE)[0])
    rows = [{key: row.get(key) for key in COLUMNS} for row in rows if not row["doubt"]]
    counts = Counter(flag for row in rows for flag in flags_of(row) if flag != "uncalibrated")
    for flag, count in counts.items():
        tell(f"{count} of {len(rows)} points are flagged {flag}{_ADVICE.get(flag, '')}")
    return rows


def missed_levels(events: Iterable[Event], period: Period, sources: Sequence[str]) -> list[str]:
    """A sentence on each of the latest levels at which a bath gave no point."""
    return [
        event.message
        for event in events
        if event.kind == MISSED
        and period.holds(utc_seconds(event.data["end"]))
        and (event.source in sources or not sources)
    ][-_MOST_MISSED:]


def doubt(event: Event, result: Json) -> str:
    """Why a plateau or a bath's unit is no point, and the command that would settle it."""
    data, place = event.data, event.source.partition("/")[2]
    undetermined = data.get("kind") == "undetermined"
    if not (undetermined or has_flag(result, "ambiguous")):
        return ""
    what = "may be a melt or a freeze" if undetermined else "is ambiguous"
    said = f"The level of {event.source} at {data['end'][:19]}Z {what}, so it is left out."
    if event.kind == PLATEAU and data.get("visit"):
        how = "with --kind" if undetermined else "for the time in the cell alone"
        return f"{said} Void visit {data['visit']}, and declare it again {how}."
    if event.kind == POINT:
        from_s, to_s = Period.of(data).span_s
        start, end = (utc_text(s)[:19] + "Z" for s in (from_s, to_s + 1))  # whole seconds around it
        said += " Give the baths ranges (range_c) that do not overlap."
        command = f"t90daq visit STATION {place} --from {start} --to {end}"
    else:
        command = visit_command(result)
        if result["offset_mk"] is not None:
            said += f" It is {result['offset_mk']:+z.2f} mK from the point"
            said += ", which is too far for a sound water value." if is_off_point(result) else "."
    return f"{said}{_DECLARE} {place}, you can declare that: {command}"


def _of_baths(events: Iterable[Event]) -> Iterator[Json]:
    for event in events:
        for unit in event.data["units"] if event.kind == POINT else ():
            if unit["status"] == "ok":
                # A point of an earlier release has no u_source_mk, but has the term behind it.
                source_mk = unit["budget"].get("uniformity") or 0.0
                yield {"u_repeated_mk": 0.0, "u_source_mk": source_mk} | _row(event, unit)


def _of_plateaus(events: Iterable[Event], record: Results | None) -> Iterator[Json]:
    """Each plateau that defines its point, with the water value that followed it."""
    rows = [_row(e, dict(e.data)) for e in events if e.kind == PLATEAU and e.data["r_ohm"]]
    waters = [row for row in rows if row["fixed_point"] == "TPW" and not row["doubt"]]
    for row in rows:
        # ITS-90 defines gallium by its melt, and the other metals by their freeze.
        if row["kind"] == ("freeze" if row["fixed_point"] == "Ga" else "melt"):
            continue
        after = (
            water
            for water in waters
            if water["end"] >= row["end"]
            and (water["serial"], water["current_ma"]) == (row["serial"], row["current_ma"])
        )
        water = next(after, {"r_ohm": None, "u_r_ohm": None, "flags": ""})
        inherited = [f"water-{f}" for f in flags_of(water) if f in _SPOIL_W and water is not row]
        if water["r_ohm"] and water is not row:
            inherited += ["water-late"] * _is_late(water, row, rows)
            if record and record.resistor_of(water) != record.resistor_of(row):
                inherited.append("water-other-resistor")
        u_common_mk = math.hypot(*(row["budget"].get(name) or 0.0 for name in _COMMON))
        repeated = row["u_r_mk"] ** 2 - u_common_mk**2 - row["u_evaluation_mk"] ** 2
        # The result's own k is that of a temperature, with the calibration that is to be replaced.
        rest_mk = math.hypot(u_common_mk, math.sqrt(max(repeated, 0.0)))
        dof = {"evaluation": degrees_of_freedom(row.get("k_evaluation") or 2.0)}
        yield row | {
            "k": float(combine({"evaluation": row["u_evaluation_mk"], "rest": rest_mk}, dof).k),
            "t90_c": row["assigned_c"],
            "u_mk": row["u_evaluation_mk"],
            "u_repeated_mk": math.sqrt(max(repeated, 0.0)),
            "u_common_mk": u_common_mk,
            "u_source_mk": 0.0,
            "r_tpw_ohm": water["r_ohm"],
            "u_r_tpw_ohm": water["u_r_ohm"],
            "flags": ",".join([*flags_of(row), *inherited]),
        }


def _is_late(water: Json, plateau: Json, others: Iterable[Json]) -> bool:
    """Whether time or greater heat may have changed the thermometer between the two."""
    return utc_seconds(water["start"]) - utc_seconds(plateau["end"]) > _LATE_S or any(
        other["serial"] == plateau["serial"]
        and other["assigned_c"] > max(plateau["assigned_c"], _HARMLESS_C)
        and plateau["end"] < other["end"] < water["end"]
        for other in others
    )


def _row(event: Event, result: Json) -> Json:
    return result | {
        "serial": serial_of(result),
        "time": event.data["end"],
        "source": event.source,
        "visit": event.data.get("visit"),
        "doubt": doubt(event, result),
    }


def _select(rows: list[Json], key: str, wanted: Sequence[str]) -> list[Json]:
    known = list(dict.fromkeys(row[key] for row in rows))
    for name in wanted:
        if known and name not in known:
            raise InputError(f"there is no point of {name!r}; {nearest(name, known)}")
    return [row for row in rows if not wanted or row[key] in wanted]
