// The band, drawn: the levels now, and under them the levels of the past, scrolling down.

import { duration, prefixOf, quantity } from "./format.js";

const MARGIN = { left: 44, right: 6, top: 20, bottom: 22 };
const TRACE_HEIGHT = 62;
const STRIP_HEIGHT = 20;
const OLD_S = 1.5; // a window's reports are newer than this, and a scan may not be
const LEAST_TOP_DB = 40;
const HEADROOM_DB = 5; // keeps the strongest signal darker than its outline
const NAMES = { guard: "guard", busy: "incumbent", blocked: "blocked", unknown: "unknown" };
const RAMP = ["#070b14", "#14224d", "#27479a", "#3f7fd0", "#9fd0f5", "#ffffff"];

const styles = getComputedStyle(document.documentElement);
const colour = (name) => styles.getPropertyValue(`--${name}`);

export class Waterfall {
  #canvas;
  #pen;
  #palette;
  #hatch;
  #pixels = document.createElement("canvas");
  #history;
  #frame;
  #testbed;
  topDb = LEAST_TOP_DB;

  constructor(canvas, ramp) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d");
    this.#palette = paintRamp(ramp);
    this.#hatch = this.#pen.createPattern(hatchTile(), "repeat");
  }

  draw(history, spanS, testbed) {
    // While there is no news the picture stands still, so that the last moments stay in view.
    const now = history.latestTime;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    this.#canvas.width = Math.round(width * devicePixelRatio);
    this.#canvas.height = Math.round(height * devicePixelRatio);
    this.#pen.scale(devicePixelRatio, devicePixelRatio);
    this.#pen.textBaseline = "middle";

    const [left, right] = [MARGIN.left, width - MARGIN.right];
    const [top, bottom] = [MARGIN.top + TRACE_HEIGHT + STRIP_HEIGHT + 6, height - MARGIN.bottom];
    const x = (channel) => left + ((right - left) * channel) / history.band.channels;
    const y = (time) => top + (bottom - top) * Math.min((now - time) / spanS, 1);
    this.#history = history;
    this.#testbed = testbed;
    this.#frame = { left, right, top, bottom, x, y };

    const shown = ({ to }) => to > now - spanS;
    const rows = history.rows.filter(shown);
    const peakDb = Math.max(...rows.map((row) => row.peakDb));
    this.topDb = Math.max(LEAST_TOP_DB, 10 * Math.ceil((peakDb + HEADROOM_DB) / 10));
    this.#drawLevels(rows);
    this.#drawBoxes(history.boxes.filter(shown));
    this.#drawPresent();
    this.#drawWindows();
    this.#drawAxes(spanS);
  }

  // Words for the channel under a pointer that is this far from the canvas's left edge.
  describe(offsetX) {
    if (!this.#frame) return "";
    const { band, rows, currentBoxes } = this.#history;
    const { left, right } = this.#frame;
    const channel = Math.floor(((offsetX - left) / (right - left)) * band.channels);
    if (!(channel >= 0 && channel < band.channels)) return "";
    const centre = band.low_hz + ((channel + 0.5) * (band.high_hz - band.low_hz)) / band.channels;
    const box = currentBoxes.find(({ start, stop }) => start <= channel && channel < stop);
    const level = rows.at(-1)?.levelsDb[Math.floor(channel / band.step)];
    const ageS = this.#testbed.ages.find(([start, stop]) => start <= channel && channel < stop)?.[2];
    const age = ageS >= OLD_S ? `, ${duration(ageS)} ago` : "";
    const power = level >= 0 ? `${level.toFixed(1)} dB${age}` : "not sensed";
    const use = box ? box.link || NAMES[box.state] : "idle";
    const reserved = box?.state === "reserved" ? "reserved for " : "";
    return `Channel ${channel} at ${quantity(centre, "Hz", 7)}: ${reserved}${use}, ${power}`;
  }

  #drawLevels(rows) {
    const pen = this.#pen;
    const { left, right, top, bottom, y } = this.#frame;
    pen.fillStyle = colour("page");
    pen.fillRect(left, top, right - left, bottom - top);
    if (!rows.length) return;

    // With more channels than pixels the strongest shows, so that no narrow signal is lost.
    const channels = rows[0].levelsDb.length;
    const columns = Math.min(channels, Math.max(1, Math.floor(right - left)));
    const shades = new Uint8Array(columns * rows.length);
    const perDb = (this.#palette.length - 1) / this.topDb;
    rows.forEach(({ levelsDb }, row) => {
      for (let channel = 0; channel < channels; channel++) {
        const index = row * columns + Math.floor((channel * columns) / channels);
        shades[index] = Math.max(shades[index], levelsDb[channel] * perDb || 0);
      }
    });
    const colours = Uint32Array.from(shades, (shade) => this.#palette[shade]);
    Object.assign(this.#pixels, { width: columns, height: rows.length });
    const image = new ImageData(new Uint8ClampedArray(colours.buffer), columns);
    this.#pixels.getContext("2d").putImageData(image, 0, 0);

    pen.imageSmoothingEnabled = false;
    rows.forEach(({ from, to }, row) => {
      const [upper, lower] = [Math.round(y(to)), Math.round(y(from))];
      pen.drawImage(this.#pixels, 0, row, columns, 1, left, upper, right - left, lower - upper);
    });
  }

  #drawBoxes(boxes) {
    const pen = this.#pen;
    const { x, y } = this.#frame;
    const current = new Set(this.#history.currentBoxes);
    for (const box of boxes) {
      const [left, top] = [x(box.start), Math.round(y(box.to))];
      const [width, height] = [x(box.stop) - left, Math.round(y(box.from)) - top];
      if (box.state === "guard") {
        pen.fillStyle = this.#hatch;
        pen.fillRect(left, top, width, height);
        continue;
      }
      // Outlines would hide the levels of narrow runs, so they fade. The strip still shows those.
      pen.globalAlpha = Math.min(1, width / 12);
      pen.strokeStyle = colour(box.state);
      pen.lineWidth = Math.min(2, width / 4);
      pen.strokeRect(left, top, width, height);
      pen.globalAlpha = 1;
      if (box.link && !current.has(box) && height > 18) {
        const ink = box.state === "reserved" ? "reserved" : "page"; // it may have been left dark
        this.#label(box.link, left + width / 2, top + height / 2, width, ink);
      }
    }
  }

  #drawPresent() {
    const pen = this.#pen;
    const { left, right, x } = this.#frame;
    const base = MARGIN.top + TRACE_HEIGHT;
    const { band, rows, currentBoxes } = this.#history;
    const fills = Array(band.channels).fill(colour("idle"));
    pen.fillStyle = colour("page");
    pen.fillRect(left, base + 2, right - left, STRIP_HEIGHT);
    for (const { state, link, start, stop } of currentBoxes) {
      const width = x(stop) - x(start);
      fills.fill(colour(state), start, stop);
      pen.fillStyle = state === "guard" ? this.#hatch : fills[start];
      pen.fillRect(x(start), base + 2, width, STRIP_HEIGHT);
      if (state !== "guard") {
        this.#label(link || NAMES[state], x(start) + width / 2, base + 2 + STRIP_HEIGHT / 2, width);
      }
    }
    const pitch = x(band.step) - x(0);
    const gap = pitch > 5 ? 1 : 0;
    pen.globalAlpha = 0.55;
    rows.at(-1)?.levelsDb.forEach((level, index) => {
      const channel = index * band.step;
      const height = Math.max(1, (TRACE_HEIGHT * level) / this.topDb);
      pen.fillStyle = fills[channel];
      pen.fillRect(x(channel) + gap / 2, base - height, Math.max(pitch - gap, 1), height);
    });
    pen.globalAlpha = 1;
  }

  // A bracket over each, with its nodes. Those that would collide go a line lower.
  #drawWindows() {
    const pen = this.#pen;
    const { right, x } = this.#frame;
    const ends = [0, 0, 0];
    pen.font = "11px system-ui, sans-serif";
    pen.textAlign = "left";
    pen.fillStyle = pen.strokeStyle = colour("text");
    pen.lineWidth = 1;
    for (const [start, stop, names] of this.#testbed.windows) {
      const line = Math.max(0, ends.findIndex((end) => end < x(start)));
      const top = MARGIN.top + 2 + 13 * line;
      pen.stroke(new Path2D(`M${x(start)} ${top + 6}v-6H${x(stop)}v6`));
      const text = names.length > 3 ? `${names.length} nodes` : names.join(" ");
      const { width } = pen.measureText(text);
      const fitsAfter = x(stop) + 4 + width < right;
      pen.fillText(text, fitsAfter ? x(stop) + 4 : x(start) - 4 - width, top + 4);
      ends[line] = x(stop) + 8 + width;
    }
  }

  #label(text, x, y, room, ink = "page") {
    const pen = this.#pen;
    pen.font = "600 12px system-ui, sans-serif";
    const fits = (candidate) => pen.measureText(candidate).width <= room - 4;
    while (!fits(text) && text.length > 6) text = `${text.slice(0, -2)}…`;
    if (!fits(text)) return;
    pen.textAlign = "center";
    pen.fillStyle = colour(ink);
    pen.fillText(text, x, y + 1);
  }

  #drawAxes(spanS) {
    const pen = this.#pen;
    const { left, right, top, bottom, x } = this.#frame;
    const { channels, low_hz: low, high_hz: high } = this.#history.band;
    pen.font = "11px system-ui, sans-serif";
    pen.fillStyle = colour("muted");

    pen.textAlign = "center";
    const channelStep = Math.max(1, roundStep((channels * 56) / (right - left)));
    for (let channel = 0; channel < channels; channel += channelStep) {
      if (x(channel + 0.5) < right - 8) pen.fillText(channel, x(channel + 0.5), 8);
    }
    const [scale, prefix] = prefixOf(high / 10);
    const step = roundStep(((high - low) * 64) / (right - left));
    const decimals = Math.max(0, Math.ceil(-Math.log10(step / scale) - 1e-9));
    for (let hz = Math.ceil(low / step) * step; hz <= high; hz += step) {
      const at = x((channels * (hz - low)) / (high - low));
      pen.fillRect(at - 0.5, bottom, 1, 4);
      if (at > left + 14 && at < right - 14) {
        pen.fillText((hz / scale).toFixed(decimals), at, bottom + 13);
      }
    }

    pen.textAlign = "right";
    pen.fillText("ch.", left - 7, 8);
    pen.fillText(`${prefix}Hz`, left - 7, bottom + 13);
    pen.fillText(`${this.topDb} dB`, left - 7, MARGIN.top + 6);
    pen.fillText("0", left - 7, MARGIN.top + TRACE_HEIGHT - 4);
    for (const third of [0, 1, 2]) {
      const age = third ? `−${duration((spanS * third) / 3)}` : "now";
      pen.fillText(age, left - 7, top + (third ? ((bottom - top) * third) / 3 : 5));
    }
  }
}

// The least of 1, 2, 5, 10, 20, … (or a tenth of those, and so on) that is at least `least`.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Paints the colour scale, and returns its pixels.
function paintRamp(canvas) {
  const pen = canvas.getContext("2d");
  const gradient = pen.createLinearGradient(0, 0, canvas.width, 0);
  RAMP.forEach((stop, index) => gradient.addColorStop(index / (RAMP.length - 1), stop));
  pen.fillStyle = gradient;
  pen.fillRect(0, 0, canvas.width, 1);
  return new Uint32Array(pen.getImageData(0, 0, canvas.width, 1).data.buffer);
}

function hatchTile() {
  const tile = Object.assign(document.createElement("canvas"), { width: 7, height: 7 });
  const pen = tile.getContext("2d");
  pen.strokeStyle = colour("guard");
  pen.globalAlpha = 0.6;
  pen.stroke(new Path2D("M-1 8L8 -1M-1 1L1 -1M6 8L8 6"));
  return tile;
}
