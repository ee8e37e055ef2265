// The figures and tables. All text goes in through textContent, so none of it can become markup.

import { NOTHING, clock, duration, megahertz, moment, percent, quantity, zone } from "./format.js";

const LINK_STYLES = { active: "good", pending: "waiting", suspended: "bad" };
const RARE_STATES = ["reserved", "blocked", "unknown"];

// Leaves alone what has not changed, so that text can be selected while the page is live.
export function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// With bands, channel numbers say little, so the tables give megahertz.
let inMegahertz = false;

export function showTestbed(testbed) {
  inMegahertz = testbed.bands.length > 0;
  document.body.classList.toggle("bands", inMegahertz);
  for (const heading of document.querySelectorAll("th.place")) write(heading, inMegahertz ? "MHz" : "Channels");
  showFigures(testbed);
  showStop(testbed.stopped);
  fill("links", troubleFirst(testbed.links, (link) => link.state === "suspended" || Boolean(link.warning)).map(linkRow));
  showWarnings(testbed.links.filter((link) => link.warning), testbed.air_speed);
  const budgeted = testbed.links.filter((link) => link.budget);
  fillOrHide("budgets", troubleFirst(budgeted, (link) => link.budget.margin_db < 0).map(budgetRow));
  fillOrHide("reservations", troubleFirst(testbed.reservations, (held) => held.reason !== null).map(reservationRow));
  fillOrHide("incumbents", testbed.incumbents.map(incumbentRow));
  fill("calendar", testbed.bookings.map(bookingRow));
  document.getElementById("more-bookings").hidden = !testbed.more_bookings;
  const linksOf = new Map(testbed.nodes.map((node) => [node.name, []]));
  for (const link of testbed.links) {
    for (const end of [link.source, link.destination]) linksOf.get(end)?.push(link.name);
  }
  const isTroubled = (node) => !node.online || node.ignored || node.fault !== null || node.warnings.length > 0;
  const hears = new Map(Object.entries(testbed.hears));
  const rowOf = (node) => [...nodeRow(node, linksOf.get(node.name), hears.get(node.name) ?? []), ...windowCells(node, testbed.bands)];
  fill("nodes", troubleFirst(testbed.nodes, isTroubled).map(rowOf));
  fill("events", testbed.decisions.map(eventRow).reverse());
  write(document.getElementById("zone"), `times in ${zone(Date.now() / 1000)}`);
}

function showStop(stop) {
  const banner = document.getElementById("stopped");
  banner.hidden = !stop;
  if (!stop) return;
  const [who, why] = [stop.by ? ` by ${stop.by}` : "", stop.reason ? `: “${stop.reason}”` : ""];
  write(banner, `STOPPED${who} since ${moment(stop.at)}${why}. Only an admin can resume the testbed.`);
}

// Above the table, whose columns are too narrow for a sentence.
function showWarnings(links, airSpeed) {
  const lines = links.map(({ name, warning }) => `${name}: ${warning}`);
  if (airSpeed !== null) lines.unshift(`Slow air: ${percent(airSpeed)} of real time, so traffic by the clock may be lost.`);
  const box = document.getElementById("warnings");
  box.hidden = !lines.length;
  write(box, lines.join("\n"));
}

function troubleFirst(things, isTroubled) {
  return [...things].sort((one, other) => isTroubled(other) - isTroubled(one));
}

function showFigures({ band, counts, efficiency, links, nodes, totals }) {
  const width = quantity((band.high_hz - band.low_hz) / band.channels, "Hz", 4);
  const edges = [band.low_hz, band.high_hz].map((edge) => quantity(edge, "Hz", 6));
  const some = (all, test) => `${all.filter(test).length} of ${all.length}`;
  const figures = {
    plan: `${inMegahertz ? `${band.name}: ` : ""}${band.channels} channels of ${width}, ${edges.join(" to ")}`,
    efficiency: percent(efficiency),
    goodput: quantity(links.reduce((sum, link) => sum + link.goodput_bps, 0), "bit/s"),
    "links-active": some(links, (link) => link.state === "active"),
    "nodes-online": some(nodes, (node) => node.online),
    moves: totals.moves,
    "missed-leases": totals.missed_leases,
  };
  for (const [id, text] of Object.entries(figures)) write(document.getElementById(id), text);
  for (const entry of document.querySelectorAll("#legend li")) {
    const { state } = entry.dataset;
    write(entry.querySelector("b"), counts[state]);
    entry.hidden = RARE_STATES.includes(state) && !counts[state];
  }
}

function linkRow(link) {
  return [
    [link.name, "name"],
    ownerCell(link, link.ends_at),
    [`${link.source} → ${link.destination}`, "minor"],
    stateCell(link),
    channelsCell(link),
    [quantity(link.goodput_bps, "bit/s"), "number"],
    [percent(link.loss), "number minor"],
    [link.snr_db === null ? NOTHING : snr(link.snr_db, link.old_s, "\n"), "number minor measured"],
    [link.packets_received.toLocaleString("en"), "number minor"],
  ];
}

// The server gives an age only where it is too old to pass for current.
function snr(snrDb, oldS, gap) {
  const age = oldS === null ? "" : `${gap}(${duration(oldS).replace(" ", "\u00a0")} ago)`;
  return `${Math.round(snrDb)}\u00a0dB${age}`;
}

