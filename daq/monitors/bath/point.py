"""A bath's point: worked out from a window, and again after its readings were reprocessed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from daq.errors import InputError
from daq.monitors.bath.classes import RULE
from daq.monitors.bath.comparison import compare
from daq.monitors.bath.sensor import Sensor
from daq.monitors.bath.window import Window, limits
from daq.records import Json, Reading, has_flag, utc_seconds, utc_text, with_flags
from daq.settings.bath import Bath
from daq.settings.chain import Chain

_SAME_S = 1e-3  # times this close are the same: a point keeps them to a microsecond


def make_point(window: Window, units: Sequence[Sensor], clock_steps_s: float) -> Json:
    """The data of the event `bath-point`, but for the bath's name and the point's number."""
    return {
        "start": utc_text(window.start_s + clock_steps_s),
        "end": utc_text(window.end_s + clock_steps_s),
        "settled": utc_text(window.settled_s + clock_steps_s),
        **window.statistics,
        "limits": limits(window.bath),
        "soak_s": window.bath.soak_s,
        "references": window.describe_references(),
        "units": [compare(unit, window) for unit in units],
        "class_rule": RULE,
        "claimed_by": [],
        "visit": None,
    }


def period_of(point: Json, bath: Bath) -> tuple[float, float]:
    """The POSIX times between which `revise` wants the readings of the point's channels."""
    start_s, end_s = utc_seconds(point["start"]), utc_seconds(point["end"])
    length_s = max(bath.window_s, end_s - start_s)
    # Gaps are judged by a channel's last ten readings, and a window may hold as few as three.
    return _settled_s(point) - 5 * length_s, end_s + length_s


def revise(point: Json, readings: Iterable[Reading], bath: Bath) -> Json:
    """The same point, worked out again from its readings, which come in stored order.

    `bath` gives the terms of the budget. The channels, the limits and the window stay those that
    the point was captured with. Raises InputError if the readings no longer fill that window.
    """
    start_s, end_s = utc_seconds(point["start"]), utc_seconds(point["end"])
    best: tuple[tuple[float, int], Json] | None = None
    for window, units, steps_s in _windows(point, readings, bath):
        late_s, slack_s = window.end_s + steps_s - end_s, window.length_s / 4
        if abs(late_s) > slack_s or abs(window.start_s + steps_s - start_s) > slack_s:
            continue
        off_s = abs(late_s) // _SAME_S
        if best is None or off_s <= best[0][0]:
            found = make_point(window, units, steps_s)
            # While the slowest reference has nothing new, several windows end at the same time.
            pairs = zip(_sensors(found), _sensors(point), strict=True)
            distance = off_s, sum(abs(new["readings"] - old["readings"]) for new, old in pairs)
            if best is None or distance < best[0]:
                best = distance, found
    if best is None:
        raise InputError(
            f"point {point['number']} of bath {point['bath']} cannot be worked out again: its "
            f"references have no good readings for all of {point['start'][:19]} to "
            f"{point['end'][:19]}"
        )
    revised = best[1]
    # Where the thermometers were is no matter of their readings.
    revised |= {key: point[key] for key in ("start", "end", "claimed_by", "visit") if key in point}
    revised["units"] = [
        with_flags(new, {"ambiguous": True}) if has_flag(old, "ambiguous") else new
        for new, old in zip(revised["units"], point["units"], strict=True)
    ]
    return {**point, **revised}


def _settled_s(point: Json) -> float:
    """Older points do not say since when the limits had held, but they had for the soak."""
    if "settled" in point:
        return utc_seconds(point["settled"])
    return utc_seconds(point["start"]) - float(point["soak_s"])


def _windows(
    point: Json, readings: Iterable[Reading], bath: Bath
) -> Iterator[tuple[Window, list[Sensor], float]]:
    """Each window that the monitor judged, with the units and the clock's steps at that time."""
    known = {each["channel"]: each for each in _sensors(point)}
    own = (reading for reading in readings if reading.channel in known)
    earlier, start_s, settled_s = [], utc_seconds(point["start"]), _settled_s(point)
    for reading in own:
        earlier.append(reading)
        if reading.time_s >= start_s:
            break
    bath = _as_captured(bath, point, earlier[-1].settings if earlier else "")
    sensors = {c: Sensor(c, bath, s["serial"], s.get("nominal_ohm")) for c, s in known.items()}
    references = [sensors[channel] for channel in bath.references]
    units = [sensors[channel] for channel in bath.units]
    for reading in chain(earlier, own):
        sensor = sensors[reading.channel]
        sensor.identify(reading)
        judged = sensor.add(reading) and sensor.is_reference
        if judged and all(each.celsius.bins for each in references):
            steps_s = reading.clock_steps_s
            yield Window(bath, references, settled_s - steps_s), units, steps_s


def _as_captured(bath: Bath, point: Json, settings: str) -> Bath:
    keys = {f"max_{name}": limit for name, limit in point["limits"].items()}
    keys |= {role: [each["channel"] for each in point[role]] for role in ("references", "units")}
    if settings:
        with suppress(KeyError):  # the bath was added to the station later
            then = Bath.model_validate(Chain.from_text(settings).equipment["baths"][point["bath"]])
            keys |= then.model_dump(include={"window_s", "min_readings", "max_gap_s"})
    return bath.model_copy(update=keys | {"soak_s": point["soak_s"]})


def _sensors(point: Json) -> list[Json]:
    return [*point["references"], *point["units"]]
