// Questions, invitations, uploads and downloads.

import { authorization, json, request, roomPath } from "./api.js";
import { $, element } from "./dom.js";
import { tint } from "./names.js";

/** Resolves to the text entered, or to null if cancelled. With no `value`, only asks to confirm. */
export function ask(title, action, value = null, type = "text") {
  const dialog = $("#ask"), input = $("#ask input");
  $("#ask-title").textContent = title;
  $("#ask .primary").textContent = action;
  $("#ask [type=button]").onclick = () => dialog.close();
  Object.assign(input, { type, value: value ?? "", hidden: value === null });
  dialog.returnValue = "";
  dialog.showModal();
  input.select();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue ? input.value.trim() : null)));
}

/** Resolves to the `value` of the choice made, or to undefined if cancelled. */
export function pick(title, hint, choices) {
  const dialog = $("#pick");
  $("#pick-title").textContent = title;
  $("#pick p").textContent = hint;
  const button = ({ text, colour }, value) => tint(element("button", { value }, text), colour ?? "var(--text)");
  $("#pick .options").replaceChildren(...choices.map(button));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(choices[dialog.returnValue]?.value)));
}

export async function invite(room) {
  const { url, qr, local } = await json(roomPath(room, "invitation"), "POST");
  $("#invite img").src = qr;
  $("#invite a").href = $("#invite input").value = url;
  $("#invite-problem").hidden = !local && url.startsWith("https:");
  $("#invite").showModal();
}

export async function download(room, meeting, format, labelled) {
  const query = new URLSearchParams({ format, label_speakers: labelled, ...(meeting && { meeting }) });
  const response = await request(roomPath(room, `transcript?${query}`));
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** `onStarted(meeting)` is called once the service has begun on the files. */
export function upload(room, onStarted) {
  const dialog = $("#upload"), form = $("#upload form"), bar = $("#upload progress");
  const show = (text, share) => {
    $("#upload [role=status]").textContent = text;
    bar.hidden = share === undefined;
    bar.value = share || 0;
    $("#upload .primary").disabled = share !== undefined;
  };
  $("#upload [type=button]").onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    // Unlike fetch, this tells how much has been sent.
    const call = new XMLHttpRequest();
    const latest = () => JSON.parse(call.responseText.split("\n").at(-2) ?? "{}");
    let started = false;
    call.open("POST", roomPath(room, "recordings"));
    for (const header of Object.entries(authorization())) call.setRequestHeader(...header);
    call.upload.onprogress = ({ loaded, total }) => show("Uploading", loaded / total);
    call.onprogress = () => {
      const { meeting, done_s, total_s } = call.status === 200 ? latest() : {};
      if (!meeting) return;
      show("Transcribing", total_s && done_s / total_s);
      if (!started) onStarted(meeting);
      started = true;
    };
    call.onerror = () => show("The upload broke off. The files may be over the service's size limit, or the room may be busy.");
    call.onload = () => {
      const { error, detail, warnings = [] } = call.status === 200 ? latest() : JSON.parse(call.responseText);
      const remarks = [error ?? detail, ...warnings].filter(Boolean);
      show(remarks.join("\n"));
      if (!remarks.length) dialog.close();
      else if (!dialog.open) dialog.showModal();
    };
    show("Uploading", 0);
    const body = new FormData(form), files = body.getAll("files");
    files.sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
    body.delete("files");
    for (const file of files) body.append("files", file);
    call.send(body);
  };
  dialog.showModal();
}
