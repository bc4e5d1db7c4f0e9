// What a channel's health and controls come to, and the room's.

/** A device that is cut off keeps its health for as long as the room waits for it. */
export const isOnline = ({ health, trouble }) => health !== "offline" && !trouble;

export const isHeard = (channel) => isOnline(channel) && !channel.muted;

/** Empty while the room listens. */
export function whyNotListening({ listening, paused }) {
  if (listening) return "";
  return paused ? "Paused: not listening" : "Not listening until a meeting starts";
}
