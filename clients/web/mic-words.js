// What the microphone page tells a guest: how things are, and what to do next.

import { isAddressable } from "./socket.js";

/** @typedef {{device: string, muted: boolean, recording: boolean, listening: boolean, paused: boolean}} Standing */

const NEW_CODE = "Ask the host to show the code again, and scan it.";
const WITHDRAWN = ["This link has expired, or has been withdrawn.", NEW_CODE];
const MEASURED = "Sound reaches the room only to check the microphone: none of it is kept or written down.";

export const STATES = {
  off: ["Not recording", "Once you join, all that this device hears is sent to the room, to be transcribed."],
  "off-and-not-listening": [
    "Not recording",
    "The room is not listening now. If you join, all that this device hears is transcribed from the moment that it does.",
  ],
  unreachable: ["Not recording", "The room cannot be reached. Check that you are on its Wi-Fi, or ask the host."],
  asking: [
    "Allow the microphone",
    "Your browser is asking you: choose Allow. If you see no question, tap the icon beside the page's address, or choose Join again.",
  ],
  recording: ["You are being recorded", "Leave this page open, and lay the device near whoever speaks."],
  muted: ["Muted", "Nothing that this device hears is sent."],
  "muted-by-host": [
    "Muted by the host",
    "Nothing that this device hears is written down or played, though others nearby may hear you. The host can unmute it at any time.",
  ],
  paused: ["Paused: not recording", `The host has paused the room, and can resume at any time. ${MEASURED}`],
  "no-meeting": ["Waiting for a meeting", `Recording begins when the host starts one. ${MEASURED}`],
  interrupted: [
    "Not recording",
    "A call, a locked screen or another app has the microphone. Recording goes on by itself once it is free.",
  ],
  reconnecting: [
    "Connecting",
    "The microphone is on. The last two minutes of what it hears are sent once the room is reached.",
  ],
  leaving: ["Not recording", "The microphone is off. Keep this page open until its last words have been sent."],
};

const MICROPHONE_PROBLEMS = {
  NotAllowedError:
    "The browser may not use the microphone. Tap the icon beside the page's address, allow it there, and join again. If that fails, allow it for this browser in the device's settings.",
  NotFoundError: "This device has no microphone. Plug one in and join again, or scan the code with a phone.",
  NotReadableError: "Another program is using the microphone. Close it or end the call, and join again.",
  NetworkError: STATES.unreachable[1],
};

export const microphoneProblem = (error) =>
  MICROPHONE_PROBLEMS[error.name] ??
  `The microphone could not be started (${error.message}). Reload the page, or scan the code with another device.`;

const sentence = (text) => `${text.replace(/^./, (letter) => letter.toUpperCase())}.`;

/** Of a connection that the room has ended for good. */
export function refusalInWords({ status, message }) {
  if (status === 401 || status === 403) return WITHDRAWN.join(" ");
  if (status !== 410) return sentence(message);
  return "You have joined in another tab, or another device has taken this name. Join again to go on here.";
}

/** Returns what is wrong and what to do, or null. */
export function browserObstacle() {
  if (!isSecureContext) {
    return [
      "This link cannot use a microphone.",
      "Browsers give the microphone only to pages on HTTPS, and this one is not. Ask whoever runs micpick to start it with --tls-self-signed or a certificate, then scan the new code.",
    ];
  }
  if (navigator.mediaDevices?.getUserMedia && window.AudioWorkletNode) return null;
  return ["This browser cannot use a microphone.", "Open the link in a recent Safari, Chrome or Firefox."];
}

/** The same, from the service's answers about the link's token and its room. */
export function linkObstacle(token, room, access, state) {
  if (access.status === 401 && !token)
    return ["This link is incomplete.", "Scan the code again, or copy the whole link, with the part after the # sign."];
  if (access.status === 401) return WITHDRAWN;
  if (access.status === 403) return ["The room refuses this address.", `Show the host this: ${access.body.detail}.`];
  if (access.status !== 200) return null;
  const { scopes, rooms } = access.body;
  if (scopes.every((scope) => scope === "read")) return ["This link is for reading, not for a microphone.", NEW_CODE];
  if (rooms && !rooms.includes(room)) return [`This link is not for the room “${room}”.`, NEW_CODE];
  return state.status === 400 || !isAddressable(room) ? ["This link is damaged.", NEW_CODE] : null;
}
