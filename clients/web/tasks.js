// How far the room's uploads and other long tasks have got, and how the viewed meeting's ended.

import { $, element, stamp, write } from "./dom.js";
import { address } from "./place.js";

/** @import { Meeting, Task } from "./api.js" */

const NAMES = { upload: "Transcribing", transcribe: "Transcribing again at best", summary: "Drafting the summary" };
const DONE = { upload: "Done", transcribe: "Done: transcribed again at best", summary: "Done: the summary is drafted" };

/** @param {Task | undefined} task */
export const underWay = (task) => task?.state === "waiting" || task?.state === "running";

/** @param {Task} task */
function inWords({ kind, state, done_s, total_s, error }) {
  const kept = kind === "upload" && done_s ? ` The lines up to ${stamp(done_s)} are kept.` : "";
  if (state === "waiting") return `${NAMES[kind]}: waiting to begin`;
  if (state === "running") return `${NAMES[kind]}…`;
  if (state === "cancelled") return `${NAMES[kind]} was cancelled.${kept}`;
  if (state === "failed") return `${NAMES[kind]} has failed: ${error}.${kept}`;
  return kind === "upload" ? `Done: ${stamp(total_s)} transcribed` : DONE[kind];
}

export class Tasks {
  #rows = new Map();

  constructor(onCancel) {
    this.onCancel = onCancel;
  }

  /** For another view. */
  open() {
    this.#rows.clear();
    $("#tasks").replaceChildren();
  }

  /** @param {Meeting[]} meetings Another meeting's task stays, once it has been seen under way. */
  show(room, meetings, viewed) {
    const shown = meetings.filter(({ id, task }) => task && (id === viewed || underWay(task) || this.#rows.has(id)));
    for (const [id, row] of this.#rows) {
      if (shown.some((meeting) => meeting.id === id)) continue;
      row.item.remove();
      this.#rows.delete(id);
    }
    for (const { id, name, task } of shown) {
      if (!this.#rows.has(id)) this.#rows.set(id, this.#build(room, id));
      const row = this.#rows.get(id);
      if (!underWay(task) && document.activeElement === row.cancel) $("#scroller").focus();
      row.item.dataset.state = task.state;
      row.link.hidden = id === viewed;
      write(row.link, name);
      write(row.status, inWords(task));
      write(row.warnings, task.warnings.map((text) => `Note: ${text}`).join("\n"));
      row.bar.hidden = row.cancel.hidden = !underWay(task);
      row.bar.value = task.total_s && task.done_s / task.total_s;
      row.cancel.ariaLabel = `Cancel ${name}`;
    }
  }

  #build(room, meeting) {
    const row = {
      link: element("a", { href: address({ room, meeting }) }),
      status: element("span", { role: "status" }),
      bar: element("progress", { ariaLabel: "Progress" }),
      cancel: element("button", { className: "admin", onclick: () => this.onCancel(room, meeting) }, "Cancel"),
      warnings: element("p", { className: "problem" }),
    };
    const item = element("li", {}, ...Object.values(row));
    $("#tasks").append(item);
    return { ...row, item };
  }
}
