// The verdict, each channel's value and budget, the instruments and the events.

import { facts, h, pill } from "./dom.js";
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

const GENTLE_ALARMS = ["calibration", "plateau-ending"];
const BAD_EVENTS = /fault|raised|refused|lost/;
const isBroken = (instrument) => !["ok", "connecting"].includes(instrument.state);
const expandedOhm = (channel) => 2 * Math.hypot(channel.u_noise_ohm, channel.u_systematic_ohm);

export function verdict({ health, channels }, nowS) {
  const [faults, warnings] = [[], []];
  const broken = Object.entries(health?.instruments ?? {}).filter(([, each]) => isBroken(each));
  for (const [name, { state }] of broken) faults.push(`${name}: ${words.status(state)}.`);
  for (const { name, meta, reading, stale, age_s } of channels) {
    if (broken.some(([instrument]) => instrument === meta.instrument)) continue;
    if (reading && !reading.ok) faults.push(`${name}: ${words.status(reading.status)}.`);
    else if (stale) faults.push(`${name}: No new reading for ${duration(age_s)}.`);
  }
  if (health?.store.state === "failing") faults.push("Readings are not being stored.");
  for (const { kind, message, since } of health?.alarms ?? []) {
    const list = GENTLE_ALARMS.includes(kind) ? warnings : faults;
    list.push(`Alarm since ${moment(since, nowS)}: ${message}`);
  }
  if (health?.broker.detail)
    warnings.push("No connection to the MQTT broker. Readings wait in the store.");
  if (health?.ok === 0 && !faults.length && !warnings.length) warnings.push(health.summary);

  const reasons = [...faults, ...warnings];
  if (faults.length) return { level: "bad", headline: "Something is wrong", reasons };
  if (warnings.length) return { level: "warn", headline: "Needs attention", reasons };
  if (!health || channels.some((channel) => !channel.reading)) {
    return { level: "waiting", headline: "Waiting for first readings", reasons };
  }
  return { level: "ok", headline: "All is well", reasons };
}

export function tile(channel, { health }, silentS) {
  const { name, meta, reading } = channel;
  const instrument = health?.instruments[meta.instrument];
  // An instrument that fails in the middle of a long cycle is known before its next reading is.
  const fault =
    reading?.ok === 0 ? reading.status : instrument && isBroken(instrument) && instrument.state;
  const level = fault ? "bad" : channel.stale ? "stale" : "ok";
  const age = reading && `${duration(channel.age_s + silentS)} ago`;
  let body = h("p.message", "Waiting for the first reading");
  if (fault)
    body = [
      h("p.message", words.status(fault)),
      facts([h("i", "R"), quantity(reading?.r_ohm, 4, "Ω")]),
    ];
  else if (reading) body = measured(channel);
  return h(
    `article.card.tile.${level}`,
    { "data-channel": name },
    h(
      "div.heading",
      h("h2", name),
      h("span.note", meta.thermometer),
      level === "stale" ? pill("bad", `Stale: ${age}`) : h("span.age", age),
    ),
    body,
  );
}

function measured(channel) {
  const { reading } = channel;
  const resistance = ohms(reading.r_ohm, expandedOhm(channel));
  const isOhms = reading.t90_c == null;
  const [value, unit] = isOhms
    ? [resistance, "Ω"]
    : [celsius(reading.t90_c, reading.expanded_mk), "°C"];
  const expanded = isOhms
    ? twoFigures(1000 * expandedOhm(channel) || null, "mΩ")
    : twoFigures(reading.expanded_mk, "mK");
  return [
    h("p.value", value, h("small", ` ${unit}`)),
    facts(
      [[h("i", "U"), " (", h("i", "k"), ` = ${fixed(reading.k ?? 2, 2)})`], expanded ?? "unknown"],
      ["Self-heating", quantity(reading.self_heating_mk, 2, "mK")],
      [h("i", "R"), !isOhms && `${resistance}\u00a0Ω`],
      [
        "Referred to",
        isOhms && (reading.current_ma ? quantity(reading.current_ma, 3, "mA") : "zero power"),
      ],
    ),
    h(
      "ul.flags",
      words.flags(reading.flags).map((text) => h("li", text)),
    ),
  ];
}

export function budget(channel) {
  const { reading } = channel;
  if (!reading?.ok) return [h("h3", "Budget"), h("p.note", "There is none without a value.")];
  const isOhms = reading.t90_c == null;
  const inMilli = (ohm) => (ohm == null ? null : 1000 * ohm);
  const terms = isOhms
    ? [
        ["noise", inMilli(channel.u_noise_ohm)],
        ["Other stated terms", inMilli(channel.u_systematic_ohm)],
      ]
    : Object.entries(channel.budget);
  const combined = isOhms ? 500 * expandedOhm(channel) : reading.u_mk;
  const places = Math.min(placesFor(combined, 1) + 1, 5);
  const row = (name, u) =>
    u == null
      ? h("div.unstated", h("span", name), h("span.blank", "unstated"), h("span", "?"))
      : h(
          "div",
          h("span", name),
          h("progress", { value: u, max: combined || 1 }),
          h("span", fixed(u, places)),
        );
  return [
    h("h3", "Budget", h("span.note", h("i", "u"), isOhms ? " / mΩ" : " / mK")),
    h(
      "div.bars",
      terms.map(([name, u]) => row(words.term(name), u)),
      row("Combined", combined),
    ),
  ];
}

export function healthList(health, nowS) {
  const { store, broker, free_disk_mb: freeMb } = health;
  const row = (name, label, ...notes) =>
    h(
      "li",
      h("div.heading", h("b", name), label),
      notes.map((note) => note && h("p.note", note)),
    );
  const instruments = Object.entries(health.instruments).map(([name, each]) => {
    const level = isBroken(each) ? "bad" : each.state === "ok" ? "ok" : "plain";
    const since = `${each.driver}, since ${moment(each.since, nowS)}`;
    return row(name, pill(level, words.status(each.state)), each.detail, each.identity, since);
  });
  const brokerLevel = broker.detail ? "warn" : broker.state === "connecting" ? "plain" : "ok";
  return [
    h("h2", "Instruments and outputs"),
    h(
      "ul.rows",
      instruments,
      row(
        "Store",
        store.state === "ok" ? pill("ok", "Working") : pill("bad", "Failing"),
        freeMb != null && `${fixed(freeMb / 1000, 1)} GB free on the disk`,
        store.state !== "ok" && `${store.waiting} readings wait in memory`,
        store.lost > 0 && `${store.lost} readings were lost`,
      ),
      broker.state !== "none" &&
        row(
          "MQTT broker",
          pill(
            brokerLevel,
            { warn: "Not connected", plain: "Connecting", ok: "Connected" }[brokerLevel],
          ),
          broker.detail,
          brokerLevel !== "ok" && `${health.backlog} readings wait to be sent`,
        ),
    ),
    h("p.note", `t90daq ${health.version}`),
  ];
}

export function eventList(events, nowS) {
  const row = ({ time, kind, message }) =>
    h(BAD_EVENTS.test(kind) ? "li.bad" : "li", h("time", moment(time, nowS)), h("span", message));
  return [h("h2", "Events"), h("ol.events", { tabindex: 0 }, events.map(row))];
}
