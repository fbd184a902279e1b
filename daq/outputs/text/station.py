"""A running station as lines of text, for `status` and the demo."""

import math
from collections.abc import Iterator, Mapping

from daq.outputs.text.columns import aligned, figure, places_for
from daq.records import Json, utc_seconds

HEADINGS = ("channel", "t90 / °C", "U / mK", "self-heating / mK", "R / Ω", "cell", "notes")


def reading_cells(reading: Json) -> tuple[str, ...]:
    """The temperature is rounded to the second figure of its expanded uncertainty."""
    expanded_mk = reading["expanded_mk"]
    places = places_for(expanded_mk, 3)
    return (
        reading["channel"],
        figure(reading["t90_c"], f".{places + 3}f"),
        figure(expanded_mk, f".{places}f"),
        figure(reading["self_heating_mk"], ".2f"),
        figure(reading["r_ohm"], ".6f"),
        reading["cell"] or "",
        reading["flags"] if reading["ok"] else reading["status"],
    )


def plain_line(reading: Json) -> str:
    channel, t90_c, expanded_mk, rise_mk, r_ohm, _, notes = reading_cells(reading)
    parts = [
        (reading["t90_c"], f"{t90_c} °C  U {expanded_mk} mK"),
        (reading["self_heating_mk"], f"self-heating {rise_mk} mK"),
        (reading["r_ohm"], f"{r_ohm} Ω"),
    ]
    known = [text for value, text in parts if value is not None]
    return "  ".join([reading["time"][11:19], f"{channel:<8}", *known, notes]).rstrip()


def station_lines(readings: Mapping[str, Json], monitors: Mapping[str, Json]) -> Iterator[str]:
    yield from aligned([HEADINGS, *map(reading_cells, readings.values())], (0, 5, 6)).split("\n")
    if monitors:
        yield ""
        yield aligned([(name, _monitor_words(name, v)) for name, v in monitors.items()], (0, 1))
    for name, view in monitors.items():
        for visit in view.get("visits", ()):
            who = visit["serial"] or ", ".join(visit["channels"])
            yield f"visit {visit['visit']}: {who} is in {name} since {visit['from'][:19]}Z"


def settling_lines(health: Json) -> Iterator[str]:
    """A line for each instrument that is waiting for a thermometer to settle."""
    for name, view in health.get("instruments", {}).items():
        if settling := view.get("settling"):  # a daemon of an earlier release does not say
            left_s = max(utc_seconds(settling["until"]) - utc_seconds(health["time"]), 0)
            yield (
                f"{name}: {settling['channel']} is settling at {settling['current_ma']:.4g} mA, "
                f"{math.ceil(left_s)} s to go"
            )


def _monitor_words(name: str, view: Json) -> str:
    if name.startswith("bath/"):
        scatter = "" if view["std_mk"] is None else f", standard deviation {view['std_mk']:.2f} mK"
        return f"{view['state']}{scatter}; points captured: {view['points']}"
    if not view["on_plateau"]:
        return str(view["phase"])
    drift = figure(view["drift_mk_per_h"], ".2f")
    return f"{view['phase']} for {view['plateau_s'] / 60:.1f} min, drift {drift} mK/h"
