// What a channel's health and controls come to.

/** A device that is cut off keeps its health for as long as the room waits for it. */
export const isOnline = ({ health, trouble }) => health !== "offline" && !trouble;

export const isHeard = (channel) => isOnline(channel) && !channel.muted;
