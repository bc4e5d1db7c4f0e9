// Ties the dashboard's parts to one room, and to one meeting of it if one is chosen.

import { json, listed, patience, request, roomPath, token, UNREACHABLE } from "./api.js";
import { Corrections } from "./corrections.js";
import { Coverage } from "./coverage.js";
import { isDeleted } from "./deletion.js";
import { closeDialogs, invite, limits } from "./dialogs.js";
import { $, fill } from "./dom.js";
import { Lines } from "./lines.js";
import { listen } from "./listen.js";
import { showMeetings } from "./meetings.js";
import { Microphones } from "./microphones.js";
import { colourVariable, forgetNames, forgetSpeakers, label, labels, meet, moment, revise } from "./names.js";
import { dismiss, notify, reported } from "./notice.js";
import { spoken } from "./overlap.js";
import { address, go, note, place, redirect } from "./place.js";
import { Player } from "./player.js";
import { RoomEvents } from "./room-events.js";
import { showEmptiness, showStatus } from "./room-status.js";
import { Search } from "./search.js";
import { checkRights, signIn, signOut } from "./sign-in.js";
import { Speakers } from "./speakers.js";
import { Summary } from "./summary.js";
import { Tasks, underWay } from "./tasks.js";
import { bindTheme } from "./theme.js";
import { Timeline } from "./timeline.js";
import { bindTools, isAdmin } from "./tools.js";
import { Transcript } from "./transcript.js";
import { upload } from "./upload.js";
import { View } from "./view.js";
import { explain } from "./why.js";

/** @import { Utterance } from "./api.js" */

const REFRESH_MS = 3000; // less loads the service from every open tab, and more shows stale state
const LONGEST_LINE_S = 31; // no utterance is longer, so none that starts earlier is still heard

let view = new View(null, null),
  listening = null,
  refreshTimer = 0;

const lines = new Lines();
const transcript = new Transcript(lines, hear, (line) => (isAdmin() ? speakers.reassign(line) : choose(line)));
const corrections = new Corrections(lines, transcript, choose);
const speakers = new Speakers(lines);
const timeline = new Timeline(lines, hear);
const summary = new Summary(lines, (id) => {
  hear(lines.get(id) ?? null);
  $("#transcript").scrollIntoView({ block: "nearest" });
});
const coverage = new Coverage();
const search = new Search(() => transcript.focus());
const tasks = new Tasks(reported((room, id) => request(roomPath(room, `meetings/${id}/task`), "DELETE").then(refresh)));
const player = new Player((meeting, at, playing) => {
  const near = meeting ? lines.all.slice(lines.indexAt(at - LONGEST_LINE_S), lines.indexAt(at)) : [];
  transcript.showPlaying(
    near.filter((line) => line.meeting === meeting.id && line.end > at),
    at,
    playing,
  );
});
const microphones = new Microphones(() => view.room, refresh);

/** @param {Utterance | null} line */
function choose(line, block = "nearest") {
  transcript.choose(line, block);
  if (view.meeting || view.past) note({ line: line?.id });
  else if (place().has("line")) note({ line: null });
  showChosen();
}

/** Chooses a line, and plays it from its start or from a word's. */
function hear(/** @type {Utterance | null} */ line, start = undefined) {
  choose(line);
  if (line) player.playFrom(start ?? Math.max(line.start, spoken(line)[0] - 0.2));
}

function showChosen() {
  const { chosen } = transcript;
  timeline.show(chosen);
  explain(chosen);
  player.use(view.room, view.find(view.meeting ?? chosen?.meeting));
  $("#edit").disabled = $("#strike").disabled = !chosen;
}

function showLines() {
  if (transcript.chosen && !lines.get(transcript.chosen.id)) transcript.chosen = null;
  const partials = [...view.partials.values()].sort((a, b) => a.start - b.start);
  transcript.showPartials(partials);
  showEmptiness(view, view.loaded && !lines.all.length && !partials.length);
  $("#tools").hidden = !view.loaded || (!lines.all.length && $("#undo").disabled);
}

lines.watch(() => {
  showLines();
  showChosen();
});

function showMeetingsAndTasks() {
  showMeetings(view, refresh, (meeting) => corrections.replace(meeting));
  tasks.show(view.room, view.meetings, view.meeting);
  player.use(view.room, view.find(view.meeting ?? transcript.chosen?.meeting));
}

function showRoom() {
  showStatus(view);
  microphones.show(view.channels, view.current);
  showLines();
}

function listRooms(rooms) {
  fill(
    $("#room"),
    [...new Set([...rooms.map(({ name }) => name), ...view.ownRooms, view.room])].map((name) => [name, name]),
    view.room,
  );
}

