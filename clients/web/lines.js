// The one store of the utterances in view. Every part of the page reads it, and is told when it changes.

/** @import { Gap, Utterance } from "./api.js" */

const MOST_KEPT = 20000; // about a day of unbroken talk: a tab left open must not grow for ever

export class Lines {
  /** @type {Utterance[]} In order of start, which is not the order in which they come. */
  all = [];
  /** @type {Gap[]} In order of start. */
  gaps = [];
  /** @type {Map<string, Utterance>} */
  #byId = new Map();
  #listeners = [];
  #frame = 0;

  /** `listener` is called once a frame at most. */
  watch(listener) {
    this.#listeners.push(listener);
  }

  get(id) {
    return this.#byId.get(id);
  }

  /** The index of the first that starts then or later. */
  indexAt(start) {
    let low = 0,
      high = this.all.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.all[middle].start < start) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** @param {Utterance[]} utterances */
  reset(utterances) {
    this.all = utterances.slice(-MOST_KEPT).sort((a, b) => a.start - b.start);
    this.#byId = new Map(this.all.map((each) => [each.id, each]));
    this.changed();
  }

  /** @param {Utterance} utterance One that is new, or the same line as it is now. */
  put(utterance) {
    const known = this.#byId.get(utterance.id);
    if (!utterance.text) return this.drop((each) => each === known);
    if (known) Object.assign(known, { speaker: undefined }, utterance);
    else {
      if (this.all.length >= MOST_KEPT) this.#byId.delete(this.all.shift().id);
      this.all.splice(this.all.findLastIndex(({ start }) => start <= utterance.start) + 1, 0, utterance);
      this.#byId.set(utterance.id, utterance);
    }
    this.changed();
  }

  /** @param {Gap[]} gaps */
  setGaps(gaps) {
    this.gaps = [...new Map(gaps.map((gap) => [`${gap.start} ${gap.end} ${gap.device}`, gap])).values()];
    this.gaps.sort((a, b) => a.start - b.start);
    this.changed();
  }

  /** Takes a `revision` event. False if it is of no line here. */
  revise({ utterance: id, text, words, by }) {
    const known = this.#byId.get(id);
    if (known) this.put({ ...known, text, words, revised_by: by });
    return Boolean(known);
  }

  /** @param {(utterance: Utterance) => boolean} chosen */
  give(speaker, chosen) {
    for (const each of this.all.filter(chosen)) each.speaker = speaker ?? undefined;
    this.changed();
  }

  /** @param {(utterance: Utterance) => boolean} chosen */
  drop(chosen) {
    this.reset(this.all.filter((each) => !chosen(each)));
  }

  /** Also for what is shown with them, such as names. */
  changed() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      for (const listener of this.#listeners) listener();
    });
  }
}
