// Ties the dashboard's parts to one room, and to one meeting of it if one is chosen.

import { follow, json, request, roomPath, setToken, token, utterancePages } from "./api.js";
import { ask, download, invite, upload } from "./dialogs.js";
import { $, element } from "./dom.js";
import { listen } from "./listen.js";
import { Microphones } from "./microphones.js";
import { colourVariable, forgetNames, label, labels, meet } from "./names.js";
import { revise, Speakers } from "./speakers.js";
import { Timeline } from "./timeline.js";
import { Transcript } from "./transcript.js";
import { explain } from "./why.js";

const REFRESH_MS = 3000;
const EVENTS_LOOKED_BACK = 40000;

let view = { room: null, meeting: null, meetings: [], loaded: false };
let chosen = null, stopFollowing = null, stopListening = null, refreshTimer = 0;

const place = () => new URLSearchParams(location.hash.slice(1));
const go = (room, meeting) => (location.hash = new URLSearchParams({ room, ...(meeting && { meeting }) }));
const inRoom = (rest) => roomPath(view.room, rest);
const channelPath = (name) => inRoom(`channels/${encodeURIComponent(name)}`);

function notify(message) {
  $("#notice span").textContent = message;
  $("#notice").hidden = false;
}

/** An event handler whose failure is shown, and whose success is followed by a refresh. */
const action = (work) => (...args) => work(...args).then(refresh, (error) => notify(error.message));

function choose(utterance) {
  chosen = utterance;
  transcript.choose(utterance);
  timeline.show(transcript.utterances, utterance);
  explain(utterance);
}

function reassign(utterance) {
  if (document.body.classList.contains("is-admin")) speakers.reassign(utterance);
  else choose(utterance);
}

const speakers = new Speakers(action((route, method, body) => request(inRoom(route), method, body)));
const transcript = new Transcript(choose, reassign);
const timeline = new Timeline(choose);
const microphones = new Microphones(
  action((name, changes) => request(channelPath(name), "PATCH", changes)),
  action(async (name) => {
    const text = await ask(`Rename ${label(name)}`, "Rename", label(name));
    if (text !== null) await request(channelPath(name), "PATCH", { label: text || null });
  }),
);

function fill(select, options, value) {
  if (JSON.stringify(options) !== select.filledWith) {
    select.replaceChildren(...options.map(([key, text]) => element("option", { value: key }, text)));
    select.filledWith = JSON.stringify(options);
  }
  select.value = value;
}

/** What a route lists under its own name; nothing for a room that does not exist yet. */
const listed = (route) =>
  json(inRoom(route)).then((body) => body[route], (error) => (error.status === 404 ? [] : Promise.reject(error)));

async function refresh() {
  const mine = view;
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refresh, REFRESH_MS);
  const answers = await Promise.all([json("v1/rooms"), listed("channels"), listed("meetings")]).catch(() => null);
  if (!answers || mine !== view) return;
  const [{ rooms }, channels, meetings] = answers;
  const busy = rooms.find((room) => room.channels);
  if (!place().has("room") && busy && !channels.length && busy.name !== view.room) return go(busy.name);
  fill($("#room"), [...new Set([...rooms.map(({ name }) => name), view.room])].map((name) => [name, name]), view.room);

  const renamed = channels.some((channel) => (channel.label ?? channel.name) !== label(channel.name));
  for (const channel of channels) {
    labels.set(channel.name, channel.label ?? channel.name);
    colourVariable(channel.name);
  }
  if (renamed) {
    transcript.relabel();
    timeline.redraw();
  }
  microphones.show(channels);
  showMeetings(meetings);
  showEmptiness();
}

function showMeetings(meetings) {
  view.meetings = meetings;
  const when = ({ started, ended }) =>
    ended ? new Date(started).toLocaleString([], { dateStyle: "short", timeStyle: "short" }) : "now";
  const options = meetings.toReversed().map((meeting) => [meeting.id, `${meeting.name} (${when(meeting)})`]);
  fill($("#meeting"), [["", "Everything, live"], ...options], view.meeting ?? "");
  $("#end-meeting").hidden = meetings.every(({ ended }) => ended);
  $("#start-meeting").hidden = !$("#end-meeting").hidden;
  $("#rename-meeting").hidden = $("#delete-meeting").hidden = !view.meeting;
}

const anyOnline = () => microphones.channels.some(({ health }) => health !== "offline");

function showEmptiness() {
  const empty = view.loaded && !transcript.utterances.length && !$("#partials").children.length;
  $("#welcome").hidden = !empty || anyOnline() || Boolean(view.meeting);
  $("#waiting").hidden = !empty || !anyOnline();
}

function refreshSoon() {
  if (view.refreshing) return;
  const mine = Object.assign(view, { refreshing: true });
  setTimeout(() => refresh().then(() => (mine.refreshing = false)), 150);
}

