// The period in view, which all charts share, with its buttons and downloads.

import { Chart } from "./chart.js";
import { byId, download, fill, h } from "./dom.js";
import { duration, local, utc } from "./format.js";

const DAY_S = 86400;
const SPANS_S = new Map([
  ["1 min", 60],
  ["10 min", 600],
  ["1 h", 3600],
  ["6 h", 6 * 3600],
  ["Day", DAY_S],
  ["Week", 7 * DAY_S],
  ["Month", 31 * DAY_S],
  ["Year", 366 * DAY_S],
]);
const [SHORTEST_S, LONGEST_S] = [2, 366 * DAY_S];
const FIRST_VIEW_READINGS = 30;

const charts = new Map();
let state = null;
let nowS = 0;
let isLoading = false;

const view = {
  spanS: null,
  endS: null, // null while it follows the present
  get period() {
    const toS = this.endS ?? nowS;
    return [toS - this.spanS, toS];
  },
  get hasBand() {
    return byId("band").checked;
  },
  /** A period that reaches the present follows it. */
  move(spanS, endS = null) {
    this.spanS = Math.min(Math.max(spanS, SHORTEST_S), LONGEST_S);
    this.endS = endS == null || endS >= nowS ? null : Math.max(endS, 0);
    for (const chart of charts.values()) chart.invalidate();
    redraw();
  },
  /** The time at `fraction` of the width stays where it is. */
  zoom(factor, fraction) {
    const spanS = Math.min(Math.max(this.spanS * factor, SHORTEST_S), LONGEST_S);
    this.move(spanS, this.period[1] + (spanS - this.spanS) * (1 - fraction));
  },
  pan(fraction) {
    this.move(this.spanS, this.period[1] + fraction * this.spanS);
  },
  load,
};

export function showCharts(news, timeS) {
  [state, nowS] = [news, timeS];
  view.spanS ??= firstSpanS();
  const names = state.channels.map((channel) => channel.name);
  if (names.join() !== [...charts.keys()].join()) {
    for (const chart of charts.values()) chart.remove();
    charts.clear();
    for (const name of names) charts.set(name, new Chart(name, view, byId("charts")));
  }
  for (const channel of state.channels) {
    charts.get(channel.name).update(
      channel,
      state.cells.filter((c) => c.state.channel === channel.name),
    );
  }
  redraw();
}

/** As the address says, or else the shortest that holds a fair number of readings. */
function firstSpanS() {
  const asked = Number(new URLSearchParams(location.search).get("span_s"));
  if (asked > 0) return Math.min(Math.max(asked, SHORTEST_S), LONGEST_S);
  const wantedS = FIRST_VIEW_READINGS * Math.max(...state.channels.map((each) => each.period_s));
  return [...SPANS_S.values()].find((spanS) => spanS >= Math.max(wantedS, 600) || spanS === DAY_S);
}

function redraw() {
  const [fromS, toS] = view.period;
  for (const button of byId("spans").children) {
    button.setAttribute("aria-pressed", SPANS_S.get(button.textContent) === view.spanS);
  }
  byId("follow").setAttribute("aria-pressed", view.endS == null);
  const text = `Paused on ${local(fromS)} to ${local(toS)} (${duration(view.spanS)})`;
  fill(byId("period"), view.endS != null && text);
  const period = { from: utc(fromS), to: utc(toS) };
  const exported = (label, more) => download(label, "export", { ...period, ...more });
  fill(
    byId("downloads"),
    h("h3", "Of the period in view"),
    exported("Readings (CSV)"),
    exported("Readings (JSON lines)", { format: "jsonl" }),
    exported("Readings with budgets (CSV)", { content: "budget" }),
    exported("Raw samples (CSV)", { content: "raw" }),
    exported("Events (CSV)", { content: "events" }),
    state.cells.map(({ name }) =>
      download(`Report on cell ${name}`, "report", { cell: name, ...period }),
    ),
    state.baths.map(({ name }) =>
      download(`Report on bath ${name}`, "report", { bath: name, ...period }),
    ),
  );
  for (const chart of charts.values()) chart.draw();
  load();
}

/** One request at a time, however fast the view moves and however many charts there are. */
async function load() {
  if (isLoading || document.hidden || !state.health?.store.store_id) return;
  isLoading = true;
  try {
    do {
      for (const chart of charts.values()) if (chart.isDue) await chart.load();
    } while ([...charts.values()].some((chart) => chart.isDue));
  } finally {
    isLoading = false;
  }
}

for (const [label, spanS] of SPANS_S) {
  const button = byId("spans").appendChild(h("button", label));
  button.onclick = () => {
    for (const chart of charts.values()) chart.fit();
    view.move(spanS);
  };
}
byId("earlier").onclick = () => view.pan(-0.5);
byId("later").onclick = () => view.pan(0.5);
byId("wider").onclick = () => view.zoom(2, view.endS == null ? 1 : 0.5);
byId("closer").onclick = () => view.zoom(0.5, view.endS == null ? 1 : 0.5);
byId("follow").onclick = () => view.move(view.spanS, view.endS == null ? nowS - 0.001 : null);
byId("band").onchange = redraw;
matchMedia("(prefers-color-scheme: dark)").onchange = () => state && redraw();
document.addEventListener("click", ({ target }) => {
  if (!target.closest("summary")) document.querySelector("details").open = false;
});
