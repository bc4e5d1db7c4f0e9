// A person's changes to the lines: edit, strike, replace and undo, and the way from one doubtful word to the next.

import { json, request, roomPath } from "./api.js";
import { showForm } from "./dialogs.js";
import { $, counted, element } from "./dom.js";
import { isDoubtful, placed } from "./words.js";

/** @import { Utterance } from "./api.js" */
/** @import { Lines } from "./lines.js" */
/** @import { Transcript } from "./transcript.js" */

const bare = (word) => word.replace(/^[^\p{L}\p{N}]+|[^\p{L}\p{N}]+$/gu, "");
const wordsOf = (text) => text.split(/\s+/).map(bare).filter(Boolean);

/** The one run of words in which two texts differ, before and after. */
function difference(before, after) {
  const old = wordsOf(before),
    fresh = wordsOf(after);
  for (const at of [0, -1]) {
    while (old.length && old.at(at) === fresh.at(at)) for (const words of [old, fresh]) words.splice(at, 1);
  }
  return [old.join(" "), fresh.join(" ")];
}

export class Corrections {
  #room = "";
  /** @type {{before: Utterance, now: string}[][]} What each change has replaced, and the text that it left. */
  #history = [];
  #doubt = null;
  #latest = Promise.resolve();

  /**
   * @param {Lines} lines
   * @param {Transcript} transcript
   */
  constructor(lines, transcript, onChoose) {
    this.lines = lines;
    this.transcript = transcript;
    this.onChoose = onChoose;
    lines.watch(() => {
      if (!transcript.editor || lines.get(transcript.editor.id)) return;
      const typed = transcript.editor.node.querySelector("textarea").value;
      this.#closeEditor();
      this.#say(`The line that you were editing is gone. You had typed: “${typed}”`);
    });
  }

