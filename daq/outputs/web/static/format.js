// Numbers and times as a metrologist writes them.

/** With a true minus sign, and long decimals in groups of three. */
export function fixed(value, places, signed = false) {
  if (value == null) return "–";
  const [whole, decimals = ""] = Math.abs(value).toFixed(Math.max(places, 0)).split(".");
  const isZero = Number(whole + decimals) === 0;
  const sign = isZero ? "" : value < 0 ? "−" : signed ? "+" : "";
  const grouped = decimals.length > 4 ? decimals.match(/.{1,3}/g).join("\u202f") : decimals;
  return sign + whole + (grouped && `.${grouped}`);
}

/** Null if the value is unknown. */
export const quantity = (value, places, unit, signed) =>
  value == null ? null : `${fixed(value, places, signed)}\u00a0${unit}`;

/** The decimal place of an uncertainty's second figure (GUM 7.2.6). */
export function placesFor(uncertainty, otherwise) {
  if (!uncertainty) return otherwise;
  return Math.min(1 - Number(uncertainty.toExponential(1).split("e")[1]), 9);
}

export function twoFigures(value, unit) {
  if (value == null) return null;
  return quantity(Number(value.toPrecision(2)), Math.min(placesFor(value, 0), 4), unit);
}

export const celsius = (t90C, expandedMk) => fixed(t90C, Math.min(placesFor(expandedMk, 1) + 3, 6));

export const ohms = (rOhm, expandedOhm) => fixed(rOhm, placesFor(expandedOhm, 6));

export function duration(seconds) {
  const whole = Math.round(seconds);
  const [minutes, hours] = [Math.floor(whole / 60), Math.floor(whole / 3600)];
  if (whole < 120) return `${whole}\u00a0s`;
  if (minutes < 120) return `${minutes}\u00a0min`;
  if (hours < 48) return `${hours}\u00a0h${minutes % 60 ? ` ${minutes % 60}\u00a0min` : ""}`;
  return `${Math.floor(hours / 24)}\u00a0days`;
}

export const seconds = (utc) => Date.parse(utc) / 1000;
export const utc = (timeS) => new Date(Math.round(1000 * timeS)).toISOString();

/** In the browser's time zone, as 2026-03-01 14:30:00. */
export function local(timeS) {
  const offsetS = -60 * new Date(1000 * timeS).getTimezoneOffset();
  return utc(timeS + offsetS)
    .slice(0, 19)
    .replace("T", " ");
}

/** Without the date if that is today's. */
export function moment(time, nowS) {
  const text = local(seconds(time));
  return text.startsWith(local(nowS).slice(0, 10)) ? text.slice(11) : text;
}

export function zone(timeS) {
  const style = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" });
  return style.formatToParts(1000 * timeS).find((part) => part.type === "timeZoneName").value;
}
