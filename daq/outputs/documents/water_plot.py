"""The control chart of R(TPW), as a picture."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from daq.outputs.text.water_chart import chart_title, control_limits, zero_words
from daq.records import Json


def plot_charts(charts: Sequence[Json], path: Path) -> None:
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
        for i, limit in enumerate(control_limits(chart)):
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
        axes.set_title(
            f"{chart_title(chart)}\nzero is {zero_words(chart)}", parse_math=False, fontsize=11
        )
        axes.set(xlabel="UTC", ylabel="shift of R(TPW) / mK")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4, frameon=False)
    figure.savefig(path, dpi=130, bbox_inches="tight")
