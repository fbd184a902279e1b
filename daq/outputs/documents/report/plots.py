"""Figures as inline SVG. Neither pyplot nor rcParams is touched, so any thread may draw."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from daq.outputs.documents.report.markup import Html
from daq.thermometry.allan import AllanPoint
from daq.thermometry.real import Array

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, RED, GREEN, PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, GREY = "#e69f00", "#56b4e9", "#999999"
_COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, "#000000")
_MARKERS = "os^Dv"
_FONT_PT = 8
_WIDTH_IN = 7.0
_LEGEND_CHARACTERS = 100  # that fit into that width
_DAY_S = 86400.0  # dates are days since 1970 to matplotlib
_COLUMNS = 700  # of a thinned line: finer than print shows


class Series(NamedTuple):
    time_s: Array
    values: Array

    def between(self, start_s: float, end_s: float) -> "Series":
        inside = (self.time_s >= start_s) & (self.time_s <= end_s)
        return Series(self.time_s[inside], self.values[inside])

    def in_mk(self, zero: float) -> "Series":
        return Series(self.time_s, 1000 * (self.values - zero))


class Span(NamedTuple):
    label: str
    colour: str
    start_s: float
    end_s: float
    mark: str = ""  # written above the span


def run(
    lines: Mapping[str, Series],
    spans: Sequence[Span],
    label: str,
    near: float | None = None,
    detail: Series | None = None,
) -> Html:
    """A whole run with its phases shaded, and beside it a `detail` of it, enlarged.

    With `near`, whatever is 30 K from that is off the scale.
    """
    figure = Figure(figsize=(_WIDTH_IN, 2.9), layout="constrained")
    grid = figure.add_gridspec(1, 3)
    axes = figure.add_subplot(grid[:] if detail is None else grid[:2])
    _style(axes, "", label)
    for index, (name, series) in enumerate(lines.items()):
        _trace(axes, series, _colour(index) if len(lines) > 1 else "#222222", name)
    _shade(axes, spans)
    if detail is not None:
        enlarged = figure.add_subplot(grid[2])
        _style(enlarged, "Time / min", "")
        zero_s = detail.time_s.min()
        _trace(enlarged, Series(detail.time_s - zero_s, detail.values), "#222222", "", 60)
        _shade(enlarged, spans, zero_s, 60)
        enlarged.set_xlim(0, np.ptp(detail.time_s) / 60)
    if near is not None:
        values = np.concatenate([series.values for series in lines.values()])
        _fit_scale(axes, values[abs(values - near) < 30])
    shades = {span.label: Patch(color=span.colour, alpha=0.3, label=span.label) for span in spans}
    _clock(axes)
    _legend(axes, [*(axes.lines if len(lines) > 1 else ()), *shades.values()])
    return _svg(axes, "run")


def plateau(series: Series, value_mk: float, expanded_mk: float, label: str) -> Html:
    """A plateau at the scale of its noise, with the result and the uncertainty of evaluating it."""
    axes = _single(2.7, "", label)
    _trace(axes, series, GREY if len(series.values) >= 400 else "#222222", "Readings")
    if len(series.values) >= 400:
        blocks = np.array_split(np.array(series), 80, axis=1)
        means = Series(*np.array([block.mean(axis=1) for block in blocks]).T)
        _trace(axes, means, "#222222", "Means of blocks")
    axes.axhline(value_mk, color=RED, linewidth=1, label="Result")
    low, high = value_mk - expanded_mk, value_mk + expanded_mk
    band = axes.axhspan(low, high, color=RED, alpha=0.2, linewidth=0, label="U of the evaluation")
    # The two ends run off by tens of millikelvins, and would flatten all the rest.
    middle = np.quantile(np.append(series.values, value_mk), [0.12, 0.88])
    _fit_scale(axes, np.append(middle, [low, high]), margin=0.8)
    _clock(axes)
    _legend(axes, [*axes.lines, band])
    return _svg(axes, "plateau")


def windows(panels: Mapping[str, Mapping[str, Series]], name: str) -> Html:
    """Small plots side by side, each against the minutes since its first reading."""
    columns = min(3, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(_WIDTH_IN, 0.25 + 1.1 * rows), layout="constrained")
    for place, (title, lines) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        last_row = place >= len(panels) - columns
        _style(axes, "Time / min" if last_row else "", "" if place % columns else "Δt / mK")
        axes.set_title(title, size=_FONT_PT, pad=3)
        axes.yaxis.set_major_locator(MaxNLocator(4))
        start_s = min((line.time_s[0] for line in lines.values() if len(line.time_s)), default=0)
        for index, (label, line) in enumerate(lines.items()):
            _trace(axes, Series(line.time_s - start_s, line.values), _colour(index), label, 60)
    return _svg(axes, name)


def errors(units: Mapping[str, Sequence[tuple[float, float, float]]], name: str) -> Html:
    """Errors against temperature, from each unit's (t90_c, error_mk, expanded_mk)."""
    axes = _single(2.5, "t90 / °C", "Error / mK")
    axes.axhline(0, color=GREY, linewidth=0.8)
    for index, (label, points) in enumerate(units.items()):
        t90_c, error_mk, expanded_mk = np.array(sorted(points)).T
        axes.errorbar(t90_c, error_mk, expanded_mk, label=label, capsize=2, **_look(index))
    _legend(axes, axes.containers)
    return _svg(axes, name)


