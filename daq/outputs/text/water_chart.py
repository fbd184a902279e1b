"""The control chart of R(TPW), for a terminal."""

from daq.outputs.text.columns import aligned
from daq.records import Json, flags_of

_WIDTH = 31
_REMARKED = ("revised", "unsettled", "off-point", "incomplete")


def chart_text(chart: Json) -> str:
    history, limits = chart["history"], control_limits(chart)
    # With room for u, so that a shift of a tenth of u does not fill the chart.
    ends = (row["shift_mk"] + sign * row["u_mk"] for row in history for sign in (-1, 1))
    shown = [0.0, *limits, *ends]
    low, span = min(shown), max(shown) - min(shown) or 1.0
    rows = [("end (UTC)", "R(TPW) / Ω", "shift / mK", "u / mK", "", "")]
    for row in history:
        strip = [" "] * _WIDTH
        for value, mark in [
            (0.0, "|"),
            *((limit, ":") for limit in limits),
            (row["shift_mk"], "o"),
        ]:
            strip[round((value - low) / span * (_WIDTH - 1))] = mark
        rows.append(
            (
                row["end"][:16].replace("T", " "),
                f"{row['r_ohm']:.7f}",
                f"{row['shift_mk']:+z.3f}",
                f"{row['u_mk']:.3f}",
                "".join(strip),
                ", ".join(_remarks(row)),
            )
        )
    lines = [
        f"{chart_title(chart)}; zero (|) is {zero_words(chart)}",
        aligned(rows, left=(0, 4, 5)),
    ]
    if limits:
        lines.append(f"Control limits (:) are {limits[0]:+z.3f} and {limits[1]:+z.3f} mK.")
    if unstated := dict.fromkeys(name for row in history for name in row["unstated"]):
        lines.append(f"Unstated, so not in u: {', '.join(unstated)}.")
    lines += [
        f"Adopted on {a['time'][:10]}: {a['r_tpw_ohm']:.7f} Ω, {a['shift_mk']:+z.3f} mK."
        for a in chart["adoptions"]
    ]
    return "\n".join(lines)


def _remarks(row: Json) -> list[str]:
    flags = [flag for flag in flags_of(row) if flag in _REMARKED]
    return ["out of control"] * (row["in_control"] is False) + flags


def control_limits(chart: Json) -> list[float]:
    centre_mk, limit_mk = chart["centre_mk"], chart["limit_mk"]
    return [] if limit_mk is None else [centre_mk - limit_mk, centre_mk + limit_mk]


def chart_title(chart: Json) -> str:
    current = f"{chart['current_ma']:g} mA" if chart["current_ma"] else "zero power"
    return f"{chart['serial']} at {current}"


def zero_words(chart: Json) -> str:
    source = "its file's R(TPW)" if chart["in_use_ohm"] else "its first result"
    return f"{source}, {chart['reference_ohm']:.7f} Ω"
