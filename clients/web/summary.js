// The draft of a meeting's summary, decisions and actions. Each point leads to its lines.

import { json, roomPath } from "./api.js";
import { $, element } from "./dom.js";
import { clock } from "./names.js";

/** @import { Lines } from "./lines.js" */

const SECTIONS = { summary: "Summary", decisions: "Decisions", actions: "Actions" };

export class Summary {
  #asked = 0;

  /** @param {Lines} lines */
  constructor(lines, onChoose) {
    this.lines = lines;
    this.onChoose = onChoose;
  }

  /** With no `meeting`, there is none. */
  async load(room, meeting) {
    const mine = ++this.#asked;
    const draft = meeting && (await json(roomPath(room, `meetings/${meeting}/summary`)).catch(() => null));
    if (mine !== this.#asked) return;
    $("#summary").hidden = $("#with-summary").hidden = !draft;
    const sections = Object.entries(SECTIONS).filter(([key]) => draft?.[key].length);
    const nodes = sections.flatMap(([key, title]) => [
      element("h3", {}, title),
      element("ul", {}, ...draft[key].map((point) => this.#item(point))),
    ]);
    $("#summary-points").replaceChildren(
      ...(nodes.length || !draft ? nodes : [element("p", {}, "It has no point that rests on a line.")]),
    );
    if (draft)
      $("#summary-note").textContent =
        `Written by the language model ${draft.model}. Check each point against its lines.`;
  }

  #item({ text, utterances }) {
    const link = (line) =>
      element(
        "button",
        { className: "quiet", ariaLabel: `Go to the line at ${clock(line)}`, onclick: () => this.onChoose(line.id) },
        clock(line),
      );
    const cited = utterances.map((id) => this.lines.get(id)).filter(Boolean);
    return element("li", {}, element("span", { dir: "auto" }, `${text} `), ...cited.map(link));
  }
}
