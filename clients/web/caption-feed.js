// What is being said in a room now, and who says it.

import { json, listed, request, roomPath, token } from "./api.js";
import { Lines } from "./lines.js";
import { forgetNames, labels, meet, revise } from "./names.js";
import { KeptSocket, socketUrl } from "./socket.js";

/** @import { Utterance } from "./api.js" */

const KEPT = 40; // lines: more than the rows can show
const LATEST_S = 30; // a line that comes later than this after it was said is no caption any more
const QUIET_MS = 2000; // without a message, after which the connection is doubted
const PATIENCE_MS = 5000; // a request on a lost connection would hang, and a browser has only six

const patience = () => AbortSignal.timeout(PATIENCE_MS);

export class Feed {
  lines = new Lines();
  partials = new Map();
  live = false;
  recording = false;
  /** Why the service will not give this room's events. */
  refusal = "";
  #online = new Map();
  #uploads = new Set();
  /** @type {object[] | null} Events that wait for the room's state to be loaded. */
  #early = null;
  #seq = 0;
  #heardAt = performance.now();
  /** The service's clock less this device's. */
  #aheadMs = 0;

  /** Lines from before a connection are taken if they were said in the last `holdS`. */
  constructor(room, holdS, onChange) {
    this.room = room;
    this.holdS = holdS;
    this.lines.watch(onChange);
    this.socket = new KeptSocket(() => socketUrl(room, "events", { token: token() }), {
      onOpen: () => this.#load(),
      onClose: () => this.#lost(),
      onMessage: (event) => {
        this.#hear(event);
        // A hidden page gets no frames, and would roll through all that it had missed once it is shown.
        if (document.hidden) onChange();
      },
    });
    this.#watch();
  }

  get anyMicrophone() {
    return [...this.#online.values()].includes(true);
  }

  /** What was missed is not replayed: most of it is stale, and the store may be another one by now. */
  async #load() {
    const { room, lines } = this,
      early = [];
    this.#early = early;
    const answers = await Promise.all([
      this.#status(),
      listed(room, "utterances", { newest: true, limit: KEPT }, patience()),
      ...["speakers", "channels", "meetings"].map((route) => listed(room, route, {}, patience())),
      this.#isRecording(),
    ]).catch(() => null);
    if (early !== this.#early) return;
    if (!answers) return this.socket.drop(1000);
    const [{ seq }, latest, speakers, channels, meetings, recording] = answers;
    forgetNames();
    this.#online.clear();
    for (const { id, meeting, name } of speakers) meet(id, meeting, name);
    for (const channel of channels) this.#channel({ ...channel, channel: channel.name });
    this.#uploads = new Set(meetings.filter(({ uploaded }) => uploaded).map(({ id }) => id));
    lines.reset(latest.filter((line) => lines.get(line.id) || this.#isCurrent(line, this.holdS)));
    [this.live, this.recording, this.refusal, this.#seq, this.#early] = [true, recording, "", seq, null];
    this.#heardAt = performance.now();
    for (const event of early) this.#hear(event);
  }

  #lost() {
    [this.live, this.#early] = [false, null];
    this.partials.clear();
    this.lines.changed();
  }

  /** A connection that a network has lost can look open for minutes. */
  async #watch() {
    const quiet = () => performance.now() - this.#heardAt > QUIET_MS;
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, QUIET_MS));
      if (this.live && !quiet()) continue;
      const status = await this.#status().catch((error) => {
        if (error.status === 401 || error.status === 403) this.refusal = error.message;
        this.lines.changed();
      });
      // A room with a microphone sends its levels five times a second.
      const lost = this.live && quiet() && (!status || status.channels || status.seq > this.#seq);
      if (lost || this.socket.connectingMs > PATIENCE_MS) this.socket.drop(1000);
    }
  }

  async #status() {
    const response = await request("v1/rooms", "GET", undefined, patience());
    this.#aheadMs = Date.parse(response.headers.get("date")) - Date.now() || 0;
    return (await response.json()).rooms.find(({ name }) => name === this.room) ?? { seq: 0, channels: 0 };
  }

  #isCurrent(/** @type {Utterance} */ { meeting, time, start, end }, withinS) {
    const agoS = (Date.now() + this.#aheadMs - Date.parse(time)) / 1000 - (end - start);
    return !this.#uploads.has(meeting) && agoS < withinS;
  }

  #hear(event) {
    this.#heardAt = performance.now();
    if (this.#early && event.type !== "error") return void this.#early.push(event);
    this.#seq = Math.max(this.#seq, event.seq ?? 0);
    const handler = this.#handlers[event.type];
    handler?.(event);
    if (handler) this.lines.changed();
  }

  #handlers = {
    error: ({ message }) => Object.assign(this, { refusal: message }),
    channel: (event) => this.#channel(event),
    speaker: (event) => revise(this.lines, event),
    notice: ({ code }) => code === "recording-stopped" && this.#askIfRecording(),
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
      this.#askIfRecording();
    },
  };

  #take(/** @type {Utterance} */ line, withinS) {
    if (!this.#isCurrent(line, withinS)) return;
    if (line.speaker) meet(line.speaker, line.meeting, line.speaker_name);
    this.lines.put(line);
    const oldest = Math.min(...this.lines.all.map(({ seq }) => seq));
    if (this.lines.all.length > KEPT) this.lines.drop(({ seq }) => seq === oldest);
  }

  #channel({ channel, label, health }) {
    labels.set(channel, label ?? channel);
    this.#online.set(channel, health !== "offline");
  }

  async #isRecording() {
    return (await json(roomPath(this.room, "state"), "GET", undefined, patience())).recording;
  }

  async #askIfRecording() {
    this.recording = await this.#isRecording().catch(() => this.recording);
    this.lines.changed();
  }
}
