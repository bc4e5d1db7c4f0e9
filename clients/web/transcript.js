// The lines of the transcript, and the captions. Only the latest lines are in the page.

import { $, element } from "./dom.js";
import { clock, label, speakers, talker, talkerColour, tint } from "./names.js";
import { talksOver } from "./overlap.js";
import { marked } from "./words.js";

const PAGE = 200;
const MOST_KEPT = 20000;

export class Transcript {
  /** In order of start, which is not the order in which they come. */
  utterances = [];
  #seq = 0;
  #interrupted = new WeakMap();
  #partials = new Map();
  #shown = PAGE;
  #following = true;
  #top = 0;
  #chosen = null;

  /** `onReassign(utterance)` is for a click on who said it. */
  constructor(onChoose, onReassign) {
    Object.assign(this, { onChoose, onReassign });
    const scroller = $("#scroller");
    scroller.onscroll = () => {
      // Only moving up ends the following; the page's own layout also causes scroll events.
      const atEnd = scroller.scrollHeight - scroller.scrollTop - scroller.clientHeight < 40;
      this.#following = atEnd || (this.#following && scroller.scrollTop >= this.#top);
      this.#top = scroller.scrollTop;
      $("#follow").hidden = this.#following;
    };
    new ResizeObserver(() => this.#scroll()).observe(scroller);
    scroller.onkeydown = (event) => this.#step(event);
    $("#follow").onclick = () => this.#toLatest();
    $("#search").oninput = () => this.#toLatest();
    $("#earlier").onclick = () => {
      const fromEnd = scroller.scrollHeight - scroller.scrollTop;
      this.#shown += PAGE;
      this.#following = false;
      this.render();
      scroller.scrollTop = scroller.scrollHeight - fromEnd;
    };
    $("#open-captions").onclick = () => $("#captions").showModal();
  }

  reset(utterances) {
    this.#seq = utterances.at(-1)?.seq ?? 0;
    this.utterances = utterances.slice(-MOST_KEPT).sort((a, b) => a.start - b.start);
    this.#noteOverlaps(0);
    this.#partials.clear();
    this.#toLatest();
  }

  add(utterance) {
    if (utterance.seq <= this.#seq) return;
    this.#seq = utterance.seq;
    this.#partials.delete(utterance.id);
    if (this.utterances.length >= MOST_KEPT) this.utterances.shift();
    const at = this.utterances.findLastIndex(({ start }) => start <= utterance.start) + 1;
    this.utterances.splice(at, 0, utterance);
    this.#noteOverlaps(at);
    // The lines that it goes before may turn out to have interrupted it.
    const changed = this.utterances.slice(at), focused = document.activeElement.utterance;
    this.#inPlace(() => {
      while (changed.includes($("#lines").lastChild?.firstChild.utterance)) $("#lines").lastChild.remove();
      $("#lines").append(...changed.filter((each) => this.#matches(each)).map((each) => this.#item(each)));
      if (changed.includes(focused)) this.choose(focused);
    });
    // Removing lines above someone who is reading would move the text under their eyes.
    while (this.#following && $("#lines").children.length > this.#shown) {
      $("#lines").firstChild.remove();
      $("#earlier").hidden = false;
    }
    const spoken = element("p", {}, `${talker(utterance)}: ${utterance.text}`);
    $("#spoken").append(spoken);
    if ($("#spoken").children.length > 5) $("#spoken").firstChild.remove();
    this.#renderEnd();
  }

  /** Takes a `revision` event. Returns the utterance, whose text is empty if it was withdrawn. */
  revise({ utterance: id, text, words, by }) {
    const at = this.utterances.findLastIndex((each) => each.id === id), utterance = this.utterances[at];
    if (!utterance) return null;
    Object.assign(utterance, { text, words, revised_by: by });
    if (!text) this.utterances.splice(at, 1);
    this.#noteOverlaps(at);
    this.#inPlace(() => {
      const item = this.#itemOf(utterance), focused = document.activeElement.utterance;
      if (this.#query) this.render();
      else if (!text) item?.remove();
      else if (item) this.#write(item.firstChild);
      if (focused && !document.activeElement.utterance) {
        (this.#itemOf(focused)?.firstChild ?? $("#scroller")).focus({ preventScroll: true });
      }
      if (!text) for (const { firstChild: line } of $("#lines").children) this.#markOverlap(line);
    }, text ? null : utterance);
    this.#renderEnd();
    return utterance;
  }

  /** Changes the lines, and leaves where it was the one that a reader has chosen, or else the first that they see whole. */
  #inPlace(change, leaving = null) {
    if (this.#following) return change();
    const scroller = $("#scroller"), { top, bottom } = scroller.getBoundingClientRect();
    const topOf = (item) => item.getBoundingClientRect().top;
    const seen = [...$("#lines").children].filter((item) => item.firstChild.utterance !== leaving && topOf(item) >= top && topOf(item) < bottom);
    const anchor = seen.find((item) => item.firstChild.utterance === this.#chosen) ?? seen[0];
    const before = anchor && topOf(anchor);
    change();
    const now = anchor && this.#itemOf(anchor.firstChild.utterance);
    if (now) scroller.scrollTop += topOf(now) - before;
  }

  #itemOf(utterance) {
    return [...$("#lines").children].findLast((item) => item.firstChild.utterance === utterance);
  }

  showPartial(partial) {
    if (partial?.text) this.#partials.set(partial.id, partial);
    else if (partial) this.#partials.delete(partial.id);
    else this.#partials.clear();
    this.#renderEnd();
  }

  choose(utterance) {
    this.#chosen = utterance;
    const found = this.#found();
    const fromEnd = found.length - found.indexOf(utterance);
    if (fromEnd > this.#shown && fromEnd <= found.length) {
      [this.#shown, this.#following] = [fromEnd, false];
      this.render();
    }
    for (const { firstChild: line, lastChild: who } of $("#lines").children) {
      line.ariaCurrent = line.utterance === utterance;
      who.tabIndex = line.utterance === utterance ? 0 : -1;
      if (line.utterance === utterance) line.focus();
    }
  }

  render() {
    const found = this.#found();
    $("#lines").replaceChildren(...found.slice(-this.#shown).map((each) => this.#item(each)));
    $("#earlier").hidden = found.length <= this.#shown;
    $("#matches").textContent = this.#query && `${found.length} of ${this.utterances.length} lines match`;
    this.#renderEnd();
  }

  /** Shows who said each line afresh. The lines stay, and with them the reader's place and focus. */
  relabel() {
    if (this.#query) return this.render();
    for (const item of $("#lines").children) this.#label(item);
    this.#renderEnd();
  }

  #label(item) {
    const { utterance } = item.firstChild, name = talker(utterance);
    item.lastChild.firstChild.textContent = item.lastChild.title = name;
    item.lastChild.ariaLabel = `Said by ${name}`;
    item.querySelector(".microphone").textContent = speakers.size ? label(utterance.channel) : "";
    return tint(item, talkerColour(utterance));
  }

  #noteOverlaps(from) {
    for (let at = from; at < this.utterances.length; at++) {
      this.#interrupted.set(this.utterances[at], talksOver(this.utterances, at).length > 0);
    }
  }

  get #query() {
    return $("#search").value.trim().toLowerCase();
  }

  #matches(utterance, query = this.#query) {
    return `${talker(utterance)} ${label(utterance.channel)} ${utterance.text}`.toLowerCase().includes(query);
  }

  #found() {
    const query = this.#query;
    return this.utterances.filter((utterance) => this.#matches(utterance, query));
  }

  #item(utterance) {
    // The arrow keys move between lines, and Tab from the chosen one to who said it.
    const chosen = utterance === this.#chosen;
    const line = element(
      "button",
      { className: "line", tabIndex: -1, utterance, ariaCurrent: chosen, onclick: () => this.onChoose(utterance) },
      element("span"),
      element("small", { className: "microphone", title: "The microphone that won" }),
      element("time", { dateTime: utterance.time }, clock(utterance)),
    );
    this.#write(line);
    const who = element(
      "button",
      { className: "who", tabIndex: chosen ? 0 : -1, utterance, onclick: () => this.onReassign(utterance) },
      element("b"),
    );
    return this.#label(element("li", {}, line, who));
  }

  #write(line) {
    const { utterance } = line;
    line.firstChild.replaceChildren(...marked(utterance, this.#query));
    line.classList.toggle("revised", Boolean(utterance.revised_by));
    line.querySelector("time").title = utterance.revised_by ? "This line has been revised" : "";
    this.#markOverlap(line);
  }

  #markOverlap(line) {
    const mark = line.querySelector(".overlap");
    if (!this.#interrupted.get(line.utterance)) mark?.remove();
    else if (!mark) line.append(element("small", { className: "overlap" }, "at the same time"));
  }

  #renderEnd() {
    const partials = [...this.#partials.values()].sort((a, b) => a.start - b.start);
    const line = (each) =>
      tint(element("li", { className: "line" }, element("b", {}, talker(each)), element("span", {}, `${each.text} …`)), talkerColour(each));
    $("#partials").replaceChildren(...(this.#query ? [] : partials.map(line)));
    const captions = [...this.utterances.slice(-3), ...partials].slice(-3);
    const caption = (each) =>
      tint(element("p", {}, ...(each.speaker ? [element("b", {}, `${talker(each)} `)] : []), each.text), talkerColour(each));
    $("#captions div").replaceChildren(...captions.map(caption));
    $("#waiting").hidden ||= captions.length > 0;
    this.#scroll();
  }

  #toLatest() {
    [this.#shown, this.#following] = [PAGE, true];
    $("#follow").hidden = true;
    this.render();
  }

  #scroll() {
    if (!this.#following || !this.utterances.length) return;
    $("#scroller").scrollTop = $("#scroller").scrollHeight;
    this.#top = $("#scroller").scrollTop;
  }

  #step(event) {
    const step = { ArrowUp: -1, ArrowDown: 1 }[event.key], found = this.#found();
    if (!step || !found.length) return;
    event.preventDefault();
    const at = found.indexOf(this.#chosen);
    this.onChoose(at < 0 ? found.at(-1) : (found[at + step] ?? found[at]));
  }
}
