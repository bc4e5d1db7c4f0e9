// The names and colours of channels and speakers. Where there are speakers, colours are theirs alone.

/** @import { Lines } from "./lines.js" */

const COLOURS = 8; // as in the style sheet. More would be hard to tell apart
const NEUTRAL = "var(--soft)";
const numbers = new Map();
export const labels = new Map();
/** By id: `name`, `meeting` and the number of a `colour`. */
export const speakers = new Map();

export const label = (channel) => labels.get(channel) ?? channel;
export const speakerLabel = (id) => speakers.get(id)?.name ?? id ?? "Unknown";
/** Of an utterance or a partial. */
export const talker = ({ type = "", speaker = "", channel }) =>
  speakers.size && (speaker || type !== "partial") ? speakerLabel(speaker || undefined) : label(channel);

export function meet(id, meeting = null, name = null) {
  if (speakers.has(id)) return;
  const uses = Array(COLOURS).fill(0);
  for (const other of speakers.values()) uses[other.colour] += other.meeting === meeting;
  speakers.set(id, { name, meeting, colour: uses.indexOf(Math.min(...uses)) });
}

/** Brings the names and the lines up to date with a `speaker` event. */
export function revise(/** @type {Lines} */ lines, { change, speaker, meeting, name, into, utterances: ids }) {
  if (change === "merged" || change === "deleted") {
    lines.give(into, (each) => each.speaker === speaker);
    speakers.delete(speaker);
  } else if (speaker) meet(speaker, meeting);
  if (change === "named") speakers.get(speaker).name = name;
  if (change === "assigned") lines.give(speaker, ({ id }) => ids.includes(id));
  lines.changed();
}

export function forgetSpeakers(meeting) {
  for (const [id, speaker] of speakers) if (speaker.meeting === meeting) speakers.delete(id);
}

export function colourVariable(channel) {
  if (!numbers.has(channel)) numbers.set(channel, numbers.size % COLOURS);
  return speakers.size ? NEUTRAL : `var(--mic-${numbers.get(channel)})`;
}

export const speakerColour = (id) => (speakers.has(id) ? `var(--mic-${speakers.get(id).colour})` : NEUTRAL);
export const talkerColour = ({ speaker = "", channel }) => (speaker ? speakerColour(speaker) : colourVariable(channel));

export function tint(node, colour) {
  node.style.setProperty("--mic", colour);
  return node;
}

export const paint = (node, channel) => tint(node, colourVariable(channel));

export function forgetNames() {
  for (const each of [numbers, labels, speakers]) each.clear();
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

const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });
/** With the day, unless that is today. */
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return CLOCK.format(date);
  return date.toLocaleString([], { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });
}
export const clock = (utterance) => CLOCK.format(new Date(utterance.time));
