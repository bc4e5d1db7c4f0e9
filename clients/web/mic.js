// Turns this browser into one of a room's microphones.

import { $, showLevel } from "./dom.js";
import { Link } from "./mic-link.js";
import { bearer } from "./socket.js";
import { WakeLock } from "./wake-lock.js";

const HIGHEST_RATE = 96000;
const WATCH_EVERY_MS = 500,
  STARVED_MS = 2000;
const RECORDING_EVERY_MS = 2000;
const BLOCKS_A_LEVEL = 5; // to draw the meter for each would drain a phone
const STATES = {
  off: ["Not recording", "Once you join, all that this device hears is sent to the room and transcribed."],
  recording: ["You are being recorded", "Leave this page open, and lay the device near whoever speaks."],
  muted: ["Muted", "Nothing that this device hears is sent."],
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
  NotAllowedError: "The browser may not use the microphone. Allow it in this site's settings, then try again.",
  NotFoundError: "This device has no microphone.",
  NotReadableError: "Another program is using the microphone.",
};

const invitation = new URLSearchParams(location.hash.slice(1));
const room = invitation.get("room") ?? "default",
  token = invitation.get("token");
let session = null,
  lostS = 0;
const awake = new WakeLock(render);

function render() {
  const state = session?.state ?? "off";
  if ($("#state").className !== `card ${state}`)
    [$("#state strong").textContent, $("#state span").textContent] = STATES[state];
  document.title = `${STATES[state][0]} · micpick`;
  $("#state").className = `card ${state}`;
  $("#join").hidden = Boolean(session) || !isSecureContext;
  $("#joined").hidden = !session || state === "leaving";
  $("#discard").hidden = state !== "leaving" || session.link.ready;
  $("#asleep").hidden = !(awake.refused && session && state !== "leaving");
  lostS = session?.link.lostS ?? lostS;
  const lost = lostS
    ? `${Math.ceil(lostS)} s of what this device heard are lost, and leave a gap in the transcript.`
    : "";
  if ($("#lost").textContent !== lost) $("#lost").textContent = lost;
  $("#resume").hidden = state !== "interrupted";
  $("#mute").ariaPressed = Boolean(session?.muted);
}

const get = (path) => fetch(path, { headers: bearer(token) }).catch(() => null);

/** While the room cannot be reached, what it last said stands. */
async function watchRecording() {
  const response = await get(`v1/rooms/${encodeURIComponent(room)}/state`);
  const state = response?.ok && (await response.json().catch(() => null));
  if (state) $("#recording").hidden = !state.recording;
  if (![401, 403].includes(response?.status)) setTimeout(watchRecording, RECORDING_EVERY_MS);
}

async function refusal() {
  const response = await get("v1/access");
  return [401, 403].includes(response?.status) && `This link does not work: ${(await response.json()).detail}.`;
}

class Session {
  muted = false;
  leaving = false;
  #heardAt = performance.now();
  #energies = [];

  static async start(name) {
    // The browser's own processing would flatten the very differences that selection goes by.
    const audio = { autoGainControl: false, noiseSuppression: false, echoCancellation: false };
    const stream = await navigator.mediaDevices.getUserMedia({ audio });
    let context = new AudioContext();
    if (context.sampleRate > HIGHEST_RATE) {
      context.close();
      context = new AudioContext({ sampleRate: 48000 });
    }
    await context.audioWorklet.addModule("mic-worklet.js");
    return new Session(name, stream, context);
  }

  constructor(name, stream, context) {
    this.context = context;
    this.track = stream.getAudioTracks()[0];
    const format = { device: name, rate: context.sampleRate, channels: 1, format: "s16le" };
    const changed = (message) => {
      if (message !== undefined && session === this) $("#problem").textContent = message;
      render();
    };
    this.link = new Link(room, token, format, changed, stop);
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = ({ data }) => this.#send(data);
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    this.track.onended = () => leave("The microphone was unplugged, or taken by another program.");
    context.onstatechange = this.track.onmute = this.track.onunmute = () => this.#watch();
    this.timer = setInterval(() => {
      if (context.state !== "running") context.resume().catch(() => {});
      this.#watch();
    }, WATCH_EVERY_MS);
    this.resume();
  }

