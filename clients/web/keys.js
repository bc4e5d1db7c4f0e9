// The dashboard's keys. They rest while a field or a dialog has the keyboard.

import { $ } from "./dom.js";

const OWN_TO_BUTTONS = [" ", "ArrowUp", "ArrowDown", "PageUp", "PageDown", "Home", "End"];

/** @param {Record<string, () => unknown>} actions By a key's name; Ctrl-Z is "u". */
export function bindKeys(actions) {
  document.addEventListener("keydown", (event) => {
    const target = /** @type {HTMLElement} */ (event.target),
      command = event.ctrlKey || event.metaKey;
    if (event.defaultPrevented || event.altKey || $("dialog[open]")) return;
    if (target.closest("input, select, textarea, #editor, #results, details[open]")) return;
    const undoes = event.key.toLowerCase() === "z" && !event.shiftKey;
    const letter = event.key.length === 1 && !event.shiftKey ? event.key.toLowerCase() : event.key; // Caps Lock
    const key = command ? undoes && "u" : letter;
    const inLines = target === document.body || target.matches("#scroller, .line");
    const steps = key !== " " && target.closest("#transcript");
    if (!key || !actions[key] || (OWN_TO_BUTTONS.includes(key) && !inLines && !steps)) return;
    if (actions[key]() !== false) event.preventDefault();
  });
  // Firefox clicks a button when the space bar comes up, whatever became of its going down.
  document.addEventListener("keyup", (event) => {
    if (event.key === " " && $(".line:focus") && !$("#player").hidden) event.preventDefault();
  });
}
