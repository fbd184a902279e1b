// One channel's chart, with its budget beside it.

import { download, fill, get, h } from "./dom.js";
import { celsius, duration, fixed, local, ohms, twoFigures, utc } from "./format.js";
import { attachGestures } from "./gestures.js";
import { budget } from "./station.js";

const EMPTY = {
  bin_s: 0,
  time_s: [],
  readings: [],
  faults: [],
  mean: [],
  min: [],
  max: [],
  expanded: [],
};
const NEAR_K = 2; // a trace that keeps this close to a fixed point is shown in mK about it
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);

export class Chart {
  #name;
  #view;
  #plot;
  #observers;
  #series = EMPTY;
  #channel = null;
  #cells = [];
  #axis = null;
  #chosenAxis = null;
  #limits = null; // chosen by hand, in °C or Ω
  #trouble = "";
  #dueMs = 0;
  #isSeen = false;
  #select = h("select", { "aria-label": "Axis" });
  #link = h("span");
  #area = h("div.plot");
  #caption = h("p.caption");
  #budget = h("div.budget.present");

  constructor(name, view, parent) {
    [this.#name, this.#view] = [name, view];
    const heading = h("div.heading", h("h2", name), this.#link, this.#select);
    const trace = h("div.trace", heading, this.#area, this.#caption);
    this.element = parent.appendChild(
      h("article.card.chart", { "data-chart": name }, trace, this.#budget),
    );
    this.#plot = new uPlot(this.#options(), [[], [], [], [], [], []], this.#area);
    attachGestures(this.#plot.over, view);
    this.#plot.over.ondblclick = () => {
      const factor = this.#limits ? 1 : 4;
      this.fit();
      view.zoom(factor, view.endS == null ? 1 : 0.5);
    };
    this.#select.onchange = () => {
      this.#chosenAxis = this.#select.value;
      this.fit();
      this.invalidate();
      this.draw();
      view.load();
    };
    this.#observers = [
      new ResizeObserver(() => this.#plot.setSize(this.#size())),
      new IntersectionObserver(
        (entries) => {
          this.#isSeen = entries.at(-1).isIntersecting;
          this.draw();
          view.load();
        },
        { rootMargin: "600px" },
      ),
    ];
    for (const observer of this.#observers) observer.observe(this.#area);
  }

  remove() {
    for (const observer of this.#observers) observer.disconnect();
    this.#plot.destroy();
    this.element.remove();
  }

  update(channel, cells) {
    [this.#channel, this.#cells] = [channel, cells];
    fill(this.#budget, budget(channel));
  }

  invalidate() {
    this.#dueMs = 0;
  }

  /** Let the vertical axis follow the trace again. */
  fit() {
    this.#limits = null;
  }

  get isDue() {
    return this.#isSeen && performance.now() >= this.#dueMs;
  }

  async load() {
    const [[fromS, toS], startMs] = [this.#view.period, performance.now()];
    const bins = Math.min(Math.max(Math.round(this.#area.clientWidth), 200), 2000);
    const query = {
      channel: this.#name,
      quantity: this.#axis.quantity,
      from: utc(fromS),
      to: utc(toS),
      bins,
    };
    this.#dueMs = Infinity;
    try {
      [this.#series, this.#trouble] = [await get("api/series", query), ""];
    } catch (error) {
      this.#trouble = `The chart cannot be brought up to date. ${error.message}`;
    }
    // No sooner than there can be a new bin, and never so often as to keep the daemon busy.
    const binMs = this.#trouble ? 0 : 1000 * Math.min(this.#series.bin_s, 30);
    const nowMs = performance.now();
    const leastMs = this.#view.endS == null ? 700 : 5000;
    // It is 0 if the view has moved meanwhile.
    if (this.#dueMs) this.#dueMs = nowMs + Math.max(leastMs, binMs, 10 * (nowMs - startMs));
    this.draw();
  }

  draw() {
    const axes = this.#axes();
    const axis =
      axes.find((each) => each.label === this.#chosenAxis) ??
      axes.find((each) => each.suits) ??
      axes[0];
    this.#axis = axis;
    fill(
      this.#select,
      axes.map((each) => h("option", each.label)),
    );
    if (this.#select.value !== axis.label) this.#select.value = axis.label;
    const [fromS, toS] = this.#view.period;
    fill(
      this.#link,
      download("CSV", "export", { channel: this.#name, from: utc(fromS), to: utc(toS) }),
    );
    if (!this.#isSeen) return;
    const { time_s, mean, min, max, expanded } = this.#shown;
    const scaled = (value) => this.#scaled(value);
    const edge = (values, sign) =>
      values.map((value, i) =>
        this.#view.hasBand && expanded[i] != null ? scaled(value + sign * expanded[i]) : null,
      );
    this.#plot.setData(
      [time_s, edge(max, 1), edge(min, -1), max.map(scaled), min.map(scaled), mean.map(scaled)],
      false,
    );
    this.#plot.setScale("x", { min: fromS, max: toS });
    this.#describe();
  }

  #scaled(value) {
    return value == null ? null : (value - this.#axis.zero) * this.#axis.factor;
  }

  get #shown() {
    return this.#series.quantity === this.#axis?.quantity ? this.#series : EMPTY;
  }

  #axes() {
    const { meta, reading } = this.#channel;
    const axis = (label, quantity, zero = 0, factor = 1) => ({ label, quantity, zero, factor });
    const present = (quantity) => {
      const latest =
        this.#series.quantity === quantity ? this.#series.mean.findLast((v) => v != null) : null;
      return reading?.[quantity] ?? latest ?? 0;
    };
    const resistances = [
      axis("Ω", "r_ohm"),
      axis("mΩ about the present value", "r_ohm", present("r_ohm"), 1000),
    ];
    if (!meta.calibration) return resistances;
    const known =
      this.#series.quantity === "t90_c" ? this.#series.mean.filter((v) => v != null) : [];
    const points = this.#cells.map(({ assigned_c, state }) => ({
      ...axis(`mK about the ${state.fixed_point} point`, "t90_c", assigned_c, 1000),
      suits: known.length > 0 && known.every((value) => Math.abs(value - assigned_c) < NEAR_K),
    }));
    const distinct = new Map(points.map((each) => [each.label, each])).values();
    const about = axis("mK about the present value", "t90_c", present("t90_c"), 1000);
    return [axis("°C", "t90_c"), about, ...distinct, ...resistances];
  }

  /** What is under the pointer, or else what the chart shows. */
  #describe() {
    const [series, i, axis] = [this.#shown, this.#plot?.cursor.idx, this.#axis];
    if (!axis) return;
    const isOhms = axis.quantity === "r_ohm";
    const [unit, milli] = isOhms ? ["Ω", "mΩ"] : ["°C", "mK"];
    const text = (value, expanded) =>
      isOhms ? ohms(value, expanded) : celsius(value, 1000 * expanded);
    const parts = [];
    if (i != null && i < series.time_s.length && this.#plot.cursor.left >= 0) {
      const [mean, expanded, count] = [series.mean[i], series.expanded[i], series.readings[i]];
      parts.push(
        local(series.time_s[i]),
        mean == null ? "no value" : `${text(mean, expanded)} ${unit}`,
        expanded != null && `U ${twoFigures(1000 * expanded, milli)}`,
        count > 1 &&
          mean != null &&
          `mean of ${count}, from ${text(series.min[i], expanded)} to ${text(series.max[i], expanded)}`,
        series.faults[i] > 0 && `faults: ${series.faults[i]}`,
      );
    } else {
      const isThinned = series.readings.some((count) => count > 1);
      const width = series.bin_s < 10 ? `${fixed(series.bin_s, 1)}\u00a0s` : duration(series.bin_s);
      parts.push(
        series !== EMPTY && !series.time_s.length && "No readings in this period",
        axis.factor > 1 && `0 ${milli} is ${fixed(axis.zero, isOhms ? 6 : 5)} ${unit}`,
        isThinned && `Mean and extremes of each ${width}`,
        this.#limits && "Double-click to see all values",
        series.faults.some(Boolean) && "Red marks are faults",
      );
    }
    fill(
      this.#caption,
      this.#trouble ? h("span.bad", this.#trouble) : parts.filter(Boolean).join("  ·  "),
    );
  }

  #size() {
    return { width: this.#area.clientWidth, height: this.#area.clientHeight };
  }

  #options() {
    const line = (stroke, width) => ({ stroke: colour(stroke), width, points: { show: false } });
    const axis = {
      stroke: colour("--soft"),
      font: `12px ${getComputedStyle(document.body).fontFamily}`,
      ticks: { show: false },
    };
    const grid = { stroke: colour("--grid"), width: 1 };
    const drag = { x: true, y: true, uni: 30, dist: 8, setScale: false };
    const range = (_, min, max) =>
      this.#limits?.map((value) => this.#scaled(value)) ?? padded(min, max);
    return {
      ...this.#size(),
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag, bind: { dblclick: () => null } },
      scales: { x: { range: () => this.#view.period }, y: { range } },
      series: [
        {},
        line("--band", 1),
        line("--band", 1),
        line("--extremes", 1),
        line("--extremes", 1),
        line("--trace", 1.5),
      ],
      bands: [
        { series: [1, 2], fill: colour("--band") },
        { series: [3, 4], fill: colour("--extremes") },
      ],
      axes: [
        { ...axis, grid, size: 26, space: 80, values: timeLabels },
        {
          ...axis,
          grid,
          size: (_, labels) => 14 + 7 * Math.max(6, ...(labels ?? []).map((each) => each.length)),
          values: numberLabels,
        },
      ],
      hooks: {
        draw: [(plot) => mark(plot, this.#shown.faults)],
        setCursor: [() => this.#describe()],
        setSelect: [(plot) => this.#zoomToSelection(plot)],
      },
    };
  }

  #zoomToSelection(plot) {
    const { left, top, width, height } = plot.select;
    if (!width || !height) return;
    const [fromS, toS] = [left, left + width].map((x) => plot.posToVal(x, "x"));
    if (height < plot.over.clientHeight - 1) {
      const { zero, factor } = this.#axis;
      this.#limits = [top + height, top].map((y) => plot.posToVal(y, "y") / factor + zero);
    }
    plot.setSelect({ width: 0, height: 0 }, false);
    const reachesEnd = left + width > plot.over.clientWidth - 4;
    this.#view.move(toS - fromS, reachesEnd ? this.#view.endS : toS);
  }
}

function padded(min, max) {
  if (min == null) return [null, null];
  const margin = Math.max(0.08 * (max - min), 1e-5);
  return [min - margin, max + margin];
}

function numberLabels(_plot, ticks, _axis, _space, step) {
  const places = Number(step.toPrecision(3)).toFixed(9).replace(/0*$/, "").split(".")[1].length;
  return ticks.map((tick) => fixed(tick, places));
}

function timeLabels(_plot, ticks, _axis, _space, stepS) {
  return ticks.map((tick) => {
    const text = local(tick);
    if (stepS < 1) return `${text.slice(14)}.${utc(tick).slice(20, 22)}`;
    if (stepS < 60) return text.slice(11);
    return stepS < 86400 && !text.endsWith("00:00:00") ? text.slice(11, 16) : text.slice(0, 10);
  });
}

/** Faults, and dots: a reading between two gaps has no line, and would not be seen without one. */
function mark(plot, faults) {
  const { ctx, bbox, data } = plot;
  const [times, means, unit] = [data[0], data.at(-1), devicePixelRatio];
  const [bad, band, trace] = ["--bad", "--band", "--trace"].map((name) => colour(name)());
  const across = times.map((timeS) => plot.valToPos(timeS, "x", true));
  const isSparse = across.at(-1) - across[0] > 24 * unit * across.length;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  across.forEach((x, i) => {
    if (faults[i]) {
      ctx.fillStyle = bad;
      ctx.fillRect(x - unit, bbox.top + bbox.height - 8 * unit, 2 * unit, 8 * unit);
    }
    const isAlone = means[i - 1] == null && means[i + 1] == null;
    if (means[i] != null && (isSparse || isAlone)) {
      const [top, bottom, high, low, mean] = data
        .slice(1)
        .map((row) => plot.valToPos(row[i], "y", true));
      ctx.fillStyle = band;
      if (isAlone && data[1][i] != null) ctx.fillRect(x - 3 * unit, top, 6 * unit, bottom - top);
      ctx.fillStyle = trace;
      ctx.fillRect(x - unit / 2, high, unit, low - high);
      ctx.beginPath();
      ctx.arc(x, mean, 2.25 * unit, 0, 2 * Math.PI);
      ctx.fill();
    }
  });
  ctx.restore();
}