function budgetRow({ name, attenuation_db: attenuationDb, budget }) {
  const decibels = (value) => `${Math.round(value)}\u00a0dB`;
  const named = ({ link, cause, level_db: levelDb }) =>
    `${link === name ? `own ${cause}` : `${cause} of ${link}`}\u00a0${decibels(levelDb)}`;
  return [
    [name, "name"],
    [decibels(budget.signal_db), "number"],
    [attenuationDb ? `${attenuationDb}\u00a0dB` : NOTHING, "number minor"],
    [decibels(budget.sinr_db), "number minor"],
    [decibels(budget.margin_db), budget.margin_db < 0 ? "number bad" : "number"],
    [budget.interferers.map(named).join(", ") || NOTHING, "prose"],
  ];
}

function reservationRow(held) {
  const edges = [held.low_hz, held.high_hz].map((edge) => quantity(edge, "Hz", 7).replace(" ", "\u00a0"));
  const where = inMegahertz ? `${megahertz(held)}\u00a0MHz` : edges.join(" to ");
  const uplink = held.uplink_center_hz && `uplink at ${held.uplink_center_hz / 1e6}\u00a0MHz`;
  const carrier = [held.arfcn !== null && `ARFCN\u00a0${held.arfcn}`, uplink];
  return [
    [held.name, "name"],
    ownerCell(held, held.ends_at),
    stateCell(held),
    [`${inMegahertz ? `${held.band} ` : ""}${held.channels.replaceAll(",", ", ")}`, "prose channels"],
    [held.low_hz === null ? NOTHING : [where, ...carrier].filter(Boolean).join(", "), "minor prose"],
    [held.enforced ? "run" : "reserve", "minor"],
  ];
}

function bookingRow(entry) {
  return [
    [moment(entry.starts_at), ""],
    [entry.ends_at ? moment(entry.ends_at) : "released", ""],
    [entry.name, "name"],
    ownerCell(entry),
    [entry.kind === "link" ? `link ${entry.source} → ${entry.destination}` : entry.kind, "minor"],
    [channelsCell(entry)[0], "prose minor"],
  ];
}

function incumbentRow(incumbent) {
  return [channelsCell(incumbent), [incumbent.heard_by.join(", ") || "nobody now", "prose"]];
}

function ownerCell({ owner, priority }, endsAt) {
  const lines = [owner ?? NOTHING, priority && `priority ${priority}`, endsAt && `until ${moment(endsAt)}`];
  return [lines.filter(Boolean).join("\n"), "owner"];
}

// An active reservation's reason is a warning.
function stateCell({ state, reason, warning }) {
  if (warning && !reason) return [`${state}!`, "warned"];
  return reason ? [`${state}: ${reason}`, state === "suspended" ? "bad" : "waiting"] : [state, LINK_STYLES[state]];
}

function channelsCell(held) {
  if (inMegahertz) return [held.low_hz === null ? NOTHING : megahertz(held), "prose megahertz"];
  return [held.channels.replaceAll(",", ", "), "prose channels"];
}

function windowCells({ band, center_hz: centre, scanning }, bands) {
  if (!inMegahertz) return [];
  const [below, above] = bands.find(({ name }) => name === band)?.window_hz ?? [];
  const tuned = centre && `${megahertz({ low_hz: centre + below, high_hz: centre + above })}\u00a0MHz`;
  return [[scanning ? `scanning ${band}` : tuned || NOTHING, "prose"]];
}

function nodeRow(node, links, sources) {
  const errorHz = node.frequency_error_hz;
  const heard = sources.map(([source, snrDb, oldS]) => `${source}\u00a0${snr(snrDb, oldS, " ")}`);
  return [
    [node.name, "name"],
    nodeState(node),
    [node.ignored ? "ignored" : node.sensing ? "yes" : "no", "minor"],
    [links.join(", ") || NOTHING, "prose minor"],
    [errorHz === null ? NOTHING : `${errorHz > 0 ? "+" : ""}${quantity(errorHz, "Hz")}`, "number"],
    [heard.join(", ") || NOTHING, "prose"],
  ];
}

function nodeState({ online, fault, ignored, warnings }) {
  if (fault) return [`radio failed: ${fault}`, "bad"];
  const state = `${online ? "online" : "offline"}${ignored ? ", ignored" : ""}`;
  if (!online) return [state, "bad"];
  return [[state, warnings.join(" ")].filter(Boolean).join(". "), ignored || warnings.length ? "waiting" : "good"];
}

function eventRow({ time, subject, kind, reason, by }) {
  const why = by ? `${reason} (ordered by ${by})` : reason;
  return [[clock(time), "time"], [subject, "name"], [kind, `kind ${kind}`], [why, "prose"]];
}

function fillOrHide(section, rows) {
  document.getElementById(section).hidden = !rows.length;
  fill(section, rows);
}

// Each row is a list of [text, class] cells.
function fill(section, rows) {
  const body = document.querySelector(`#${section} tbody`);
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    cells.forEach(([text, style], column) => {
      const cell = row.cells[column] ?? row.insertCell();
      write(cell, text);
      if (cell.className !== style) cell.className = style;
    });
  });
}
