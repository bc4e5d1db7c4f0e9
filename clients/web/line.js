// One line of the transcript, as the page shows it.

import { element } from "./dom.js";
import { clock, label, speakers, talker, talkerColour, tint } from "./names.js";
import { wordNodes } from "./words.js";

/** @import { Gap, Utterance } from "./api.js" */

const REVISED = { machine: "This line has been revised", person: "A person has corrected this line" };

export function gapItem(/** @type {Gap} */ gap) {
  const seconds = Math.max(Math.round(gap.end - gap.start), 1),
    length = seconds < 90 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
  const what = gap.device === null ? "Lines are" : `Audio from ${label(gap.device)} is`;
  const text = `Gap: ${what} missing ${gap.end === null ? "from here" : `for ${length}`}.`;
  return element(
    "li",
    { className: "gap" },
    element("span", {}, text),
    element("time", { dateTime: gap.time }, clock(gap)),
  );
}

export class Line {
  #text = element("span", { className: "text", dir: "auto" });
  #microphone = element("small", { className: "microphone", title: "The microphone that won" });
  #time = element("time");
  #overlap = element("small", { className: "overlap" }, "at the same time");
  #shown = "";
  #words = null;

  /** `onChoose(utterance, start)` has the start of the word that was clicked, if one was. */
  constructor(/** @type {Utterance} */ utterance, onChoose, onReassign) {
    this.utterance = utterance;
    this.button = element("button", { className: "line", tabIndex: -1 }, this.#text, this.#microphone, this.#time);
    this.button.onclick = ({ target }) => {
      const start = /** @type {HTMLElement} */ (target).dataset.start;
      onChoose(this.utterance, start && Number(start));
    };
    this.who = element(
      "button",
      { className: "who", tabIndex: -1, onclick: () => onReassign(this.utterance) },
      element("b"),
    );
    this.item = element("li", {}, this.button, this.who);
    Object.assign(this.#time, { dateTime: utterance.time, textContent: clock(utterance) });
  }

  /** Touches the page only where something has changed. */
  update(chosen, interrupts) {
    const { utterance } = this,
      name = talker(utterance),
      colour = talkerColour(utterance);
    const microphone = speakers.size ? label(utterance.channel) : "";
    const shown = JSON.stringify([utterance.text, utterance.revised_by, name, colour, microphone, chosen, interrupts]);
    if (utterance.words !== this.#words) this.#text.replaceChildren(...wordNodes(utterance));
    this.#words = utterance.words;
    if (shown === this.#shown) return;
    this.#shown = shown;
    tint(this.item, colour);
    this.button.ariaCurrent = `${chosen}`;
    this.button.classList.toggle("revised", Boolean(utterance.revised_by));
    this.button.classList.toggle("corrected", utterance.revised_by === "person");
    this.#time.title = REVISED[utterance.revised_by] ?? "";
    this.#microphone.textContent = microphone;
    // The arrow keys move between lines, and Tab from the chosen one to who said it.
    Object.assign(this.who, { tabIndex: chosen ? 0 : -1, ariaLabel: `Said by ${name}` });
    this.who.firstChild.textContent = name;
    if (interrupts) this.button.append(this.#overlap);
    else this.#overlap.remove();
  }

  /** Gives a class to the last word that has begun by then, or with null to none. */
  markWord(className, at) {
    const words = /** @type {HTMLElement[]} */ ([...this.#text.children]);
    const wanted = at === null ? null : words.findLast((word) => Number(word.dataset.start) <= at);
    for (const word of words) word.classList.toggle(className, word === wanted);
  }
}