async function refresh() {
  const mine = view,
    { room } = view;
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, REFRESH_MS);
  if (!room || !view.admitted) return;
  const number = ++mine.asked,
    get = (path) => json(path, "GET", undefined, patience());
  const answers = await Promise.all([
    get("v1/rooms"),
    ...["channels", "meetings"].map((route) => listed(room, route, {}, patience())),
    get(roomPath(room, "state")),
  ]).catch(() => null);
  if (mine !== view || number < mine.answered) return;
  Object.assign(mine, { answered: number, fresh: Boolean(answers) });
  if (!answers) return showRoom();
  const [{ rooms }, channels, meetings, state] = answers;
  const busy = rooms.find((each) => each.channels);
  if (!place().has("room") && busy && !channels.length && busy.name !== room) redirect(busy.name);
  listRooms(rooms);
  Object.assign(view, { meetings, state, channels, unknown: !rooms.some(({ name }) => name === room) });
  coverage.loadIfDue();
  limits.nameLength = state.name_length;
  // An upload's channels are its own files, whatever the room's are called.
  const named = view.find(view.meeting)?.uploaded ? [] : channels;
  if (named.some((channel) => (channel.label ?? channel.name) !== label(channel.name))) lines.changed();
  for (const channel of named) labels.set(channel.name, channel.label ?? channel.name);
  for (const channel of channels) colourVariable(channel.name);
  showMeetingsAndTasks();
  showRoom();
}

function refreshSoon() {
  if (view.refreshing) return;
  const mine = Object.assign(view, { refreshing: true });
  setTimeout(() => refresh().then(() => Object.assign(mine, { refreshing: false })), 150);
}

function onMeeting({ change, meeting }) {
  view.meetings = view.meetings.filter(({ id }) => change !== "deleted" || id !== meeting.id);
  if (change === "started" && !view.find(meeting.id)) view.meetings.push(meeting);
  if (change !== "deleted") return;
  if (meeting.id === view.meeting) return redirect(view.room);
  lines.setGaps(lines.gaps.filter((gap) => gap.meeting !== meeting.id));
  forgetSpeakers(meeting.id);
  forgetLines((line) => line.meeting === meeting.id);
}

/** @param {(line: Utterance) => boolean} deleted */
function forgetLines(deleted) {
  lines.drop(deleted);
  corrections.forget(deleted);
  summary.load(view.room, view.meeting);
  coverage.load();
  if (search.open) search.again();
}

async function onRevision(event) {
  const mine = view,
    known = lines.revise(event);
  if (event.by !== "person") return;
  if (search.open) search.again();
  if (!$("#summary").hidden) summary.load(view.room, view.meeting);
  if (known || !event.text || view.past) return;
  // A line that was struck has been brought back, if it is one of this view's.
  // Events that come meanwhile find no line to change, so it is then asked for again.
  let line, seq;
  do {
    seq = mine.events.seq;
    line = await json(roomPath(mine.room, `utterances/${event.utterance}`)).catch(() => null);
  } while (seq !== mine.events.seq);
  if (line && mine === view && view.shows(line)) lines.put(line);
}

const HANDLERS = {
  levels: (event) => microphones.showLevels(event.levels_db),
  notice: ({ time, message }) => notify(time ? `${moment(time)} ${message}` : message),
  // The store is another one than that which the page has read.
  warning: ({ code }) => code === "cursor-ahead" && open(),
  listening({ listening, paused }) {
    Object.assign(view.state, { listening, paused });
    showRoom();
  },
  deletion(event) {
    forgetLines((line) => isDeleted(event, line));
    player.unload();
  },
  error: (event) => notify(event.message),
  gap: (event) => view.shows(event) && !view.past && lines.setGaps([...lines.gaps, event]),
  meeting: onMeeting,
  revision: onRevision,
  speaker: (event) => revise(lines, event),
  partial(event) {
    if (event.text && view.live) view.partials.set(event.id, event);
    else view.partials.delete(event.id);
    showLines();
  },
  utterance(event) {
    view.partials.delete(event.id);
    if (!view.find(event.meeting)?.uploaded) microphones.rank(event.ranking);
    if (!view.shows(event) || view.past || lines.get(event.id)) return;
    if (event.speaker) meet(event.speaker, event.meeting, event.speaker_name);
    lines.put(event);
    if (view.live) transcript.announce(event);
  },
  task({ meeting, task }) {
    Object.assign(view.find(meeting) ?? {}, { task });
    showMeetingsAndTasks();
    if (task.kind === "summary" && task.state === "done" && meeting === view.meeting) summary.load(view.room, meeting);
    if (!underWay(task)) refreshSoon();
  },
};

function onEvent(event) {
  HANDLERS[event.type]?.(event);
  if (event.seq) refreshSoon();
}

function onConnection() {
  const { connected, refusal } = view.events;
  if (refusal) return shutOut();
  if (connected) {
    dismiss(UNREACHABLE);
    summary.load(view.room, view.meeting);
    if (view.cutOff) refresh();
  } else {
    view.fresh = false;
    view.partials.clear();
  }
  view.cutOff = !connected;
  showRoom();
}

/** Nothing of the room stays on the page. */
function shutOut() {
  Object.assign(view, { meetings: [], channels: [], fresh: false, cutOff: false });
  search.show(null);
  if (listening) $("#listen").click();
  open();
}

