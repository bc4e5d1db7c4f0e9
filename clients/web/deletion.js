// Deleting all that was said in a span of time.

import { listed, request, roomPath } from "./api.js";
import { showForm } from "./dialogs.js";
import { $, counted, write } from "./dom.js";

const OFFERED_MS = 15 * 60 * 1000; // short, so that a hasty click deletes little
const MOST_COUNTED = 1000; // the most lines that the service gives at once

/** Whether a `deletion` event is of that line. */
export const isDeleted = ({ since, until }, { time }) =>
  !(since && Date.parse(time) < Date.parse(since)) && !(until && Date.parse(time) >= Date.parse(until));

export function deleteSpan(room) {
  const form = $("#delete-span form"),
    began = new Date(Date.now() - OFFERED_MS);
  form.since.value = new Date(began.getTime() - began.getTimezoneOffset() * 60000).toISOString().slice(0, 19);
  form.until.value = "";
  const span = () =>
    Object.fromEntries(
      [form.since, form.until].map(({ name, value }) => [name, value && new Date(value).toISOString()]),
    );
  form.oninput = async () => {
    const asked = span();
    write($("#span-count"), "");
    const lines =
      asked.since && (await listed(room, "utterances", { ...asked, limit: MOST_COUNTED }).catch(() => null));
    if (!lines || JSON.stringify(asked) !== JSON.stringify(span())) return;
    write(
      $("#span-count"),
      `It has ${lines.length === MOST_COUNTED ? "at least " : ""}${counted(lines.length, "line")}.`,
    );
  };
  form.oninput();
  return showForm($("#delete-span"), () =>
    request(roomPath(room, `utterances?${new URLSearchParams(span())}`), "DELETE"),
  );
}
