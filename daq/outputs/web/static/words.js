// The daemon's terms in plain words. One that is not listed, such as a new driver's, stays as it is.

import flagWords from "./flags.js";

const inWords = (words) => (key) => (Object.hasOwn(words, key) ? words[key] : key);

export const status = inWords({
  "ok": "Working",
  "connecting": "Connecting",
  "offline": "The instrument cannot be reached",
  "timeout": "The instrument does not answer",
  "garbled": "The instrument’s reply makes no sense",
  "overload": "Open circuit, or beyond the range",
  "short": "Short circuit",
  "unbalanced": "The bridge does not balance",
  "misconfigured": "The instrument’s settings are wrong",
  "wrong-instrument": "Another instrument answers",
  "diverged": "The driver has left its transcript",
  "driver-error": "The driver has failed",
  "stalled": "The computer was held up",
  "out-of-range": "Far outside the calibrated span",
  "error": "The samples could not be worked out",
  "no-data": "No readings",
  "withdrawn": "Withdrawn",
  "elsewhere": "Visiting another place",
});

export const flags = (text) => text.split(",").filter(Boolean).map(inWords(flagWords));

export const phase = inWords({
  "unknown": "No readings",
  "undetermined": "Melt or freeze",
  "away": "Away from the point",
  "settling": "Settling",
  "solid": "Solid",
  "molten": "Molten",
  "supercool": "Supercooled",
  "recalescence": "Recalescence",
  "freeze": "Freeze plateau",
  "melt": "Melt plateau",
  "triple": "Triple point",
});

export const bathState = inWords({
  "no-data": "No readings",
  "filling": "Gathering readings",
  "settling": "Settling",
  "soaking": "Soaking",
  "stable": "Stable",
});

export const statistic = inWords({
  std_mk: "Standard deviation",
  range_mk: "Range",
  drift_mk: "Drift",
  difference_mk: "Between references",
});

export const term = inWords({
  noise: "Noise",
  resolution: "Resolution",
  instrument: "Instrument",
  resistor: "Resistor",
  self_heating: "Self-heating",
  self_heating_shared: "Noise of the shared self-heating",
  r_tpw: "R(TPW)",
  calibration: "Calibration",
  model: "Model",
  non_uniqueness: "Non-uniqueness",
  drift: "Drift",
  immersion: "Immersion",
  head: "Hydrostatic head",
  pressure: "Pressure",
});
