// The figures and tables. All text goes in through textContent, so none of it can become markup.

import { NOTHING, clock, percent, quantity } from "./format.js";

const LINK_STYLES = { active: "good", pending: "waiting", suspended: "bad" };
const RARE_STATES = ["blocked", "unknown"];

// Leaves alone what has not changed, so that text can be selected while the page is live.
export function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function showTestbed(testbed) {
  showFigures(testbed);
  fill("links", troubleFirst(testbed.links, (link) => link.state === "suspended").map(linkRow));
  const linksOf = new Map(testbed.nodes.map((node) => [node.name, []]));
  for (const link of testbed.links) {
    for (const end of [link.source, link.destination]) linksOf.get(end)?.push(link.name);
  }
  const isTroubled = (node) => !node.online || node.fault !== null || node.warnings.length > 0;
  const hears = new Map(Object.entries(testbed.hears));
  const rowOf = (node) => nodeRow(node, linksOf.get(node.name), hears.get(node.name) ?? []);
  fill("nodes", troubleFirst(testbed.nodes, isTroubled).map(rowOf));
  fill("events", testbed.decisions.map(eventRow).reverse());
}

function troubleFirst(things, isTroubled) {
  return [...things].sort((one, other) => isTroubled(other) - isTroubled(one));
}

function showFigures({ band, counts, efficiency, links, nodes, totals }) {
  const width = quantity((band.high_hz - band.low_hz) / band.channels, "Hz", 4);
  const edges = [band.low_hz, band.high_hz].map((edge) => quantity(edge, "Hz", 6));
  const some = (all, test) => `${all.filter(test).length} of ${all.length}`;
  const figures = {
    plan: `${band.channels} channels of ${width}, ${edges.join(" to ")}`,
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
    [`${link.source} → ${link.destination}`, "minor"],
    [link.reason ? `${link.state}: ${link.reason}` : link.state, LINK_STYLES[link.state]],
    [link.channels.replaceAll(",", ", "), "prose"],
    [quantity(link.goodput_bps, "bit/s"), "number"],
    [percent(link.loss), "number"],
    [link.snr_db === null ? NOTHING : `${Math.round(link.snr_db)} dB`, "number minor"],
    [link.packets_received.toLocaleString("en"), "number minor"],
  ];
}

function nodeRow(node, links, sources) {
  const errorHz = node.frequency_error_hz;
  const heard = sources.map(([source, snrDb]) => `${source}\u00a0${Math.round(snrDb)}\u00a0dB`);
  return [
    [node.name, "name"],
    nodeState(node),
    [node.sensing ? "yes" : "no", "minor"],
    [links.join(", ") || NOTHING, "prose minor"],
    [errorHz === null ? NOTHING : `${errorHz > 0 ? "+" : ""}${quantity(errorHz, "Hz")}`, "number"],
    [heard.join(", ") || NOTHING, "prose"],
  ];
}

function nodeState({ online, fault, warnings }) {
  if (fault) return [`radio failed: ${fault}`, "bad"];
  if (!online) return ["offline", "bad"];
  return warnings.length ? [`online. ${warnings.join(" ")}`, "waiting"] : ["online", "good"];
}

function eventRow({ time, subject, kind, reason }) {
  return [[clock(time), "time"], [subject, "name"], [kind, `kind ${kind}`], [reason, "prose"]];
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