function onEvent(event) {
  const current = !view.meeting || view.meetings.some(({ id, ended }) => id === view.meeting && !ended);
  if (event.type === "levels") return microphones.showLevels(event.levels_db);
  if (event.type === "partial") return current && transcript.showPartial(event);
  if (event.type === "notice" || event.type === "error") return notify(event.message);
  if (event.type === "meeting" && event.change === "deleted") {
    return event.meeting.id === view.meeting ? go(view.room) : open();
  }
  if (event.type === "speaker") {
    revise(transcript.utterances, event);
    transcript.relabel();
  }
  if (event.type === "utterance") {
    microphones.rank(event.ranking);
    if (event.speaker) meet(event.speaker, event.meeting, event.speaker_name);
    if (!view.meeting || event.meeting === view.meeting) transcript.add(event);
  }
  if (event.type === "revision" && transcript.revise(event) === chosen && chosen) {
    if (chosen.text) explain(chosen);
    else choose(null);
  }
  if (["utterance", "revision", "speaker"].includes(event.type)) {
    speakers.show(transcript.utterances);
    timeline.show(transcript.utterances, chosen);
    showEmptiness();
  }
  refreshSoon();
}

function onConnection(live) {
  Object.assign($("#connection"), { textContent: live ? "Live" : "Reconnecting", className: live ? "live" : "" });
  if (!live) transcript.showPartial(null);
}

async function signIn() {
  if (place().has("token")) {
    const rest = place();
    setToken(rest.get("token"));
    rest.delete("token");
    history.replaceState(null, "", `#${rest}`);
  }
  for (;;) {
    try {
      const rights = await json("v1/access");
      if (rights.scopes.some((scope) => scope !== "audio")) return rights;
    } catch (error) {
      if (error.status !== 401) throw error;
    }
    const title = token() ? "That token cannot read transcripts. Enter another" : "Enter an access token";
    setToken((await ask(title, "Sign in", "", "password"))?.replace(/[^ -~]/g, "") ?? "");
  }
}

async function open() {
  stopFollowing?.();
  if (stopListening) $("#listen").click();
  const mine = (view = { room: view.room, meeting: null, meetings: [], loaded: false });
  try {
    const rights = await signIn(), { rooms } = await json("v1/rooms");
    const likeliest = rooms.find(({ channels }) => channels) ?? rooms.find(({ seq }) => seq) ?? rooms[0];
    mine.room = place().get("room") ?? likeliest?.name ?? rights.rooms?.[0] ?? "default";
    mine.meeting = place().get("meeting");
    if (mine !== view) return;
    document.body.classList.toggle("is-admin", rights.scopes.includes("admin"));
    document.title = `${mine.room} · micpick`;
    $("#stream-command").textContent = `micpick stream --url ${location.origin} --room ${JSON.stringify(mine.room)}`;
    forgetNames();
    microphones.show([]);
    await refresh();
    const seq = rooms.find(({ name }) => name === mine.room)?.seq ?? 0, utterances = [];
    const after = mine.meeting ? 0 : Math.max(0, seq - EVENTS_LOOKED_BACK);
    if (seq) for await (const page of utterancePages(mine.room, mine.meeting, after)) utterances.push(...page);
    const present = await listed("speakers");
    if (mine !== view) return;
    mine.loaded = true;
    for (const { id, meeting, name } of present) meet(id, meeting, name);
    transcript.reset(utterances);
    speakers.show(transcript.utterances);
    microphones.rank(utterances.at(-1)?.ranking ?? []);
    choose(null);
    showEmptiness();
    stopFollowing = follow(mine.room, seq, onEvent, onConnection);
  } catch (error) {
    onConnection(false);
    if (error.status === 404 && mine.meeting) return go(mine.room);
    if (error.status) notify(error.message);
    setTimeout(() => mine === view && open(), REFRESH_MS);
  }
}

const viewed = () => view.meetings.find(({ id }) => id === view.meeting);

$("#room").onchange = ({ target }) => go(target.value);
$("#meeting").onchange = ({ target }) => go(view.room, target.value);
$("#start-meeting").onclick = action(async () => {
  const name = await ask("Name the meeting", "Start", "Meeting");
  if (name) await request(inRoom("meetings"), "POST", { name });
});
$("#end-meeting").onclick = action(() => request(inRoom(`meetings/${view.meetings.find(({ ended }) => !ended).id}/end`), "POST"));
$("#rename-meeting").onclick = action(async () => {
  const name = await ask("Rename the meeting", "Rename", viewed().name);
  if (name) await request(inRoom(`meetings/${view.meeting}`), "PATCH", { name });
});
$("#delete-meeting").onclick = action(async () => {
  const sure = await ask(`Delete ${viewed().name} and its transcript for good?`, "Delete");
  if (sure !== null) await request(inRoom(`meetings/${view.meeting}`), "DELETE");
});
$("#download div").onclick = action(async ({ target }) => {
  if (!target.matches("button")) return;
  $("#download").open = false;
  await download(view.room, view.meeting, target.value, $("#labelled").checked);
});
for (const button of document.querySelectorAll(".open-invite")) button.onclick = action(() => invite(view.room));
$("#open-upload").onclick = () => {
  // A room with live microphones takes no recordings.
  const room = anyOnline() ? "recordings" : view.room;
  upload(room, (meeting) => go(room, meeting));
};
$("#listen").onclick = ({ target }) => {
  stopListening = stopListening ? stopListening() : listen(view.room);
  target.ariaPressed = Boolean(stopListening);
};
$("#theme").onclick = () => {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("micpick-theme", (dataset.theme = dark ? "light" : "dark"));
  timeline.redraw();
};
$("#close-why").onclick = () => {
  choose(null);
  $("#scroller").focus();
};
$("#notice button").onclick = () => ($("#notice").hidden = true);

document.documentElement.dataset.theme = localStorage.getItem("micpick-theme") ?? "";
addEventListener("hashchange", open);
open();
