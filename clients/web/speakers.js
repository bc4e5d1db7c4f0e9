// The list of speakers with their shares of the talk, and the ways to put them right.

import { request, roomPath } from "./api.js";
import { ask, checkedName, pick } from "./dialogs.js";
import { $, element } from "./dom.js";
import { speakerColour, speakerLabel, speakers, tint } from "./names.js";
import { reported } from "./notice.js";
import { spoken } from "./overlap.js";

/** @import { Lines } from "./lines.js" */

const RENAME = Symbol();

const duration = (seconds) => (seconds < 90 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);
const choice = (id) => ({ value: id, text: speakerLabel(id), colour: speakerColour(id) });

export class Speakers {
  /** The one whose speakers they are. */
  room = "";
  #rows = new Map();

  /** @param {Lines} lines */
  constructor(lines) {
    this.lines = lines;
    lines.watch(() => this.#show());
  }

  /** Those of the meeting of the latest line. */
  #show() {
    const latest = this.lines.all.at(-1);
    const talks = latest ? this.#talks(latest.meeting ?? null) : new Map();
    const total = [...talks.values()].reduce((a, b) => a + b, 0);
    for (const [id, row] of this.#rows) {
      if (talks.has(id)) continue;
      if (row.item.contains(document.activeElement)) $("#scroller").focus();
      row.item.remove();
      this.#rows.delete(id);
    }
    for (const [id, seconds] of talks) {
      if (!this.#rows.has(id)) this.#rows.set(id, this.#build(id));
      const row = this.#rows.get(id),
        name = speakerLabel(id);
      tint(row.item, speakerColour(id));
      row.name.textContent = name;
      row.share.textContent = `${Math.round((100 * seconds) / (total || 1))}% · ${duration(seconds)}`;
      row.meter.style.setProperty("--level", seconds / (total || 1));
      row.merge.disabled = talks.size < 2;
      for (const button of row.buttons) button.ariaLabel = `${button.textContent} ${name}`;
    }
    $("#speakers-card").hidden = !talks.size;
  }

  /** Asks who said a line. */
  async reassign(/** @type {import("./api.js").Utterance} */ { id, speaker, meeting, text }) {
    const others = [...this.#talks(meeting ?? null).keys()].filter((other) => other !== speaker).map(choice);
    const send = this.#sender(`utterances/${id}`);
    /** @type {{value: string | symbol | null, text: string}[]} */
    const more = [{ value: "new", text: "Someone new" }];
    if (speaker)
      more.push({ value: null, text: "Nobody known" }, { value: RENAME, text: `Name ${speakerLabel(speaker)}…` });
    const chosen = await pick("Who said this?", `“${text}”`, [...others, ...more]);
    if (chosen === RENAME) await this.#name(speaker);
    else if (chosen !== undefined) await reported(send)("PATCH", { speaker: chosen });
  }

  /** Seconds of talk by id, for a meeting's speakers who have a line or a name. */
  #talks(meeting) {
    const talks = new Map([...speakers].filter(([, each]) => each.meeting === meeting).map(([id]) => [id, 0]));
    for (const utterance of this.lines.all) {
      const [start, end] = spoken(utterance);
      if (talks.has(utterance.speaker)) talks.set(utterance.speaker, talks.get(utterance.speaker) + end - start);
    }
    return new Map([...talks].filter(([id, seconds]) => seconds || speakers.get(id).name));
  }

  /** For a dialog: it sends to the room that is shown now, whichever is by then. */
  #sender(route) {
    const path = roomPath(this.room, route);
    return (method, body) => request(path, method, body);
  }

  #name(id) {
    const send = this.#sender(`speakers/${id}`);
    const submit = (name) => send("PATCH", { name: name ? checkedName(name) : null });
    return ask(`Name ${speakerLabel(id)}`, "Name", submit, { value: speakers.get(id)?.name ?? "" });
  }

  async #merge(id) {
    const send = this.#sender(`speakers/${id}`);
    const others = [...this.#talks(speakers.get(id).meeting).keys()].filter((other) => other !== id);
    const into = await pick(
      `Who is ${speakerLabel(id)}?`,
      "All of their lines go to the one you choose.",
      others.map(choice),
    );
    if (into) await reported(send)("PATCH", { merge_into: into });
  }

  #delete(id) {
    const send = this.#sender(`speakers/${id}`);
    return ask(`Erase the name and voiceprints of ${speakerLabel(id)}? Their lines stay.`, "Erase", () =>
      send("DELETE"),
    );
  }

  #build(id) {
    const button = (text, onclick) => element("button", { onclick }, text);
    const row = {
      name: element("b", { className: "name" }),
      share: element("span", { className: "share" }),
      merge: button("Merge", () => this.#merge(id)),
      meter: element("div", { className: "meter", ariaHidden: "true" }, element("div")),
    };
    row.buttons = [button("Name", () => this.#name(id)), row.merge, button("Erase", () => this.#delete(id))];
    const controls = element("span", { className: "controls admin" }, ...row.buttons);
    row.item = element("li", {}, element("div", { className: "head" }, row.name, row.share, controls), row.meter);
    $("#speakers").append(row.item);
    return row;
  }
}
