// Searches all meetings and rooms. The hits lie over the lines, which keep their place beneath.

import { json } from "./api.js";
import { $, counted, element } from "./dom.js";
import { address, note } from "./place.js";

const TYPING_MS = 250, // less searches at every key, and more feels slow
  PAGE = 50; // a few screens of hits. More delay the first

function marked({ text, matches }) {
  const escaped = matches.map((word) => word.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"));
  // A word of a script with spaces is marked only where it stands whole.
  const whole = escaped.map((word) => (/[a-z]/i.test(word) ? `(?<!\\S)${word}(?!\\S)` : word));
  const parts = matches.length ? text.split(new RegExp(`(${whole.join("|")})`)) : [text];
  return parts.map((part, at) => (at % 2 ? element("mark", {}, part) : part));
}

function item(hit) {
  const when = new Date(hit.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const where = [hit.speaker_name ?? hit.speaker, hit.meeting_name ?? "Outside meetings", hit.room, when].filter(
    Boolean,
  );
  const href = address({ room: hit.room, meeting: hit.meeting, line: hit.id });
  const text = element("span", { dir: "auto" }, ...marked(hit));
  return element("li", {}, element("a", { href }, text, element("small", {}, where.join(" · "))));
}

export class Search {
  #field = $("#search");
  #hits = [];
  #timer = 0;
  #asked = 0;

  constructor(onClose) {
    const typed = () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#run(), this.#field.value ? TYPING_MS : 0);
    };
    this.#field.oninput = $("#filters").oninput = typed;
    $("#more-hits").onclick = () => this.again(true);
    this.#field.onkeydown = $("#hits").onkeydown = (event) => {
      const links = [...$("#hits").querySelectorAll("a")],
        at = links.indexOf(document.activeElement);
      if (event.key === "Escape") {
        this.#field.value = "";
        this.#run();
        onClose();
      } else if (event.key === "ArrowDown" || (event.key === "Enter" && at < 0)) links[at + 1]?.focus();
      else if (event.key === "ArrowUp") (links[at - 1] ?? this.#field).focus();
      else return;
      event.preventDefault();
    };
    // A hit on the line that the address already names would change nothing.
    $("#hits").onclick = ({ target }) => target.closest("a") && note({ line: null });
  }

  get open() {
    return !$("#results").hidden;
  }

  /** The one that the page's address has. */
  show(query) {
    clearTimeout(this.#timer);
    this.#field.value = query ?? "";
    this.again();
  }

  #run() {
    note({ q: this.#field.value });
    this.again();
  }

  /** Asks anew, since lines have changed; or for the `next` page. */
  async again(next = false) {
    const q = this.#field.value.trim(),
      mine = ++this.#asked;
    $("#results").hidden = !q;
    $("#scroller").inert = Boolean(q);
    if (!q) return this.#list([], "", false);
    const day = (field, later) => {
      const date = new Date(`${field.value}T00:00`);
      date.setDate(date.getDate() + later);
      return date.getFullYear() > 1970 && date.getFullYear() < 3000 ? date.toISOString() : "";
    };
    const until = next ? this.#hits.at(-1).time : day($("#until"), 1);
    const query = {
      q: q.slice(0, 1000),
      speaker: $("#by").value.trim(),
      since: day($("#since"), 0),
      until,
      limit: `${PAGE}`,
    };
    try {
      const { hits } = await json(`v1/search?${new URLSearchParams(query)}`);
      const all = next ? [...this.#hits, ...hits] : hits,
        more = hits.length === PAGE;
      const tally = more ? `The latest ${all.length} lines that match` : `${counted(all.length, "line")} found`;
      if (mine === this.#asked) this.#list(all, all.length ? tally : "No line has all of these words.", more);
    } catch (error) {
      if (mine === this.#asked) this.#list([], error.message, false);
    }
  }

  #list(hits, status, more) {
    const list = $("#hits"),
      focused = [...list.querySelectorAll("a")].indexOf(document.activeElement);
    const at = document.activeElement === $("#more-hits") ? this.#hits.length : focused;
    this.#hits = hits;
    list.replaceChildren(...hits.map(item));
    $("#matches").textContent = status;
    $("#more-hits").hidden = !more;
    if (at >= 0) (list.querySelectorAll("a")[at] ?? this.#field).focus();
  }
}