  get state() {
    if (this.leaving) return "leaving";
    if (this.muted) return "muted";
    return this.link.interrupted ? "interrupted" : this.link.ready ? "recording" : "reconnecting";
  }

  resume() {
    awake.take();
    if (!this.leaving) this.context.resume().catch(() => {});
  }

  /** A context may also claim to run, and deliver nothing. */
  #watch() {
    if (this.leaving) return;
    const starved = performance.now() - this.#heardAt > STARVED_MS;
    this.link.interrupted = this.context.state !== "running" || this.track.muted || starved;
    if (this.link.interrupted) showLevel($(".meter"), -Infinity);
    render();
  }

  #send(block) {
    if (this.leaving) return;
    this.#heardAt = performance.now();
    // Silence keeps the device's place on the room's timeline.
    if (this.muted) block.fill(0);
    const energy = block.reduce((sum, sample) => sum + sample * sample, 0) / block.length / 2 ** 30;
    if (this.#energies.push(energy) === BLOCKS_A_LEVEL) {
      showLevel($(".meter"), 10 * Math.log10(Math.max(...this.#energies.splice(0)) + 1e-12));
    }
    this.link.send(block);
  }

  switchOff() {
    if (this.leaving) return;
    this.leaving = true;
    clearInterval(this.timer);
    this.track.stop();
    this.context.close();
  }
}

/** Once all that the microphone has heard is stored. */
async function leave(problem = "") {
  const own = session;
  own.switchOff();
  $("#problem").textContent = problem;
  const finished = own.link.finish();
  render();
  await finished;
  if (session === own) stop(problem);
}

/** At once. */
function stop(problem = "") {
  session?.switchOff();
  session?.link.stop();
  lostS = session?.link.lostS ?? lostS;
  session = null;
  awake.release();
  $("#problem").textContent = problem;
  render();
}

$("#join").onsubmit = async (event) => {
  event.preventDefault();
  awake.take(); // now, since the tap will be too long ago once the microphone has been allowed
  $("#join button").disabled = true;
  localStorage.setItem("micpick-name", $("#name").value);
  try {
    session = await Session.start($("#name").value.trim());
    render();
    $("#mute").focus();
  } catch (error) {
    stop(MICROPHONE_PROBLEMS[error.name] ?? error.message);
  }
  $("#join button").disabled = false;
};
$("#mute").onclick = () => {
  session.muted = !session.muted;
  render();
};
$("#leave").onclick = () => leave();
$("#discard").onclick = () => stop();
addEventListener("click", () => session?.resume());
addEventListener(
  "beforeunload",
  (event) => session && !session.link.ready && session.link.unsentS > 1 && event.preventDefault(),
);
addEventListener("pagehide", () => stop());
// The wake lock ends whenever the page is hidden.
document.onvisibilitychange = () => document.hidden || session?.resume();
addEventListener("hashchange", () => location.reload());

const kind = matchMedia("(pointer: coarse)").matches ? "Phone" : "Laptop";
$("#name").value = localStorage.getItem("micpick-name") ?? `${kind} ${Math.floor(Math.random() * 900) + 100}`;
$("#room").textContent = room;
render();
watchRecording();
$("#problem").textContent = isSecureContext
  ? (await refusal()) || ""
  : "Browsers give the microphone only to pages on HTTPS, and this one is not. Ask whoever runs micpick to start it with --tls-self-signed or a certificate, then scan the new code.";

if ((await fetch("authority.crt").catch(() => null))?.ok) {
  // An iPad calls itself a Mac.
  const apple =
    /iPhone|iPad/.test(navigator.userAgent) || (/Mac/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);
  $(`#steps-${apple ? "apple" : /Android/.test(navigator.userAgent) ? "android" : "other"}`).hidden = false;
  $("#trust").hidden = false;
}
