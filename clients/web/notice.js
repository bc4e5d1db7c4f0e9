// The message above the page.

import { $ } from "./dom.js";

export function notify(message) {
  $("#notice span").textContent = message;
  $("#notice").hidden = false;
}

export function dismiss(message = null) {
  if (message === null || $("#notice span").textContent === message) $("#notice").hidden = true;
}

/** An event handler whose failure is shown. */
export const reported =
  (work) =>
  async (...args) => {
    try {
      await work(...args);
    } catch (error) {
      notify(error.message);
    }
  };

$("#notice button").onclick = () => dismiss();
