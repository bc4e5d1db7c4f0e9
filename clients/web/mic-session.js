// A browser's microphone, from the moment that it is allowed until it is switched off.

import { $, showLevel } from "./dom.js";
import { Link } from "./mic-link.js";

const HIGHEST_RATE = 96000; // the most that the service takes
const WATCH_EVERY_MS = 500, // tells of a stopped microphone soon, at little cost to the battery
  STARVED_MS = 2000; // without a block. Less would take a busy phone for a stopped microphone
const BLOCKS_A_LEVEL = 5; // to draw the meter for each would drain a phone

/** It waits for as long as the browser's question goes unanswered. */
export async function openMicrophone() {
  // The browser's own processing would flatten the very differences that selection goes by.
  const audio = { autoGainControl: false, noiseSuppression: false, echoCancellation: false };
  const stream = await navigator.mediaDevices.getUserMedia({ audio });
  let context = new AudioContext();
  if (context.sampleRate > HIGHEST_RATE) {
    context.close();
    context = new AudioContext({ sampleRate: 48000 });
  }
  await context.audioWorklet.addModule("mic-worklet.js").catch(() => {
    closeMicrophone({ stream, context });
    throw new DOMException("", "NetworkError");
  });
  return { stream, context };
}

export function closeMicrophone({ stream, context }) {
  for (const track of stream.getTracks()) track.stop();
  context.close();
}

export class Session {
  muted = false;
  leaving = false;
  #heardAt = performance.now();
  #energies = [];

  /**
   * @param {{room: string, token: string | null, device: string, owner: string}} place
   * @param {{stream: MediaStream, context: AudioContext}} microphone
   * @param {{onChange: (message?: string) => void, onRefused: (error: any) => void, onEnded: () => void}} handlers
   */
  constructor({ room, token, device, owner }, { stream, context }, { onChange, onRefused, onEnded }) {
    this.name = device;
    this.context = context;
    this.onChange = onChange;
    this.track = stream.getAudioTracks()[0];
    const format = { device, owner, rate: context.sampleRate, channels: 1, format: "s16le" };
    this.link = new Link(room, token, format, onChange, onRefused);
    const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = ({ data }) => this.#send(data);
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    this.track.onended = onEnded;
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
    const { interrupted, ready, standing } = this.link;
    if (interrupted) return "interrupted";
    if (!ready) return "reconnecting";
    if (standing.muted) return "muted-by-host";
    return standing.listening ? "recording" : standing.paused ? "paused" : "no-meeting";
  }

  resume() {
    if (!this.leaving) this.context.resume().catch(() => {});
  }

  /** A context may also claim to run, and deliver nothing. */
  #watch() {
    if (this.leaving) return;
    const starved = performance.now() - this.#heardAt > STARVED_MS;
    this.link.interrupted = this.context.state !== "running" || this.track.muted || starved;
    if (this.link.interrupted) showLevel($(".meter"), -Infinity);
    this.onChange();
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
