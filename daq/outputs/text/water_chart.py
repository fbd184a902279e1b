"""The control chart of R(TPW), for a terminal or as a picture."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from daq.outputs.text.columns import aligned
from daq.records import Json

_WIDTH = 31


def chart_text(chart: Json) -> str:
    history, limits = chart["history"], _limits(chart)
    shown = [0.0, *limits, *(row["shift_mk"] for row in history)]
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
                "out of control" if row["in_control"] is False else "",
            )
        )
    lines = [f"{_title(chart)}; zero (|) is {_zero(chart)}", aligned(rows, left=(0, 4, 5))]
    if limits:
        lines.append(f"Control limits (:) are {limits[0]:+z.3f} and {limits[1]:+z.3f} mK.")
    if unstated := dict.fromkeys(name for row in history for name in row["unstated"]):
        lines.append(f"Unstated, so not in u: {', '.join(unstated)}.")
    lines += [
        f"Adopted on {a['time'][:10]}: {a['r_tpw_ohm']:.7f} Ω, {a['shift_mk']:+z.3f} mK."
        for a in chart["adoptions"]
    ]
    return "\n".join(lines)


def plot_charts(charts: Sequence[Json], path: Path) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.8 * len(charts)), layout="constrained")
    for number, chart in enumerate(charts, 1):
        axes = figure.add_subplot(len(charts), 1, number)
        for out, marker, colour, label in (
            (False, "o", "tab:blue", "water plateaus, ±2 u"),
            (True, "X", "tab:red", "out of control"),
        ):
            if rows := [row for row in chart["history"] if (row["in_control"] is False) == out]:
                days = [date2num(datetime.fromisoformat(row["end"])) for row in rows]  # type: ignore[no-untyped-call]
                shifts, bars = zip(*((r["shift_mk"], 2 * r["u_mk"]) for r in rows), strict=True)
                axes.errorbar(days, shifts, bars, fmt=marker, color=colour, capsize=3, label=label)
        axes.axhline(0, color="black", linewidth=0.7)
        for i, limit in enumerate(_limits(chart)):
            axes.axhline(
                limit,
                color="tab:red",
                linestyle="--",
                linewidth=0.8,
                label="_" * i + "control limits",
            )
        for i, adoption in enumerate(chart["adoptions"]):
            day = date2num(datetime.fromisoformat(adoption["time"]))  # type: ignore[no-untyped-call]
            axes.axvline(day, color="tab:green", linestyle=":", label="_" * i + "value adopted")
        if len(chart["history"]) == 1 and not chart["adoptions"]:
            axes.set_xlim(days[0] - 1, days[0] + 1)
        locator = AutoDateLocator(tz=UTC)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC))  # type: ignore[no-untyped-call]
        axes.set_title(f"{_title(chart)}\nzero is {_zero(chart)}", parse_math=False, fontsize=11)
        axes.set(xlabel="UTC", ylabel="shift of R(TPW) / mK")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4, frameon=False)
    figure.savefig(path, dpi=130, bbox_inches="tight")


def _limits(chart: Json) -> list[float]:
    centre_mk, limit_mk = chart["centre_mk"], chart["limit_mk"]
    return [] if limit_mk is None else [centre_mk - limit_mk, centre_mk + limit_mk]


def _title(chart: Json) -> str:
    current = f"{chart['current_ma']:g} mA" if chart["current_ma"] else "zero power"
    return f"{chart['serial']} at {current}"


def _zero(chart: Json) -> str:
    source = "its file's R(TPW)" if chart["in_use_ohm"] else "its first result"
    return f"{source}, {chart['reference_ohm']:.7f} Ω"
