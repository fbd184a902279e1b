"""A running station as lines of text, for `status` and the demo."""

import math
from collections.abc import Iterator, Mapping, Sequence

from daq.records import Json

HEADINGS = ("channel", "t90 / °C", "U / mK", "self-heating / mK", "R / Ω", "cell", "notes")


def reading_cells(reading: Json) -> tuple[str, ...]:
    """The temperature is rounded to the second figure of its expanded uncertainty."""
    expanded_mk = reading["expanded_mk"]
    places = min(max(1 - math.floor(math.log10(expanded_mk)), -2), 3) if expanded_mk else 2
    return (
        reading["channel"],
        _fixed(reading["t90_c"], places + 3),
        _fixed(expanded_mk, max(places, 0)),
        _fixed(reading["self_heating_mk"], 2),
        _fixed(reading["r_ohm"], 6),
        reading["cell"] or "",
        reading["flags"] if reading["ok"] else reading["status"],
    )


def reading_line(reading: Json) -> str:
    channel, t90_c, expanded_mk, rise_mk, r_ohm, _, notes = reading_cells(reading)
    parts = [
        (reading["t90_c"], f"{t90_c} °C  U {expanded_mk} mK"),
        (reading["self_heating_mk"], f"self-heating {rise_mk} mK"),
        (reading["r_ohm"], f"{r_ohm} Ω"),
    ]
    known = [text for value, text in parts if value is not None]
    return "  ".join([reading["time"][11:19], f"{channel:<8}", *known, notes]).rstrip()


def aligned(rows: Sequence[Sequence[str]], numbers: range = range(0)) -> Iterator[str]:
    """Columns of text. Those in `numbers` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        yield "  ".join(c.rjust(w) if i in numbers else c.ljust(w) for i, (c, w) in cells).rstrip()


def station_lines(readings: Mapping[str, Json], monitors: Mapping[str, Json]) -> Iterator[str]:
    yield from aligned([HEADINGS, *map(reading_cells, readings.values())], range(1, 5))
    if monitors:
        yield ""
    yield from aligned([(name, _monitor_words(name, view)) for name, view in monitors.items()])


def _monitor_words(name: str, view: Json) -> str:
    if name.startswith("bath/"):
        scatter = "" if view["std_mk"] is None else f", standard deviation {view['std_mk']:.2f} mK"
        return f"{view['state']}{scatter}; points captured: {view['points']}"
    if not view["on_plateau"]:
        return str(view["phase"])
    drift = _fixed(view["drift_mk_per_h"], 2)
    return f"{view['phase']} for {view['plateau_s'] / 60:.1f} min, drift {drift} mK/h"


def _fixed(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"
