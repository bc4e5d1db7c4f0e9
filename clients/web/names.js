// Each channel's colour and the name that people have given it.

const COLOURS = 8;
const numbers = new Map();
export const labels = new Map();

export const label = (channel) => labels.get(channel) ?? channel;

export function colourVariable(channel) {
  if (!numbers.has(channel)) numbers.set(channel, numbers.size % COLOURS);
  return `var(--mic-${numbers.get(channel)})`;
}

export function paint(node, channel) {
  node.style.setProperty("--mic", colourVariable(channel));
  return node;
}

export function forgetNames() {
  numbers.clear();
  labels.clear();
}

const HEALTH = {
  ok: "fine",
  dead: "hears nothing",
  muted: "silent",
  hum: "mains hum",
  impulsive: "knocks or typing",
  "narrow-band": "telephone quality",
};
export const healthInWords = (health) => HEALTH[health] ?? health;

export const clock = (utterance) => new Date(utterance.time).toLocaleTimeString([], { hourCycle: "h23" });
