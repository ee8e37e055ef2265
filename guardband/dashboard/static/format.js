// Numbers as people read them.

const PREFIXES = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""]];

export const NOTHING = "–";

export function prefixOf(value) {
  return PREFIXES.find(([scale]) => Math.abs(value) >= scale) ?? PREFIXES.at(-1);
}

export function quantity(value, unit, digits = 3) {
  const [scale, prefix] = prefixOf(value);
  return `${Number((value / scale).toPrecision(digits))} ${prefix}${unit}`;
}

export function megahertz({ low_hz: low, high_hz: high }) {
  return [low, high].map((edge) => Number((edge / 1e6).toFixed(3))).join("–");
}

export function percent(share) {
  return share === null ? NOTHING : `${Math.round(100 * share)}%`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// The browser's zone, written as the commands write theirs.
export function zone(secondsSince1970) {
  const [, hours, minutes] = new Date(1000 * secondsSince1970).toTimeString().match(/GMT(.\d\d)(\d\d)/);
  return Number(hours) || Number(minutes) ? `${hours}:${minutes}` : "UTC";
}

export function moment(secondsSince1970) {
  const seconds = Math.round(secondsSince1970);
  const date = new Date(1000 * seconds);
  const day = [date.getFullYear(), date.getMonth() + 1, date.getDate()].map((part) => String(part).padStart(2, "0"));
  return `${day.join("-")} ${clock(seconds).replace(/:00$/, "")}\u00a0${zone(seconds)}`;
}

export function clock(secondsSince1970) {
  return new Date(1000 * secondsSince1970).toTimeString().slice(0, 8);
}