  /** For another view. */
  open(room) {
    [this.#room, this.#history, this.#doubt] = [room, [], null];
    this.#closeEditor();
    this.#say("");
  }

  /** Forgets the changes to lines that are deleted. */
  forget(/** @type {(line: Utterance) => boolean} */ deleted) {
    this.#history = this.#history
      .map((step) => step.filter(({ before }) => !deleted(before)))
      .filter((step) => step.length);
    $("#undo").disabled = !this.#history.length;
  }

  /** @param {Utterance} utterance */
  edit(utterance) {
    if (this.transcript.editor) {
      const open = this.lines.get(this.transcript.editor.id);
      this.transcript.reveal(open);
      return $("#editor textarea").focus();
    }
    const path = this.#path(utterance),
      history = this.#history;
    let before = { ...utterance },
      saving = false;
    const field = element("textarea", { value: before.text, dir: "auto", rows: 1, ariaLabel: "Text of the line" });
    const problem = element("p", { className: "problem", role: "alert" });
    const cancel = element("button", { type: "button", onclick: () => this.#closeEditor() }, "Cancel");
    const choices = element(
      "div",
      { className: "choices" },
      cancel,
      element("button", { className: "primary" }, "Save"),
    );
    const node = element("form", { id: "editor" }, field, problem, choices);
    const save = async () => {
      try {
        const now = await json(path, "PATCH", { text: field.value, was: before.text });
        if (history !== this.#history) return;
        this.#closeEditor();
        this.#done([before], [now]);
        if (now.text) this.#offerToReplace(now, ...difference(before.text, now.text));
      } catch (error) {
        problem.textContent = error.message;
        if (error.status !== 409) return;
        before = await json(path).catch(() => before);
        problem.textContent = `Someone else has just changed this line to “${before.text}”. Save again to replace that with yours.`;
      }
    };
    node.onsubmit = async (event) => {
      event.preventDefault();
      if (saving) return;
      saving = true;
      await save();
      saving = false;
    };
    field.oninput = () => {
      field.style.height = "0";
      field.style.height = `${field.scrollHeight + 2}px`;
    };
    node.onkeydown = (event) => {
      if (event.key === "Escape") this.#closeEditor();
      if (event.key !== "Enter" || event.isComposing || event.target !== field) return;
      event.preventDefault();
      node.requestSubmit();
    };
    this.transcript.editor = { id: utterance.id, node };
    this.transcript.reveal(utterance);
    field.dispatchEvent(new Event("input"));
    this.transcript.reveal(utterance);
    field.focus({ preventScroll: true });
    const doubt =
      this.#doubt?.id === utterance.id && placed(utterance).find(({ start }) => start === this.#doubt.start);
    if (doubt) field.setSelectionRange(doubt.from, doubt.from + doubt.word.replace(/[.,?!;:]+$/, "").length);
  }

  /** @param {Utterance} utterance */
  strike(utterance) {
    return this.#inTurn(() => this.lines.get(utterance.id) && this.#strike(utterance));
  }

  undo() {
    return this.#inTurn(() => this.#undo());
  }

  /** A line changes on the page before the service has answered, and by then the next key may be down. */
  #inTurn(work) {
    const history = this.#history,
      done = this.#latest.then(() => history === this.#history && work());
    this.#latest = done.catch(() => {});
    return done;
  }

  async #strike(utterance) {
    const before = { ...utterance },
      history = this.#history,
      { all } = this.lines,
      at = all.indexOf(utterance);
    const neighbour = all[at + 1] ?? all[at - 1];
    await request(`${this.#path(utterance)}?${new URLSearchParams({ was: before.text })}`, "DELETE");
    if (history !== this.#history) return;
    this.#done([before], [{ ...before, text: "" }]);
    this.onChoose(this.lines.get(neighbour?.id) ?? null);
  }

  async #undo() {
    const history = this.#history,
      changes = history.pop() ?? [];
    let refused = 0,
      first = null;
    try {
      for (; changes.length; changes.shift()) {
        const [{ before, now }] = changes,
          { text, words, speaker } = before;
        const restored = await json(this.#path(before), "PUT", { text, words, speaker, was: now }).catch((error) =>
          [404, 409].includes(error.status) ? null : Promise.reject(error),
        );
        if (history !== this.#history) return;
        if (restored) this.lines.put(restored);
        refused += Number(!restored);
        first ??= restored;
      }
    } finally {
      if (changes.length) history.push(changes);
    }
    if (!first && !refused) return this.#say("There is nothing to undo.");
    this.#say(
      refused
        ? `${counted(refused, "line")} could not be put back, since someone else has changed or deleted that.`
        : "Undone.",
    );
    if (first) this.onChoose(this.lines.get(first.id));
  }

  /** Asks for words to replace throughout a meeting. */
  replace(meeting, old = "", fresh = "") {
    const room = this.#room,
      history = this.#history,
      fields = $("#replace form").elements;
    [fields.old.value, fields.fresh.value, fields.remember.checked] = [old, fresh, false];
    return showForm($("#replace"), async () => {
      const body = { old: fields.old.value.trim(), new: fields.fresh.value.trim() };
      if (!body.old || !body.new) throw new Error("Type both the misheard words and the right ones.");
      if (fields.remember.checked) await request(roomPath(room, "words"), "POST", { word: body.new });
      const before = new Map(this.lines.all.map((each) => [each.id, { ...each }]));
      const { utterances } = await json(roomPath(room, `meetings/${meeting}/replace`), "POST", body);
      if (!utterances.length && !fields.remember.checked) throw new Error(`No line of this meeting has “${body.old}”.`);
      if (history !== this.#history) return;
      const known = utterances.filter(({ id }) => before.has(id));
      if (known.length)
        this.#done(
          known.map(({ id }) => before.get(id)),
          known,
        );
      const learned = fields.remember.checked ? ` The room now knows “${body.new}”.` : "";
      this.#say(`Replaced in ${counted(utterances.length, "line")}.${learned}`);
    });
  }

  /** Goes to the next doubtful word in that direction. Returns its start, if there is one. */
  nextDoubt(direction) {
    const { all } = this.lines,
      { transcript } = this;
    const line = transcript.visible().includes(transcript.chosen) ? transcript.chosen : transcript.visible()[0];
    const doubts = all.flatMap((utterance, at) =>
      utterance.words.filter(isDoubtful).map((word) => ({ utterance, at, word })),
    );
    const here = all.indexOf(line),
      from = this.#doubt?.id === line?.id ? this.#doubt?.start : undefined;
    const beyond = ({ at, word }) =>
      direction * (at - here || (from === undefined ? direction : word.start - from)) > 0;
    const next = direction > 0 ? (doubts.find(beyond) ?? doubts[0]) : (doubts.findLast(beyond) ?? doubts.at(-1));
    this.#say(
      next
        ? `Doubtful word ${doubts.indexOf(next) + 1} of ${doubts.length}: “${next.word.word}”`
        : "No word here is doubtful.",
    );
    if (!next) return undefined;
    this.#doubt = { id: next.utterance.id, start: next.word.start };
    this.onChoose(next.utterance);
    transcript.markWord("in-hand", next.utterance.id, next.word.start);
    return next.word.start;
  }

  #path({ id }) {
    return roomPath(this.#room, `utterances/${id}`);
  }

  #closeEditor() {
    if (!this.transcript.editor) return;
    const { node } = this.transcript.editor;
    this.transcript.editor = null;
    node.remove();
    this.transcript.render();
    this.transcript.focus();
  }

  #done(before, after) {
    this.#history.push(before.map((each, at) => ({ before: each, now: after[at].text })));
    for (const each of after) this.lines.put(each);
    this.#say(after[0].text ? "Saved." : "Struck.");
  }

  /** A word that was misheard once was often misheard elsewhere too. */
  #offerToReplace({ id, meeting }, old, fresh) {
    if (!meeting || !old || !/\p{Lu}/u.test(fresh) || fresh.split(" ").length > 3) return;
    const has = (each) => ` ${wordsOf(each.text).join(" ")} `.toLowerCase().includes(` ${old.toLowerCase()} `);
    const others = this.lines.all.filter((each) => each.id !== id && each.meeting === meeting && has(each)).length;
    const text = others ? `Replace “${old}” in ${counted(others, "more line")}…` : `Teach the room “${fresh}”…`;
    $("#outcome").append(" ", element("button", { onclick: () => this.replace(meeting, old, fresh) }, text));
  }

  #say(text) {
    $("#outcome").replaceChildren(text);
    $("#undo").disabled = !this.#history.length;
  }
}
