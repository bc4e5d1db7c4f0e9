// What the dashboard says of the room as a whole, and of its own connection to it.

import { isHeard, isOnline, whyNotListening } from "./channels.js";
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

/** Where there is no other room, this one's name is hardly a slip. */
function unknownRoom(/** @type {View} */ { unknown, room }) {
  if (!unknown || $("#room").length < 2) return "";
  return `There is no room “${room}” yet. Choose another from the list, or add a microphone to make it.`;
}

export function showStatus(/** @type {View} */ view) {
  const state = connection(view);
  write($("#connection"), state);
  $("#connection").className = state === "Live" ? "live" : "";
  write($("#room-status"), view.refusal || (view.cutOff ? CUT_OFF : unknownRoom(view)));
  document.body.classList.toggle("refused", Boolean(view.refusal));
  const { current, state: own } = view;
  $(".recording-on").hidden = !(current && own.listening && view.meetings.find(isLive)?.recording);
  write($(".not-listening"), current ? whyNotListening(own) : "");
  write($("#pause"), own.paused ? "Resume" : "Pause");
  $("#pause").disabled = !current;
}

function whyNoLines(/** @type {View} */ { live, current, channels, state }) {
  if (!live) return "This meeting has no lines.";
  if (!current) return "";
  if (!state.listening) return `${whyNotListening(state)}. Nothing is written down.`;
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
