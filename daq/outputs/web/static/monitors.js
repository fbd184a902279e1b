// A card for each cell and each bath.

import { download, facts, h, pill, table } from "./dom.js";
import {
  celsius,
  duration,
  fixed,
  moment,
  ohms,
  placesFor,
  quantity,
  twoFigures,
} from "./format.js";
import * as words from "./words.js";

const flagged = (text, flags) => [text, words.flags(flags).map((each) => h("p.flag", each))];

export function cellCard({ name, assigned_c, state }, isRead, plateaus, nowS) {
  let remark = state.ending ? ", ending" : state.disturbed ? ", disturbed" : "";
  if (!isRead && state.phase !== "unknown") remark = " when last read";
  const level = remark ? "warn" : state.on_plateau ? "ok" : "plain";
  const row = (result) => [
    flagged(`${words.phase(result.kind)}, ${moment(result.end, nowS)}`, result.flags),
    [result.serial ?? result.channel, result.visit && h("p.note", `visit ${result.visit}`)],
    result.t90_c == null
      ? `${ohms(result.r_ohm, result.k * result.u_r_ohm)}\u00a0Ω`
      : `${celsius(result.t90_c, result.expanded_mk)}\u00a0°C`,
    twoFigures(result.expanded_mk, "mK"),
    download("Report", "report", { cell: name, from: result.start, to: result.end }),
  ];
  return h(
    "article.card",
    { "data-cell": name },
    h(
      "div.heading",
      h("h2", `Cell ${name}`),
      h(
        "span.note",
        `${state.fixed_point}, ${String(assigned_c).replace("-", "−")} °C, read by ${state.channel}`,
      ),
      pill(level, words.phase(state.phase) + remark),
    ),
    h(
      "div.figures",
      facts(
        ["On the plateau for", state.on_plateau && duration(state.plateau_s)],
        ["From assigned", quantity(state.offset_mk, 2, "mK", true)],
        ["Drift", isRead && state.phase !== "away" && drift(state.drift_mk_per_h)],
      ),
    ),
    visits(state, nowS),
    plateaus.length
      ? table(["Ended", "Thermometer", "Result", h("i", "U"), ""], plateaus.map(row))
      : h("p.note", "No plateau has ended yet."),
  );
}

function visits(state, nowS) {
  return state.visits.map(({ visit, serial, channels, from }) =>
    h("p", `Visit ${visit}: ${serial ?? channels.join(", ")}, since ${moment(from, nowS)}`),
  );
}

function drift(mkPerH) {
  const isFast = Math.abs(mkPerH) >= 1000;
  return isFast ? quantity(mkPerH / 1000, 1, "K/h", true) : quantity(mkPerH, 2, "mK/h", true);
}

export function bathCard({ name, references, state }, points, nowS) {
  const level = state.stable ? "ok" : state.state === "no-data" ? "warn" : "plain";
  const isOutside = state.exceeded.includes("range_c");
  const verdict = isOutside ? "Outside this bath’s range" : words.bathState(state.state);
  const bar = (label, value, max, text, isPast) =>
    h(
      isPast ? "div.past" : "div",
      h("span", label),
      h("progress", { value, max }),
      h("span", text),
    );
  const limits = Object.entries(state.limits)
    .filter(([, limit]) => limit != null)
    .map(([key, limit]) => {
      const value = fixed(state[key], Math.abs(state[key]) < 100 ? placesFor(limit, 1) : 0);
      const text = `${value}\u00a0mK, limit\u00a0${limit}`;
      return bar(
        words.statistic(key),
        Math.abs(state[key]),
        limit,
        text,
        state.exceeded.includes(key),
      );
    });
  const soakedS = Math.min(state.soaked_s, state.soak_s);
  const soak = bar(
    "Soak",
    soakedS,
    state.soak_s,
    `${duration(soakedS)} of ${duration(state.soak_s)}`,
  );
  return h(
    "article.card",
    { "data-bath": name },
    h(
      "div.heading",
      h("h2", `Bath ${name}`),
      h(
        "span.note",
        [quantity(state.t90_c, 4, "°C"), `read by ${references.join(", ")}`]
          .filter(Boolean)
          .join(", "),
      ),
      pill(level, verdict + (state.captured ? ", point captured" : "")),
    ),
    h("div.bars.limits", limits, state.soak_s > 0 && soak),
    visits(state, nowS),
    points.length
      ? [
          table(
            ["Point", "Temperature", "Unit", "Result", h("i", "U")],
            points.flatMap((p) => pointRows(p, nowS)),
          ),
          h("p", download("Report on the latest run", "report", { bath: name })),
        ]
      : h("p.note", "No point has been captured yet."),
  );
}

function pointRows(point, nowS) {
  const label = `${point.number}, ${moment(point.end, nowS)}`;
  if (!point.units.length) return [[label, quantity(point.t90_c, 4, "°C"), "", "", ""]];
  return point.units.map((unit, i) => {
    if (unit.status !== "ok")
      return [i ? "" : label, "", unit.channel, words.status(unit.status), ""];
    const places = placesFor(unit.expanded_mk, 1);
    // The step in ohms that is worth U, for a platinum sensor of any size, near enough.
    const expandedOhm = (unit.r_ohm * unit.expanded_mk) / 1000 / (unit.t90_c + 273.15);
    const error = quantity(unit.error_mk, places, "mK", true);
    return [
      i ? "" : label,
      `${celsius(unit.t90_c, unit.expanded_mk)}\u00a0°C`,
      flagged(unit.channel, unit.flags),
      [`${ohms(unit.r_ohm, expandedOhm)}\u00a0Ω`, error && h("p.note", `error ${error}`)],
      twoFigures(unit.expanded_mk, "mK"),
    ];
  });
}
