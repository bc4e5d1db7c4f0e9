// A lane for each speaker or microphone, a bar for each utterance, a shade where talk overlaps.

import { $ } from "./dom.js";
import { clock, colourVariable, label, speakerColour, speakerLabel, speakers, talkerColour } from "./names.js";
import { talksOver } from "./overlap.js";

const MARGIN = 16, // this and the next three are the layout, in CSS pixels
  LABELS = 96,
  AXIS = 22,
  TOP = 8,
  SHORTEST_S = 30; // or the first line would fill the whole width
const MOST_NAMED = 13, // with more lanes, each is too thin for its name
  LABEL_LETTERS = 14, // that fit in LABELS. A longer name goes above its lane
  NAME_ROW = 15; // pixels for a line of that text
const LANES = {
  speaker: { title: "Who spoke when", name: speakerLabel, colour: speakerColour, counted: "Utterances" },
  channel: { title: "Which microphone won", name: label, colour: colourVariable, counted: "Utterances won" },
};

export class Timeline {
  #canvas = $("#timeline");
  #chosen = null;
  #bars = [];
  #frame = 0;

  /** @param {import("./lines.js").Lines} lines */
  constructor(lines, onChoose) {
    this.lines = lines;
    this.#canvas.onclick = ({ offsetX, offsetY }) => {
      const distance = ({ x, y, width, height }) =>
        Math.max(0, x - offsetX, offsetX - x - width) + Math.max(0, y - offsetY, offsetY - y - height);
      const nearest = this.#bars.reduce((a, b) => (distance(b) < distance(a) ? b : a));
      if (distance(nearest) < 20) onChoose(nearest.utterance);
    };
    $("#span").onchange = $("#lanes").onchange = () => this.redraw();
    new ResizeObserver(() => this.redraw()).observe(this.#canvas);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
  }

  /** For another view: of one that is not `live`, all is shown. */
  open(live) {
    $("#span").selectedIndex = live ? 0 : $("#span").length - 1;
  }

  show(chosen) {
    this.#chosen = chosen;
    $("#timeline-card").hidden = !this.lines.all.length;
    this.redraw();
  }

  redraw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.lines.all.length && this.#draw());
  }

  /** A canvas takes no CSS variables, so the browser is asked what each comes to. */
  #resolve(variable) {
    this.#canvas.style.color = variable;
    return getComputedStyle(this.#canvas).color;
  }

  #draw() {
    const last = this.lines.all.reduce((a, b) => (b.end > a.end ? b : a));
    const shown = this.lines.all.filter(({ start }) => start >= last.end - Number($("#span").value));
    const overlaps = shown.map((_, index) => talksOver(shown, index));
    const key = speakers.size ? $("#lanes").value : "channel",
      kind = LANES[key];
    $("#lanes").hidden = !speakers.size;
    $("#timeline-title").textContent = kind.title;
    const lanes = [...new Set(shown.map((each) => each[key]))].sort((a, b) =>
      a.localeCompare(b, [], { numeric: true }),
    );
    // Names that do not fit beside their lanes go above them, whole.
    const above =
      lanes.length <= MOST_NAMED && lanes.some((each) => kind.name(each).length > LABEL_LETTERS) ? NAME_ROW : 0;
    const lane = above + Math.max(4, Math.min(above ? 14 : 22, 160 / lanes.length)),
      thick = lane - above;
    const width = this.#canvas.clientWidth,
      height = TOP + lanes.length * lane + AXIS;
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.#canvas.style.height = `${height}px`;
    const pen = this.#canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });

    const left = MARGIN + (above ? 0 : LABELS),
      track = width - left - MARGIN;
    const scale = track / Math.max(last.end - shown[0].start, SHORTEST_S);
    const colours = new Map([...new Set(shown.map(talkerColour))].map((each) => [each, this.#resolve(each)]));
    const rule = this.#resolve("var(--line)");
    lanes.forEach((each, row) => {
      const middle = TOP + (row + 1) * lane - thick / 2,
        name = kind.name(each);
      pen.fillStyle = rule;
      pen.fillRect(left, middle, track, 1);
      pen.fillStyle = this.#resolve(kind.colour(each));
      if (above) pen.fillText(name, MARGIN, TOP + row * lane + above / 2, track);
      else if (lanes.length <= MOST_NAMED) pen.fillText(name, MARGIN, middle, LABELS - 8);
    });
    pen.fillStyle = pen.strokeStyle = this.#resolve("var(--text)");
    pen.globalAlpha = 0.14;
    for (const { start, end } of overlaps.flat()) {
      pen.fillRect(left + (start - shown[0].start) * scale, TOP, (end - start) * scale, lanes.length * lane);
    }
    pen.globalAlpha = 1;
    // Two who talk at once in one lane each get half of it.
    const halves = new Map();
    shown.forEach((utterance, index) => {
      for (const { other } of overlaps[index].filter(({ other }) => other[key] === utterance[key])) {
        halves.set(other, halves.get(other) ?? 0).set(utterance, 1 - halves.get(other));
      }
    });
    this.#bars = shown.map((utterance) => {
      const row = lanes.indexOf(utterance[key]),
        half = halves.get(utterance);
      const bar = {
        utterance,
        x: left + (utterance.start - shown[0].start) * scale,
        y: TOP + row * lane + above + (0.15 + 0.38 * (half ?? 0)) * thick,
        width: Math.max(1, (utterance.end - utterance.start) * scale - 1),
        height: thick * (half === undefined ? 0.7 : 0.32),
      };
      pen.fillStyle = colours.get(talkerColour(utterance));
      pen.beginPath();
      pen.roundRect(bar.x, bar.y, bar.width, bar.height, 3);
      pen.fill();
      if (utterance === this.#chosen) pen.strokeRect(bar.x - 2, bar.y - 2, bar.width + 4, bar.height + 4);
      return bar;
    });
    pen.fillStyle = this.#resolve("var(--soft)");
    let free = left;
    for (const { utterance, x } of this.#bars) {
      if (x < free || x > width - 70) continue;
      pen.fillText(clock(utterance), x, height - AXIS / 2);
      free = x + 120;
    }
    const count = overlaps.flat().length;
    const tally = (lane) => `${kind.name(lane)} ${shown.filter((each) => each[key] === lane).length}`;
    this.#canvas.ariaLabel = `${kind.counted}: ${lanes.map(tally).join(", ")}${count ? `. Overlaps: ${count}` : ""}`;
  }
}
