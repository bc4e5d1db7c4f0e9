// Plays a room's switched stream.

import { token } from "./api.js";
import { KeptSocket, socketUrl } from "./socket.js";

const RATE = 16000, // the service's own, so the stream needs no resampling there
  CUSHION_S = 0.15, // against the network's jitter. Less stutters, and more is heard late
  MOST_DELAY_S = 1.5; // a backlog beyond this is dropped, or the sound would stay late

/** Returns a function that stops it. */
export function listen(room) {
  const context = new AudioContext({ sampleRate: RATE });
  let nextS = 0;
  const play = (data) => {
    if (!(data instanceof ArrayBuffer)) return;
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
  const socket = new KeptSocket(() => socketUrl(room, "output", { token: token() }), { onMessage: play });
  return () => {
    socket.stop();
    context.close();
  };
}
