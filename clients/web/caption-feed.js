// What is being said in a room now, and who says it.

import { json, listed, patience, roomPath } from "./api.js";
import { isHeard, whyNotListening } from "./channels.js";
import { isDeleted } from "./deletion.js";
import { Lines } from "./lines.js";
import { forgetNames, labels, meet, revise } from "./names.js";
import { RoomEvents } from "./room-events.js";

/** @import { Utterance } from "./api.js" */

const KEPT = 40; // lines: more than the rows can show
const LATEST_S = 30; // a line that comes later than this after it was said is no caption any more
const LOOK_EVERY_MS = 3000; // no event tells that a device is cut off

export class Feed {
  lines = new Lines();
  partials = new Map();
  live = false;
  recording = false;
  whyNotListening = "";
  anyMicrophone = false;
  #uploads = new Set();
  /** @type {object[] | null} Events that wait for the room's state to be loaded. */
  #early = null;
  #looks = 0;

  /** Lines from before a connection are taken if they were said in the last `holdS`. */
  constructor(room, holdS, onChange) {
    this.room = room;
    this.holdS = holdS;
    this.lines.watch(onChange);
    this.events = new RoomEvents(room, null, {
      onChange: () => (this.events.connected ? this.#load() : this.#lost()),
      onEvent: (event) => {
        this.#hear(event);
        // A hidden page gets no frames, and would roll through all that it had missed once it is shown.
        if (document.hidden) onChange();
      },
    });
    setInterval(() => this.live && this.#lookAgain(), LOOK_EVERY_MS);
  }

  /** What was missed is not replayed: most of it is stale, and the store may be another one by now. */
  async #load() {
    const { room, lines } = this,
      early = [];
    this.#early = early;
    const answers = await Promise.all([
      listed(room, "utterances", { newest: true, limit: KEPT }, patience()),
      ...["speakers", "meetings"].map((route) => listed(room, route, {}, patience())),
      this.#look(),
      this.events.catchUp(),
    ]).catch(() => null);
    if (early !== this.#early) return;
    if (!answers) return this.events.reconnect();
    const [latest, speakers, meetings, state] = answers;
    forgetNames();
    for (const { id, meeting, name } of speakers) meet(id, meeting, name);
    this.#see(state);
    this.#uploads = new Set(meetings.filter(({ uploaded }) => uploaded).map(({ id }) => id));
    lines.reset(latest.filter((line) => lines.get(line.id) || this.#isCurrent(line, this.holdS)));
    [this.live, this.#early] = [true, null];
    for (const event of early) this.#hear(event);
  }

  #lost() {
    [this.live, this.#early] = [false, null];
    this.partials.clear();
    if (this.events.refusal) this.lines.reset([]);
    this.lines.changed();
  }

  #isCurrent(/** @type {Utterance} */ { meeting, time, start, end }, withinS) {
    const agoS = (Date.now() + this.events.aheadMs - Date.parse(time)) / 1000 - (end - start);
    return !this.#uploads.has(meeting) && agoS < withinS;
  }

  #hear(event) {
    if (this.#early) return void this.#early.push(event);
    const handler = this.#handlers[event.type];
    handler?.(event);
    if (handler) this.lines.changed();
  }

  #handlers = {
    listening: () => this.#lookAgain(),
    deletion: (event) => this.lines.drop((line) => isDeleted(event, line)),
    channel: () => this.#lookAgain(),
    speaker: (event) => revise(this.lines, event),
    notice: ({ code }) => code === "recording-stopped" && this.#lookAgain(),
    partial: (event) => (event.text ? this.partials.set(event.id, event) : this.partials.delete(event.id)),
    utterance: (line) => this.#take(line, this.partials.delete(line.id) ? Number.POSITIVE_INFINITY : LATEST_S),
    revision: async (event) => {
      if (this.lines.revise(event) || !event.text || event.by !== "person") return;
      // A line that was struck a moment ago may have been brought back.
      const line = await json(roomPath(this.room, `utterances/${event.utterance}`)).catch(() => null);
      if (line) this.#take(line, Math.min(this.holdS, LATEST_S));
    },
    meeting: ({ change, meeting }) => {
      if (meeting.uploaded) this.#uploads.add(meeting.id);
      if (change === "deleted") this.lines.drop((line) => line.meeting === meeting.id);
      this.#lookAgain();
    },
  };

  #take(/** @type {Utterance} */ line, withinS) {
    if (!this.#isCurrent(line, withinS)) return;
    if (line.speaker) meet(line.speaker, line.meeting, line.speaker_name);
    this.lines.put(line);
    const oldest = Math.min(...this.lines.all.map(({ seq }) => seq));
    if (this.lines.all.length > KEPT) this.lines.drop(({ seq }) => seq === oldest);
  }

  async #look() {
    const [channels, state] = await Promise.all([
      listed(this.room, "channels", {}, patience()),
      json(roomPath(this.room, "state"), "GET", undefined, patience()),
    ]);
    return { channels, state };
  }

  #see({ channels, state }) {
    for (const { name, label } of channels) labels.set(name, label ?? name);
    [this.anyMicrophone, this.recording] = [channels.some(isHeard), state.recording && state.listening];
    this.whyNotListening = whyNotListening(state);
    this.lines.changed();
  }

  async #lookAgain() {
    const mine = ++this.#looks,
      state = await this.#look().catch(() => null);
    if (state && mine === this.#looks) this.#see(state);
  }
}
