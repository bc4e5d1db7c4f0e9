// What the dashboard says of the room as a whole, and of its own connection to it.

import { isHeard, isOnline } from "./channels.js";
import { $, write } from "./dom.js";
import { underWay } from "./tasks.js";
import { isLive } from "./view.js";

/** @import { View } from "./view.js" */

const CUT_OFF =
  "The service cannot be reached, so this page may be out of date. It keeps trying. If that lasts, check that the service is running and that you are online.";

function connection(/** @type {View} */ { refusal, cutOff, events }) {
  if (refusal) return "No access";
  if (cutOff) return "Reconnecting";
  return events?.connected ? "Live" : "Connecting";
}

export function showStatus(/** @type {View} */ view) {
  const state = connection(view);
  write($("#connection"), state);
  $("#connection").className = state === "Live" ? "live" : "";
  write($("#room-status"), view.refusal || (view.cutOff ? CUT_OFF : ""));
  document.body.classList.toggle("refused", Boolean(view.refusal));
  $(".recording-on").hidden = !(view.current && view.meetings.find(isLive)?.recording);
}

function whyNoLines(/** @type {View} */ { live, current, channels }) {
  if (!live) return "This meeting has no lines.";
  if (!current) return "";
  if (channels.some(isHeard)) return "Listening. Words appear here as people speak.";
  if (channels.some(isOnline)) return "Every microphone is muted.";
  return "No microphone is on. Add one, and words appear here as people speak.";
}

/** What stands in the place of the lines while the view is `empty`. */
export function showEmptiness(/** @type {View} */ view, empty) {
  $("#welcome").hidden = !empty || !view.current || view.channels.length > 0 || Boolean(view.meeting);
  $("#waiting").hidden = !empty || !$("#welcome").hidden || underWay(view.find(view.meeting)?.task);
  write($("#waiting"), whyNoLines(view));
}
