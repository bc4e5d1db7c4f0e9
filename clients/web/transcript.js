// The lines of the transcript. Only those around the reader are in the page, and nothing moves under their eyes.

import { $, element } from "./dom.js";
import { gapItem, Line } from "./line.js";
import { talker, talkerColour, tint } from "./names.js";
import { talksOver } from "./overlap.js";

/** @import { Gap, Utterance } from "./api.js" */
/** @import { Lines } from "./lines.js" */

// More lines in the page make each change slower; fewer, and a fast scroll reaches their end.
const IN_PAGE = 160,
  SLIDE = 40;
const LOGGED = 5; // lines kept for a screen reader to announce, which may come several at once
const HANDS_OFF_MS = 4000; // after a reader has scrolled, playback does not

export class Transcript {
  /** @type {Utterance | null} */
  chosen = null;
  /** @type {{id: string, node: HTMLElement} | null} An editor, which takes that line's place. */
  editor = null;
  /** @type {Map<string, Line>} */
  #shown = new Map();
  /** @type {Map<HTMLElement, {id: string, text: string}>} */
  #logged = new Map();
  /** @type {Map<Gap, HTMLLIElement>} */
  #gaps = new Map();
  #scroller = $("#scroller");
  #partials = [];
  #live = true;
  #following = true;
  #firstStart = 0;
  #top = 0;
  #touchedAt = Number.NEGATIVE_INFINITY;

  /** @param {Lines} lines */
  constructor(lines, onChoose, onReassign) {
    this.lines = lines;
    this.onChoose = onChoose;
    this.onReassign = onReassign;
    lines.watch(() => this.render());
    this.#scroller.onscroll = () => this.#scrolled();
    for (const type of ["wheel", "touchmove"]) {
      this.#scroller.addEventListener(
        type,
        () => {
          this.#touchedAt = performance.now();
        },
        { passive: true },
      );
    }
    new ResizeObserver(() => this.#follow()).observe(this.#scroller);
  }

