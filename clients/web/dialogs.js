// Questions and invitations. Each acts on what it named when it opened, and closes when the view changes.

import { json, roomPath } from "./api.js";
import { $, element } from "./dom.js";
import { tint } from "./names.js";

export const limits = { nameLength: 64 };

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** Opens a dialog that stays, and says why, for as long as `submit` fails. Resolves to whether it succeeded. */
export function showForm(dialog, submit) {
  const form = dialog.querySelector("form"),
    problem = dialog.querySelector(".problem");
  let busy = false;
  problem.textContent = "";
  dialog.querySelector("[type=button]").onclick = () => dialog.close();
  return new Promise((resolve) => {
    const handler = async (event) => {
      event.preventDefault();
      if (busy) return;
      busy = true;
      try {
        await submit();
        resolve(true);
        if (form.onsubmit === handler) dialog.close();
      } catch (error) {
        if (form.onsubmit === handler) problem.textContent = error.message;
      }
      busy = false;
    };
    form.onsubmit = handler;
    dialog.onclose = () => dialog.open || resolve(false);
    dialog.showModal();
  });
}

/**
 * @param {(text: string, checked: boolean) => unknown} submit
 * @param {{value?: string, type?: string, option?: string, checked?: boolean}} field With no `value`, it only asks to confirm.
 */
export function ask(title, action, submit, field = {}) {
  const { value, type = "text", option = "", checked = false } = field;
  const input = $("#ask-text"),
    box = $("#ask-option input");
  $("#ask-title").textContent = title;
  $("#ask .primary").textContent = action;
  Object.assign(input, { type, value: value ?? "", hidden: value === undefined });
  $("#ask-option").hidden = !option;
  $("#ask-option span").textContent = option;
  box.checked = checked;
  const done = showForm($("#ask"), () => submit(input.value.trim(), box.checked));
  input.select();
  return done;
}

/** Throws what is wrong with a name. */
export function checkedName(name) {
  const length = [...name].length;
  if (!name) throw new Error("Type a name.");
  if (length > limits.nameLength)
    throw new Error(`That name has ${length} characters, and the most is ${limits.nameLength}.`);
  return name;
}

/** Resolves to the `value` of the choice made, or to undefined if cancelled. */
export function pick(title, hint, choices) {
  const dialog = $("#pick");
  $("#pick-title").textContent = title;
  $("#pick p").textContent = hint;
  const button = ({ text, colour }, at) => tint(element("button", { value: `${at}` }, text), colour ?? "var(--text)");
  $("#pick .options").replaceChildren(...choices.map(button));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(choices[dialog.returnValue]?.value);
  });
}

export async function invite(room) {
  const { url, qr, local } = await json(roomPath(room, "invitation"), "POST");
  $("#invite img").src = qr;
  $("#invite a").href = $("#invite input").value = url;
  $("#invite-problem").hidden = !local && url.startsWith("https:");
  $("#invite").showModal();
}

// A menu closes at Escape, at a choice, and when the pointer or the keyboard goes elsewhere.
for (const menu of document.querySelectorAll("details")) {
  const leave = ({ target }) => {
    if (!menu.contains(target)) menu.open = false;
  };
  const close = () => {
    menu.open = false;
    menu.querySelector("summary").focus();
  };
  document.addEventListener("pointerdown", leave);
  document.addEventListener("focusin", leave);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && menu.open && close());
  menu.addEventListener("click", ({ target }) => target instanceof HTMLButtonElement && close(), { capture: true });
}
