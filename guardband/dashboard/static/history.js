// The band's recent past: rows of levels, and boxes that say what a run of channels was, and when.

const MEMORY_S = 120;
const NOT_SENSED = 255;
// Rows further apart than this have an outage between them, which stays blank.
const GAP_S = 3;

export class BandHistory {
  rows = [];
  boxes = [];
  #open = new Map();

  constructor(band) {
    this.band = band;
  }

  get latestTime() {
    return this.rows.at(-1)?.to ?? 0;
  }

  get currentBoxes() {
    return [...this.#open.values()];
  }

  add(rows) {
    for (const { time, levels, marks } of rows) {
      const follows = time - this.latestTime < GAP_S;
      const from = follows ? this.latestTime : time;
      if (marks || !follows) this.#reopen(marks, from, follows);
      for (const box of this.#open.values()) box.to = time;
      const levelsDb = Float32Array.from(atob(levels), (byte) => decibels(byte.charCodeAt(0)));
      const peakDb = levelsDb.reduce((peak, level) => (level > peak ? level : peak), 0);
      this.rows.push({ from, to: time, levelsDb, peakDb });
    }
    const recent = ({ to }) => to > this.latestTime - MEMORY_S;
    this.rows = this.rows.filter(recent);
    this.boxes = this.boxes.filter(recent);
  }

  // Without marks, they are the same as before.
  #reopen(marks, from, follows) {
    const before = this.#open;
    this.#open = new Map();
    for (const mark of marks ?? [...before.values()].map((box) => box.mark)) {
      const key = mark.join(" ");
      let box = follows && before.get(key);
      if (!box) {
        const [state, link, start, stop] = mark;
        box = { mark, state, link, start, stop, from };
        this.boxes.push(box);
      }
      this.#open.set(key, box);
    }
  }
}

function decibels(byte) {
  return byte === NOT_SENSED ? NaN : byte / 2;
}
