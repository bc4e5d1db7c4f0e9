// Sends recordings to a room. Once the service has them, the work is its own.

import { authorization, Refusal, roomPath } from "./api.js";
import { checkedName, limits, showForm } from "./dialogs.js";
import { $ } from "./dom.js";

/** Resolves to the id of their meeting. Unlike fetch, XMLHttpRequest tells how much has been sent. */
function send(/** @type {XMLHttpRequest} */ call, room, body, onProgress) {
  return new Promise((resolve, reject) => {
    call.open("POST", roomPath(room, "recordings"));
    for (const [name, value] of Object.entries(authorization())) call.setRequestHeader(name, value);
    call.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    call.onprogress = () => {
      const meeting = call.status === 200 && /^\{"meeting": "(\w+)"/.exec(call.responseText)?.[1];
      if (!meeting) return;
      resolve(meeting);
      call.abort();
    };
    call.onload = () => reject(new Refusal(call.status, call.responseText));
    call.onabort = () => reject(new Error("The upload was cancelled."));
    call.onerror = () =>
      reject(new Error("The upload broke off. The service may be down, or the files over its size limit."));
    call.send(body);
  });
}

function formData(form) {
  const body = new FormData(form),
    files = /** @type {File[]} */ (body.getAll("files"));
  files.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  body.delete("files");
  for (const file of files) body.append("files", file);
  body.set("name", checkedName(form.elements.name.value.trim()));
  body.set("record", form.elements.record.checked);
  body.set("modified", new Date(Math.max(0, ...files.map((file) => file.lastModified))).toISOString());
  if (body.get("started")) body.set("started", new Date(form.elements.started.value).toISOString());
  else body.delete("started");
  return body;
}

/** Resolves to the id of the meeting that was begun, or to null. `state` is the room's. */
export async function upload(room, state) {
  const form = $("#upload form"),
    bar = $("#upload progress"),
    call = new XMLHttpRequest();
  const show = (share) => {
    bar.hidden = share === null;
    bar.value = share ?? 0;
    $("#upload .primary").ariaDisabled = share !== null;
  };
  const warn = (event) => event.preventDefault();
  let meeting = null,
    named = false;
  form.reset();
  form.elements.record.checked = state.record;
  form.elements.quality.value = state.quality;
  form.elements.name.oninput = () => {
    named = true;
  };
  form.elements.files.onchange = ({ target }) => {
    const stem = target.files[0]?.name.replace(/\.\w+$/, "");
    if (stem && !named) form.elements.name.value = [...stem].slice(0, limits.nameLength).join("");
  };
  show(null);
  await showForm($("#upload"), async () => {
    const body = formData(form);
    show(0);
    addEventListener("beforeunload", warn);
    meeting = await send(call, room, body, show).finally(() => {
      removeEventListener("beforeunload", warn);
      show(null);
    });
  });
  call.abort();
  return meeting;
}
