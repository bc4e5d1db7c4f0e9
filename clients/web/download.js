// Saves a transcript as a file.

import { Refusal, request, roomPath } from "./api.js";
import { $, element } from "./dom.js";

export async function download(room, meeting, format) {
  const names = $("#labelled").checked,
    timezone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const summary = $("#with-summary input").checked && !$("#with-summary").hidden;
  const fetched = (more) =>
    request(
      roomPath(
        room,
        `transcript?${new URLSearchParams({ format, names, label_speakers: names, summary, ...(meeting && { meeting }), ...more })}`,
      ),
    );
  // The service may not know a zone that the browser does.
  const response = await fetched({ timezone }).catch((error) =>
    error.status === 400 ? fetched({}) : Promise.reject(error),
  );
  const name = response.headers.get("Content-Disposition")?.split("''")[1];
  if (!name) throw new Refusal(response.status);
  const href = URL.createObjectURL(await response.blob().catch(() => Promise.reject(new Refusal(0))));
  element("a", { href, download: decodeURIComponent(name) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
