// Plays a room's switched stream.

import { token } from "./api.js";
import { retryDelayMs, socketUrl } from "./dom.js";

const RATE = 16000, CUSHION_S = 0.15, MOST_DELAY_S = 1.5;

/** Returns a function that stops it. */
export function listen(room) {
  const context = new AudioContext({ sampleRate: RATE });
  let socket, timer, nextS = 0, failures = 0;
  const play = ({ data }) => {
    if (typeof data === "string") return;
    failures = 0;
    // A recording comes faster than it can be played; skip ahead.
    if (nextS > context.currentTime + MOST_DELAY_S) return;
    if (nextS < context.currentTime) nextS = Math.ceil((context.currentTime + CUSHION_S) * RATE) / RATE;
    const samples = Float32Array.from(new Int16Array(data), (sample) => sample / 32768);
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: RATE });
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    source.start(nextS);
    nextS += buffer.duration;
  };
  const open = () => {
    socket = Object.assign(new WebSocket(socketUrl(room, "output", { token: token() })), {
      binaryType: "arraybuffer",
      onmessage: play,
      onclose: () => (timer = setTimeout(open, retryDelayMs(failures++))),
    });
  };
  open();
  return () => {
    clearTimeout(timer);
    socket.onclose = socket.onmessage = null;
    socket.close();
    context.close();
  };
}
