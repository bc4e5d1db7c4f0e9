// Turns this browser into one of a room's microphones.

import { $, retryDelayMs, showLevel, socketUrl } from "./dom.js";

const BACKLOG_BLOCKS = 150; // three seconds
const HIGHEST_RATE = 96000;
const FINAL_CODES = [1008, 4409];
const STATES = {
  off: ["Not recording", "Once you join, all that this device hears is sent to the room and transcribed."],
  recording: ["You are being recorded", "Leave this page open, and lay the device near whoever speaks."],
  muted: ["Muted", "Nothing that this device hears is sent."],
  reconnecting: ["Connecting", "The microphone is on. Its last three seconds are sent once the room is reached."],
};
const MICROPHONE_PROBLEMS = {
  NotAllowedError: "The browser may not use the microphone. Allow it in this site's settings, then try again.",
  NotFoundError: "This device has no microphone.",
  NotReadableError: "Another program is using the microphone.",
};

const invitation = new URLSearchParams(location.hash.slice(1));
const room = invitation.get("room") ?? "default", token = invitation.get("token");
let session = null;

function render() {
  const state = !session ? "off" : session.muted ? "muted" : session.ready ? "recording" : "reconnecting";
  [$("#state strong").textContent, $("#state span").textContent] = STATES[state];
  document.title = `${STATES[state][0]} · micpick`;
  $("#state").className = `card ${state}`;
  $("#join").hidden = Boolean(session) || !isSecureContext;
  $("#joined").hidden = !session;
  $("#mute").ariaPressed = Boolean(session?.muted);
}

/** A browser does not tell why a WebSocket was refused, so the token is tried over HTTP. */
async function refusal() {
  const response = await fetch("v1/access", { headers: token ? { Authorization: `Bearer ${token}` } : {} }).catch(() => null);
  return [401, 403].includes(response?.status) && `This link does not work: ${(await response.json()).detail}.`;
}

class Session {
  ready = false;
  muted = false;
  #backlog = [];
  #failures = 0;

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
    Object.assign(this, { name, stream, context });
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = ({ data }) => this.#send(data);
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    stream.getAudioTracks()[0].onended = () => leave("The microphone was unplugged, or taken by another program.");
    this.stayAwake();
    this.#connect();
  }

  async stayAwake() {
    this.context.resume();
    this.wakeLock = await navigator.wakeLock?.request("screen").catch(() => null);
  }

  #connect() {
    const query = { device: this.name, rate: this.context.sampleRate, channels: 1, format: "s16le", token };
    this.socket = new WebSocket(socketUrl(room, "audio", query));
    this.socket.onmessage = ({ data }) => {
      const { type, message = "" } = JSON.parse(data);
      $("#problem").textContent = message;
      if (type === "ready") [this.ready, this.#failures] = [true, 0];
      render();
    };
    this.socket.onclose = async ({ code, reason }) => {
      this.ready = false;
      render();
      const problem = FINAL_CODES.includes(code) ? `Disconnected: ${reason}.` : await refusal();
      if (session !== this) return;
      if (problem) leave(problem);
      else this.timer = setTimeout(() => this.#connect(), retryDelayMs(this.#failures++));
    };
  }

  #send(block) {
    // Silence keeps the device's place on the room's timeline.
    if (this.muted) block.fill(0);
    const energy = block.reduce((sum, sample) => sum + sample * sample, 0) / block.length / 2 ** 30;
    showLevel($(".meter"), 10 * Math.log10(energy + 1e-12));
    if (this.#backlog.push(block) > BACKLOG_BLOCKS) this.#backlog.shift();
    while (this.ready && this.#backlog.length && this.socket.bufferedAmount < block.byteLength * BACKLOG_BLOCKS) {
      this.socket.send(this.#backlog.shift());
    }
  }

  stop() {
    clearTimeout(this.timer);
    this.socket.onclose = this.socket.onmessage = null;
    this.socket.close();
    for (const track of this.stream.getTracks()) track.stop();
    this.context.close();
    this.wakeLock?.release();
  }
}

function leave(problem = "") {
  session?.stop();
  session = null;
  $("#problem").textContent = problem;
  render();
}

$("#join").onsubmit = async (event) => {
  event.preventDefault();
  $("#join button").disabled = true;
  localStorage.setItem("micpick-name", $("#name").value);
  try {
    session = await Session.start($("#name").value.trim());
    render();
    $("#mute").focus();
  } catch (error) {
    leave(MICROPHONE_PROBLEMS[error.name] ?? error.message);
  }
  $("#join button").disabled = false;
};
$("#mute").onclick = () => {
  session.muted = !session.muted;
  render();
};
$("#leave").onclick = () => leave();
// The wake lock ends whenever the page is hidden.
document.onvisibilitychange = () => document.hidden || session?.stayAwake();
addEventListener("hashchange", () => location.reload());

const kind = matchMedia("(pointer: coarse)").matches ? "Phone" : "Laptop";
$("#name").value = localStorage.getItem("micpick-name") ?? `${kind} ${Math.floor(Math.random() * 900) + 100}`;
$("#room").textContent = room;
render();
$("#problem").textContent = isSecureContext
  ? (await refusal()) || ""
  : "Browsers give the microphone only to pages on HTTPS, and this one is not. Ask whoever runs micpick to start it with --tls-self-signed or a certificate, then scan the new code.";
