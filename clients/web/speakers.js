// The list of speakers with their shares of the talk, and the ways to put them right.

import { ask, pick } from "./dialogs.js";
import { $, element } from "./dom.js";
import { meet, speakerColour, speakerLabel, speakers, tint } from "./names.js";
import { spoken } from "./overlap.js";

const RENAME = Symbol();

/** Brings the names and `utterances` up to date with a `speaker` event. */
export function revise(utterances, { change, speaker, meeting, name, into, utterances: ids }) {
  const give = (to, chosen) => utterances.filter(chosen).forEach((each) => (each.speaker = to ?? undefined));
  if (change === "merged" || change === "deleted") {
    give(into, (each) => each.speaker === speaker);
    speakers.delete(speaker);
  } else if (speaker) meet(speaker, meeting);
  if (change === "named") speakers.get(speaker).name = name;
  if (change === "assigned") give(speaker, ({ id }) => ids.includes(id));
}

const duration = (seconds) => (seconds < 90 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);
const choice = (id) => ({ value: id, text: speakerLabel(id), colour: speakerColour(id) });

export class Speakers {
  #utterances = [];
  #rows = new Map();

  /** `send(route, method, body)` makes a request within the room. */
  constructor(send) {
    this.send = send;
  }

  /** Those of the meeting of the latest line. */
  show(utterances) {
    this.#utterances = utterances;
    const talks = this.#talks(utterances.at(-1)?.meeting ?? null);
    const total = [...talks.values()].reduce((a, b) => a + b, 0);
    for (const [id, row] of this.#rows) {
      if (talks.has(id)) continue;
      if (row.item.contains(document.activeElement)) $("#scroller").focus();
      row.item.remove();
      this.#rows.delete(id);
    }
    for (const [id, seconds] of talks) {
      if (!this.#rows.has(id)) this.#rows.set(id, this.#build(id));
      const row = this.#rows.get(id), name = speakerLabel(id);
      tint(row.item, speakerColour(id));
      row.name.textContent = row.name.title = name;
      row.share.textContent = `${Math.round((100 * seconds) / (total || 1))}% · ${duration(seconds)}`;
      row.meter.style.setProperty("--level", seconds / (total || 1));
      row.merge.disabled = talks.size < 2;
      for (const button of row.buttons) button.ariaLabel = `${button.textContent} ${name}`;
    }
    $("#speakers-card").hidden = !talks.size;
  }

  /** Asks who said a line. */
  async reassign({ id, speaker, meeting, text }) {
    const others = [...this.#talks(meeting ?? null).keys()].filter((other) => other !== speaker).map(choice);
    const more = [{ value: "new", text: "Someone new" }];
    if (speaker) more.push({ value: null, text: "Nobody known" }, { value: RENAME, text: `Name ${speakerLabel(speaker)}…` });
    const chosen = await pick("Who said this?", `“${text}”`, [...others, ...more]);
    if (chosen === RENAME) await this.#name(speaker);
    else if (chosen !== undefined) await this.send(`utterances/${id}`, "PATCH", { speaker: chosen });
  }

  /** Seconds of talk by id, for a meeting's speakers who have a line or a name. */
  #talks(meeting) {
    const talks = new Map([...speakers].filter(([, each]) => each.meeting === meeting).map(([id]) => [id, 0]));
    for (const utterance of this.#utterances) {
      const [start, end] = spoken(utterance);
      if (talks.has(utterance.speaker)) talks.set(utterance.speaker, talks.get(utterance.speaker) + end - start);
    }
    return new Map([...talks].filter(([id, seconds]) => seconds || speakers.get(id).name));
  }

  async #name(id) {
    const name = await ask(`Name ${speakerLabel(id)}`, "Name", speakers.get(id).name ?? "");
    if (name !== null) await this.send(`speakers/${id}`, "PATCH", { name: name || null });
  }

  async #merge(id) {
    const others = [...this.#talks(speakers.get(id).meeting).keys()].filter((other) => other !== id);
    const into = await pick(`Who is ${speakerLabel(id)}?`, "All of their lines go to the one you choose.", others.map(choice));
    if (into) await this.send(`speakers/${id}`, "PATCH", { merge_into: into });
  }

  async #delete(id) {
    const sure = await ask(`Erase the name and voiceprints of ${speakerLabel(id)}? Their lines stay.`, "Erase");
    if (sure !== null) await this.send(`speakers/${id}`, "DELETE");
  }

  #build(id) {
    const button = (text, onclick) => element("button", { onclick }, text);
    const row = {
      name: element("b", { className: "name" }),
      share: element("span", { className: "share" }),
      merge: button("Merge", () => this.#merge(id)),
      meter: element("div", { className: "meter", ariaHidden: true }, element("div")),
    };
    row.buttons = [button("Name", () => this.#name(id)), row.merge, button("Erase", () => this.#delete(id))];
    const controls = element("span", { className: "controls admin" }, ...row.buttons);
    row.item = element("li", {}, element("div", { className: "head" }, row.name, row.share, controls), row.meter);
    $("#speakers").append(row.item);
    return row;
  }
}
