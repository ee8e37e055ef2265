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

export function percent(share) {
  return share === null ? NOTHING : `${Math.round(100 * share)}%`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function clock(secondsSince1970) {
  return new Date(1000 * secondsSince1970).toTimeString().slice(0, 8);
}
