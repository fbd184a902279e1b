// Asks the daemon once a second. Every time and age comes from the daemon, never from this device.

import { showCharts } from "./charts.js";
import { byId, fill, get, h } from "./dom.js";
import { duration, local, seconds, zone } from "./format.js";
import { bathCard, cellCard } from "./monitors.js";
import { eventList, healthList, tile, verdict } from "./station.js";

const POLL_MS = 1000;
const PATIENCE_S = 4;
const ICON_COLOURS = { ok: "#1a9a5f", waiting: "#8a93a0", warn: "#e0a010" };

let state = null;
let heardMs = 0;
let isLost = false;
let version = null;
let record = { events: [], results: new Map() };

async function listen() {
  const news = await get("api/state", {}, PATIENCE_S).catch(() => null);
  setTimeout(listen, POLL_MS);
  isLost = !news;
  if (news) [state, heardMs] = [news, performance.now()];
  // A page that cannot be drawn must not stay as it was, saying that all is well.
  try {
    if (isLost) showLoss();
    else show(0);
  } catch (error) {
    showVerdict({ level: "lost", headline: "The page has failed", reasons: [String(error)] });
    throw error;
  }
}

function show(silentS) {
  const nowS = seconds(state.time);
  version ??= state.health?.version;
  if (state.health && state.health.version !== version) location.reload();
  document.querySelector("main").hidden = false;
  fill(byId("station"), h("b", state.station), h("span", `${local(nowS)} ${zone(nowS)}`));
  fill(
    byId("tiles"),
    state.channels.map((channel) => tile(asVisited(channel, state), state, silentS)),
  );
  if (isLost) return;
  showVerdict(verdict(state, nowS));
  const results = (source) => record.results.get(source) ?? [];
  const isRead = (cell) =>
    state.channels.some(
      (each) => each.name === cell.state.channel && each.reading?.ok && !each.stale,
    );
  fill(
    byId("monitors"),
    state.cells.map((cell) => cellCard(cell, isRead(cell), results(`cell/${cell.name}`), nowS)),
    state.baths.map((bath) => bathCard(bath, results(`bath/${bath.name}`), nowS)),
  );
  if (state.health) fill(byId("health"), healthList(state.health, nowS));
  fill(byId("events"), eventList(record.events, nowS));
  showCharts(state, nowS);
}

/** While another thermometer visits on a channel, only its resistance means anything. */
function asVisited(channel, { cells, baths }) {
  const { name, meta, reading } = channel;
  const guest = [...cells, ...baths]
    .flatMap((place) => place.state.visits)
    .find(({ serial, channels }) => serial && serial !== meta.thermometer && channels.includes(name));
  if (!guest) return channel;
  return {
    ...channel,
    meta: { ...meta, thermometer: `${guest.serial}, visit ${guest.visit}` },
    reading: reading && { ...reading, t90_c: null, k: null, flags: "uncalibrated" },
  };
}

function showLoss() {
  const silentS = (performance.now() - heardMs) / 1000;
  if (state) show(silentS);
  const reason = state
    ? `Last heard ${duration(silentS)} ago. The values below are old. This page keeps trying.`
    : "The daemon does not answer. This page keeps trying.";
  showVerdict({ level: "lost", headline: "No connection", reasons: [reason] });
}

function showVerdict({ level, headline, reasons }) {
  fill(byId("verdict"), h("h1", headline));
  fill(
    byId("reasons"),
    reasons.map((reason) => h("li", reason)),
  );
  document.title = `${headline} · ${state?.station ?? "t90daq"}`;
  if (document.body.dataset.level === level) return;
  document.body.dataset.level = level;
  const dot = `<circle cx="8" cy="8" r="7" fill="${ICON_COLOURS[level] ?? "#d03030"}"/>`;
  const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">${dot}</svg>`;
  document.querySelector("[rel=icon]").href = `data:image/svg+xml,${encodeURIComponent(icon)}`;
}

/** Apart from the present values, which a slow disk must not hold up. */
async function readRecord() {
  // If this fails, the verdict says why, and the next turn tries again.
  if (!isLost && state?.health?.store.store_id) await readEvents().catch(() => null);
  setTimeout(readRecord, state ? 2 * POLL_MS : POLL_MS / 10);
}

async function readEvents() {
  const { events } = await get("api/events");
  const { results } = await get("api/results");
  record = { events, results: new Map(Object.entries(results)) };
}

listen();
readRecord();
