// Asks the server for news, shows it, and says so when there is none.
// The next question waits for the last answer, so a slow browser falls behind nobody but itself.

import { duration, megahertz } from "./format.js";
import { BandHistory } from "./history.js";
import { showTestbed, write } from "./tables.js";
import { Waterfall } from "./waterfall.js";

const POLL_MS = 200;
const IDLE_POLL_MS = 1000;
const PATIENCE_MS = 3000;
const GIVE_UP_MS = 20_000;
const NO_SERVER = "The dashboard's server does not answer; this page keeps trying.";

const element = (id) => document.getElementById(id);
const waterfall = new Waterfall(element("waterfall"), element("ramp"));

let wantedBand = location.hash.slice(1);
let history = null;
let news = null;
let takenAtMs = null; // when the controller gave what is shown, by this page's clock
let serverSilent = false;
let pointerX = NaN;

async function poll() {
  const overdue = setTimeout(() => (serverSilent = true), PATIENCE_MS);
  try {
    const isShown = history && (history.band.name === wantedBand || !hasBand(wantedBand));
    const query = new URLSearchParams({ after: isShown ? history.latestTime : 0, band: wantedBand });
    const response = await fetch(`news?${query}`, {
      signal: AbortSignal.timeout(GIVE_UP_MS),
    });
    take(await response.json());
    serverSilent = false;
  } catch {
    serverSilent = true;
  }
  clearTimeout(overdue);
  showLiveness();
  setTimeout(poll, serverSilent || document.hidden ? IDLE_POLL_MS : POLL_MS);
}

function take(latest) {
  news = latest;
  if (!news.testbed) return;
  takenAtMs = Date.now() - 1000 * news.age_s;
  if (JSON.stringify(history?.band) !== JSON.stringify(news.testbed.band)) {
    history = new BandHistory(news.testbed.band);
  }
  history.add(news.rows);
  showTestbed(news.testbed);
  showBands(news.testbed);
  draw();
}

function hasBand(name) {
  return news?.testbed?.bands.some((band) => band.name === name);
}

// Links, so that a band can be bookmarked, and chosen with the keyboard.
function showBands({ band: shown, bands }) {
  const nav = element("bands");
  nav.hidden = bands.length < 2;
  while (nav.children.length > bands.length) nav.lastChild.remove();
  bands.forEach((band, index) => {
    const link = nav.children[index] ?? nav.appendChild(document.createElement("a"));
    link.href = `#${band.name}`;
    link.ariaCurrent = band.name === shown.name ? "true" : null;
    write(link, `${band.name} ${megahertz(band)} MHz`);
  });
}

function draw() {
  if (!history || !news.testbed || document.hidden) return;
  waterfall.draw(history, Number(element("span").value), news.testbed);
  write(document.querySelector("#scale span"), waterfall.topDb);
  showReadout();
}

function showReadout() {
  write(element("readout"), waterfall.describe(pointerX));
}

function showLiveness() {
  const trouble = serverSilent ? NO_SERVER : news?.trouble;
  if (!trouble && !news) return;
  const age = takenAtMs && `Stale: what you see is ${duration((Date.now() - takenAtMs) / 1000)} old.`;
  document.body.classList.toggle("stale", Boolean(trouble));
  const stopped = Boolean(news?.testbed?.stopped);
  document.body.classList.toggle("stopped", stopped);
  document.title = trouble ? "guardband (stale)" : stopped ? "guardband (stopped)" : "guardband";
  element("stale").hidden = !trouble;
  write(element("stale"), trouble ? `${age ?? "No data yet."} ${trouble}` : "");
  const { leader, standbys } = news?.testbed ?? {};
  const backing = standbys?.length ? `standby ${standbys.join(", ")}` : "no standby";
  write(element("leader"), leader ? `leader ${leader}, ${backing}` : "");
  const live = news?.testbed?.granting ? "live" : "live, controller just started";
  write(element("liveness"), trouble ? "stale" : stopped ? "stopped" : live);
}

element("span").addEventListener("change", draw);
addEventListener("hashchange", () => (wantedBand = location.hash.slice(1)));
element("waterfall").addEventListener("pointermove", (event) => {
  pointerX = event.offsetX;
  showReadout();
});
element("waterfall").addEventListener("pointerleave", () => {
  pointerX = NaN;
  showReadout();
});
new ResizeObserver(draw).observe(element("waterfall"));
setInterval(showLiveness, 500);
poll();