function clear() {
  closeDialogs();
  forgetNames();
  lines.reset([]);
  lines.setGaps([]);
  transcript.open(true);
  corrections.open(view.room);
  tasks.open();
  summary.load(null, null);
  coverage.open(null);
  player.use(view.room, undefined);
  showMeetingsAndTasks();
  showRoom();
}

async function open() {
  view.events?.stop();
  const before = view,
    mine = new View(place().get("room") ?? view.room, place().get("meeting"));
  if (mine.room === before.room) mine.inherit(before);
  view = mine;
  clear();
  try {
    const rights = await signIn(),
      { rooms } = await json("v1/rooms", "GET", undefined, patience());
    const likeliest = rooms.find(({ channels }) => channels) ?? rooms.find(({ seq }) => seq) ?? rooms[0];
    mine.room = place().get("room") ?? likeliest?.name ?? rights.rooms?.[0] ?? "default";
    if (mine !== view) return;
    document.body.classList.toggle("is-admin", rights.scopes.includes("admin"));
    document.title = `${mine.room} · micpick`;
    $("#stream-command").textContent = `micpick stream --url ${location.origin} --room ${JSON.stringify(mine.room)}`;
    if (listening && listening.room !== mine.room) $("#listen").click();
    $("#sign-out").hidden = !token();
    mine.ownRooms = rights.rooms ?? [];
    listRooms(rooms);
    checkRights(rights, mine.room);
    mine.admitted = true;
    const seq = rooms.find(({ name }) => name === mine.room)?.seq ?? 0;
    mine.meetings = await listed(mine.room, "meetings");
    if (mine === view && mine.meeting && !mine.find(mine.meeting)) {
      notify("That meeting has been deleted.");
      return redirect(mine.room);
    }
    const [found, present, gaps] = await Promise.all([
      mine.fetchLines(seq, place().get("line")),
      listed(mine.room, "speakers"),
      listed(mine.room, "gaps", mine.meeting ? { meeting: mine.meeting } : {}),
      refresh(),
    ]);
    if (mine !== view) return;
    Object.assign(mine, { loaded: true, cutOff: false, refusal: "" });
    for (const { id, meeting, name } of present) meet(id, meeting, name);
    lines.reset(found.filter((line) => mine.shows(line)));
    lines.setGaps(mine.gapsAmong(lines.all, gaps, seq));
    transcript.open(mine.live);
    corrections.open(mine.room);
    speakers.room = mine.room;
    timeline.open(mine.live);
    coverage.open(mine);
    if (mine.live) microphones.rank(lines.all.at(-1)?.ranking ?? []);
    $("#to-live").hidden = !mine.past;
    showRoom();
    showChosen();
    showLine();
    mine.events = new RoomEvents(mine.room, seq, { onEvent, onChange: onConnection });
  } catch (error) {
    if (mine !== view) return;
    Object.assign(mine, { cutOff: !error.lasting, refusal: error.lasting ? error.message : "", admitted: false });
    if (error.status && !error.lasting) notify(error.message);
    showRoom();
    setTimeout(() => mine === view && open(), REFRESH_MS);
  }
}

/** The one that the address names. */
function showLine() {
  const id = place().get("line");
  if (!id || search.open) return;
  if (lines.get(id)) choose(lines.get(id), "center");
  else notify("That line has been struck or deleted.");
}

function navigate() {
  const to = place(),
    line = to.get("line");
  const same =
    view.loaded &&
    !to.has("token") &&
    (to.get("room") ?? view.room) === view.room &&
    to.get("meeting") === view.meeting;
  const elsewhere = !view.meeting && (line ? !lines.get(line) : view.past);
  search.show(to.get("q"));
  if (same && !elsewhere) showLine();
  else open();
}

bindTools({ lines, transcript, corrections, player, choose });
$("#follow").onclick = () => transcript.toLatest();
$("#to-live").onclick = () => go(view.room);
$("#room").onchange = ({ target }) => go(target.value);
for (const button of document.querySelectorAll(".open-invite")) {
  button.addEventListener(
    "click",
    reported(() => invite(view.room)),
  );
}
$("#open-captions").onclick = () => window.open(`captions.html${address({ room: view.room })}`, "_blank", "noopener");
$("#open-upload").onclick = async () => {
  const { room, state } = view,
    meeting = await upload(room, state);
  if (meeting) go(room, meeting);
};
$("#listen").onclick = ({ target }) => {
  listening?.stop();
  listening = listening ? null : { room: view.room, stop: listen(view.room) };
  target.ariaPressed = Boolean(listening);
};
$("#pause").onclick = reported(() =>
  request(roomPath(view.room, view.state.paused ? "resume" : "pause"), "POST").finally(refresh),
);
$("#sign-out").onclick = signOut;
bindTheme(() => timeline.redraw());
$("#close-why").onclick = () => {
  choose(null);
  transcript.focus();
};

addEventListener("hashchange", navigate);
navigate();
