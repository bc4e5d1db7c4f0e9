// The room and the meeting that the dashboard shows.

import { json, roomPath, utterances } from "./api.js";

/** @import { Gap, Meeting, Utterance } from "./api.js" */

const EVENTS_LOOKED_BACK = 40000, // more reach further back, and make a room slower to open
  EVENTS_AROUND = 1000; // on each side of a line that is opened: context, yet quick to load

/** @param {Meeting} meeting */
export const isLive = (meeting) => !meeting.ended && !meeting.uploaded;

/** Work that finds another view in its place when it goes on is given up. */
export class View {
  /** @type {Meeting[]} */
  meetings = [];
  state = { record: false, summaries: false, quality: "fast", listening: true, paused: false };
  /** The service has no room of this name yet. */
  unknown = false;
  partials = new Map();
  loaded = false;
  refreshing = false;
  /** It shows talk from long ago, outside meetings, to which nothing is added. */
  past = false;
  /** @type {import("./room-events.js").RoomEvents | null} */
  events = null;
  channels = [];
  /** Those that the reader's token is limited to. */
  ownRooms = [];
  /** The reader's token may read the room. */
  admitted = false;
  /** How often its state has been asked for, and the latest time that was answered: answers may overtake each other. */
  asked = 0;
  answered = 0;
  /** The latest of those requests has succeeded. */
  fresh = false;
  /** The service could not be reached, or its events have broken off. */
  cutOff = false;
  /** Why the service will not show this room to this reader. */
  refusal = "";

  constructor(room, meeting) {
    this.room = room;
    this.meeting = meeting;
  }

  /** From an earlier view of the same room, so that the page does not go blank meanwhile. */
  inherit(/** @type {View} */ { meetings, state, channels, fresh, cutOff, refusal }) {
    Object.assign(this, { meetings, state, channels, fresh, cutOff, refusal });
  }

  find(id) {
    return this.meetings.find((meeting) => meeting.id === id);
  }

  /** What it has of the room's present state can be trusted. */
  get current() {
    return this.fresh && !this.cutOff && !this.refusal;
  }

  get live() {
    return this.meeting ? this.meetings.some((each) => each.id === this.meeting && isLive(each)) : !this.past;
  }

  /** An upload's lines are shown only in its own meeting. */
  shows(/** @type {Utterance | Gap} */ { meeting }) {
    return this.meeting ? meeting === this.meeting : !this.find(meeting)?.uploaded;
  }

  /** Without those from the time for which `fetchLines` has left the lines out. */
  gapsAmong(/** @type {Utterance[]} */ lines, /** @type {Gap[]} */ gaps, seq) {
    if (this.meeting || seq <= EVENTS_LOOKED_BACK) return gaps;
    return gaps.filter(({ start }) => start >= lines[0]?.start && !(this.past && start > lines.at(-1).start));
  }

  /** Up to the room's `seq`: a meeting's lines, the room's latest, or those around a `wanted` one from before them. */
  async fetchLines(seq, wanted) {
    const { room, meeting } = this,
      latest = Math.max(0, seq - EVENTS_LOOKED_BACK);
    if (!seq) return [];
    if (meeting) return utterances(room, meeting, 0);
    const line = wanted && (await json(roomPath(room, `utterances/${encodeURIComponent(wanted)}`)).catch(() => null));
    this.past = Boolean(line) && line.seq <= latest;
    if (!this.past) return utterances(room, null, latest);
    return utterances(room, null, Math.max(0, line.seq - EVENTS_AROUND), line.seq + EVENTS_AROUND);
  }
}