def allan(curves: Mapping[str, Sequence[AllanPoint]]) -> Html:
    axes = _single(2.4, "Averaging time τ / s", "Allan deviation / mK")
    for index, (name, points) in enumerate(curves.items()):
        tau_s, deviation_mk, _ = np.array(points).T
        axes.loglog(tau_s, deviation_mk, label=name, **_look(index))
    tau_s, deviation_mk, _ = np.array(next(iter(curves.values()))).T
    white_mk = deviation_mk[0] * np.sqrt(tau_s[0] / tau_s)
    axes.loglog(tau_s, white_mk, "--", color=GREY, linewidth=0.9, label="White noise")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    _legend(axes, axes.lines)
    return _svg(axes, "allan")


def thinned(series: Series) -> Series:
    """The lowest and highest value in each column of the plot, with NaN in each gap."""
    time_s, values = series
    if len(values) < 2:
        return series
    intervals_s = np.diff(time_s)
    column_s = np.ptp(time_s) / _COLUMNS or 1.0
    gaps = np.flatnonzero(abs(intervals_s) > max(3.5 * np.median(intervals_s), column_s)) + 1
    column = (time_s - time_s.min()) // column_s
    order = np.lexsort((values, column))
    edges = np.flatnonzero(np.diff(column[order]))
    kept = np.unique(np.concatenate([order[edges], order[edges + 1], order[[0, -1]]]))
    at = np.searchsorted(kept, gaps)
    return Series(np.insert(time_s[kept], at, np.nan), np.insert(values[kept], at, np.nan))


def _shade(axes: Axes, spans: Sequence[Span], zero_s: float = 0, unit_s: float = _DAY_S) -> None:
    for span in spans:
        start, end = (span.start_s - zero_s) / unit_s, (span.end_s - zero_s) / unit_s
        axes.axvspan(start, end, facecolor=span.colour, alpha=0.3, linewidth=0)
        if span.mark:
            place, top = ((start + end) / 2, 1.02), ("data", "axes fraction")
            axes.annotate(span.mark, place, xycoords=top, ha="center", size=_FONT_PT)


def _trace(axes: Axes, series: Series, colour: str, label: str, unit_s: float = _DAY_S) -> None:
    time_s, values = thinned(series)
    marker = "." if len(series.values) < 60 else ""
    axes.plot(time_s / unit_s, values, color=colour, label=label, lw=0.8, marker=marker, ms=3)


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _look(index: int) -> dict[str, Any]:
    marker = _MARKERS[index % len(_MARKERS)]
    return {"color": _colour(index), "marker": marker, "markersize": 3.5, "linewidth": 0.9}


def _single(height_in: float, x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained").add_subplot()
    _style(axes, x_label, y_label)
    return axes


def _style(axes: Axes, x_label: str, y_label: str) -> None:
    axes.set_xlabel(x_label, size=_FONT_PT)
    axes.set_ylabel(y_label, size=_FONT_PT)
    axes.tick_params(labelsize=_FONT_PT, length=2.5)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(color="#dddddd", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _fit_scale(axes: Axes, values: Array, margin: float = 0.05) -> None:
    if len(values) and (room := margin * np.ptp(values)):
        axes.set_ylim(values.min() - room, values.max() + room)


def _clock(axes: Axes) -> None:
    locator = AutoDateLocator(tz=UTC, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    formats = ["%Y", "%Y-%m", "%m-%d", "%H:%M", "%H:%M", "%H:%M:%S"]
    zeros = ["%Y", "%Y-%m", "%m-%d", "%m-%d", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, UTC, formats, zero_formats=zeros, show_offset=False)  # type: ignore[no-untyped-call]
    )
    axes.set_xlabel("Time (UTC)", size=_FONT_PT)
    axes.margins(x=0.005)


def _legend(axes: Axes, handles: Iterable[Any]) -> None:
    """Below the figure, in as many columns as its labels allow. Each row adds height."""
    if not (shown := list(handles)):
        return
    figure = axes.figure
    assert isinstance(figure, Figure)
    widths = sorted((len(each.get_label()) + 7 for each in shown), reverse=True)  # with a symbol
    columns = max(1, int(np.count_nonzero(np.cumsum(widths) <= _LEGEND_CHARACTERS)))
    figure.set_figheight(figure.get_figheight() + 0.17 * ((len(shown) - 1) // columns))
    legend = figure.legend(
        handles=shown, loc="outside lower center", ncols=columns, frameon=False, fontsize=_FONT_PT
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # a serial may hold dollar signs


def _svg(axes: Axes, name: str) -> Html:
    """The figure as an inline SVG element. `name` keeps its ids apart from other figures'."""
    text = io.StringIO()
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    svg = re.sub(r'(?s)^.*?(?=<svg)|\sxmlns(:\w+)?="[^"]*"|<!--.*?-->', "", text.getvalue())
    svg = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", svg)
    return Html(svg)