  /** For another view. One that is `live` opens at its end, and any other at its start. */
  open(live) {
    [this.#live, this.#following, this.#firstStart, this.chosen] = [live, live, Number.NEGATIVE_INFINITY, null];
    for (const each of [this.#shown, this.#logged, this.#gaps]) each.clear();
    for (const each of ["#lines", "#spoken"]) $(each).replaceChildren();
    this.showPartials([]);
    this.render();
    if (!live) this.#scroller.scrollTop = 0;
  }

  toLatest() {
    this.#following = true;
    this.render();
  }

  /** Has a screen reader say a new line. */
  announce(/** @type {Utterance} */ utterance) {
    const node = element("p", {}, `${talker(utterance)}: ${utterance.text}`);
    $("#spoken").append(node);
    this.#logged.set(node, { id: utterance.id, text: utterance.text });
  }

  showPartials(partials) {
    this.#partials = partials;
    const item = (each) =>
      tint(
        element("li", {}, element("b", {}, talker(each)), element("span", { className: "line" }, `${each.text} …`)),
        talkerColour(each),
      );
    $("#partials").replaceChildren(...partials.map(item));
    this.#follow();
  }

  /** @param {Utterance | null} utterance */
  choose(utterance, block = "nearest") {
    this.chosen = utterance;
    if (!utterance) return this.render();
    this.reveal(utterance, block);
    this.focus();
  }

  focus() {
    (this.#shown.get(this.chosen?.id)?.button ?? this.#scroller).focus({ preventScroll: true });
  }

  /** Scrolls the lines, and never the page. */
  reveal(/** @type {Utterance} */ utterance, block = "nearest") {
    const { all } = this.lines;
    this.#following &&= utterance === all.at(-1) && !this.editor;
    const far = !this.#shown.has(utterance.id);
    if (far) this.#firstStart = all[Math.max(0, all.indexOf(utterance) - IN_PAGE / 2)].start;
    this.render();
    const own = this.#shown.get(utterance.id).item.getBoundingClientRect(),
      box = this.#scroller.getBoundingClientRect();
    const above = own.top - box.top,
      below = own.bottom - box.bottom;
    if (far || block === "center") this.#scroller.scrollTop += above - Math.max(0, box.height - own.height) / 3;
    else if (above < 0 || below > 0) this.#scroller.scrollTop += Math.min(above, below > 0 ? below : above);
  }

  /** @returns {Utterance[]} Those that the reader sees. */
  visible() {
    const { top, bottom } = this.#scroller.getBoundingClientRect();
    const seen = [...this.#shown.values()].filter(({ item }) => {
      const own = item.getBoundingClientRect();
      return own.bottom > top + 8 && own.top < bottom - 8;
    });
    return seen.map(({ utterance }) => utterance).sort((a, b) => a.start - b.start);
  }

  /** The line so many after the chosen one, or if that is out of sight, one where the reader is. */
  after(count) {
    const { all } = this.lines,
      seen = this.visible();
    if (!seen.includes(this.chosen)) return count > 0 && !this.#following ? seen[0] : seen.at(-1);
    return all[Math.min(Math.max(all.indexOf(this.chosen) + count, 0), all.length - 1)];
  }

  /** Marks one word, such as the doubtful one in hand. */
  markWord(className, id, at) {
    for (const node of $("#lines").querySelectorAll(`.${className}`)) node.classList.remove(className);
    this.#shown.get(id)?.markWord(className, at);
  }

  /** @param {Utterance[]} playing Those that are heard at that time, or last were. */
  showPlaying(playing, at, follows) {
    const latest = playing.at(-1),
      handsOff = this.editor || performance.now() - this.#touchedAt < HANDS_OFF_MS;
    const known = this.#shown.get(latest?.id)?.item.classList.contains("playing");
    if (latest && follows && !known && !handsOff) this.reveal(latest);
    for (const line of this.#shown.values()) {
      const plays = playing.includes(line.utterance);
      if (plays || line.item.classList.contains("playing")) line.markWord("now", plays ? at : null);
      line.item.classList.toggle("playing", plays);
    }
  }

  render() {
    const { all } = this.lines,
      last = Math.max(0, all.length - IN_PAGE);
    const from = this.#following ? last : Math.min(this.lines.indexAt(this.#firstStart), last);
    const wanted = all.slice(from, from + IN_PAGE),
      list = $("#lines");
    const hadFocus = list.contains(document.activeElement);
    // The chosen line stays where it is if the reader sees it, or else the first that they see.
    const seen = this.#following ? [] : this.visible().filter((each) => wanted.includes(each));
    const anchor = this.#shown.get((seen.includes(this.chosen) ? this.chosen : seen[0])?.id)?.item;
    const before = anchor?.getBoundingClientRect().top;
    this.#firstStart = from ? wanted[0].start : Number.NEGATIVE_INFINITY;
    for (const [id, line] of this.#shown) {
      if (wanted.includes(line.utterance)) continue;
      line.item.remove();
      this.#shown.delete(id);
    }
    wanted.forEach((utterance, at) => {
      if (!this.#shown.has(utterance.id))
        this.#shown.set(utterance.id, new Line(utterance, this.onChoose, this.onReassign));
      const line = this.#shown.get(utterance.id),
        edited = this.editor?.id === utterance.id;
      line.update(utterance === this.chosen, talksOver(all, from + at).length > 0);
      if (line.button.hidden !== edited) line.button.hidden = edited;
      if (edited && this.editor.node.parentNode !== line.item) line.button.after(this.editor.node);
    });
    const items = wanted.map(({ id, start }) => ({ start, item: this.#shown.get(id).item }));
    items.push(...this.#gapsBetween(this.#firstStart, all[from + IN_PAGE]?.start ?? Number.POSITIVE_INFINITY));
    items
      .sort((a, b) => a.start - b.start)
      .forEach(({ item }, at) => {
        if (list.children[at] !== item) list.insertBefore(item, list.children[at] ?? null);
      });
    $("#partials").hidden = from < last;
    if (anchor) this.#scroller.scrollTop += anchor.getBoundingClientRect().top - before;
    if (hadFocus && !list.contains(document.activeElement)) this.focus();
    this.#prune();
    this.#follow();
  }

  #gapsBetween(start, end) {
    const wanted = this.lines.gaps.filter((gap) => start <= gap.start && gap.start < end);
    for (const [gap, item] of this.#gaps) if (!wanted.includes(gap)) item.remove();
    this.#gaps = new Map(wanted.map((gap) => [gap, this.#gaps.get(gap) ?? gapItem(gap)]));
    return [...this.#gaps].map(([gap, item]) => ({ start: gap.start, item }));
  }

  /** What is struck or deleted must not stay in the log. */
  #prune() {
    for (const [node, { id, text }] of this.#logged) {
      if (this.#logged.size <= LOGGED && this.lines.get(id)?.text === text) continue;
      node.remove();
      this.#logged.delete(node);
    }
  }

  #scrolled() {
    const { scrollTop, scrollHeight, clientHeight } = this.#scroller,
      { all } = this.lines;
    const from = this.lines.indexAt(this.#firstStart),
      left = scrollHeight - scrollTop - clientHeight;
    const atEnd = left < 40 && from + IN_PAGE >= all.length;
    // Only moving up ends the following; the page's own layout also causes scroll events.
    this.#following = this.#live && !this.editor && (atEnd || (this.#following && scrollTop >= this.#top));
    this.#top = scrollTop;
    $("#follow").hidden = this.#following || !this.#live;
    const step = scrollTop < clientHeight ? -SLIDE : left < clientHeight ? SLIDE : 0;
    const to = Math.max(0, Math.min(from + step, all.length - IN_PAGE));
    if (this.#following || to === from) return;
    this.#firstStart = all[to].start;
    this.render();
  }

  #follow() {
    $("#follow").hidden = this.#following || !this.#live;
    if (!this.#following || !(this.lines.all.length || this.#partials.length)) return;
    this.#scroller.scrollTop = this.#scroller.scrollHeight;
    this.#top = this.#scroller.scrollTop;
  }
}
