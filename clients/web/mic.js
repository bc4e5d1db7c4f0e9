// Turns this browser into one of a room's microphones.

import { $, write } from "./dom.js";
import { closeMicrophone, openMicrophone, Session } from "./mic-session.js";
import { browserObstacle, linkObstacle, microphoneProblem, refusalInWords, STATES } from "./mic-words.js";
import { bearer } from "./socket.js";
import { WakeLock } from "./wake-lock.js";

const LOOK_EVERY_MS = 2000; // before joining. More shows a stale room, and less drains a phone
const PATIENCE_MS = 5000; // a request on a lost connection would hang

const invitation = new URLSearchParams(location.hash.slice(1));
const token = invitation.get("token");
let room = invitation.get("room"),
  session = null,
  lostS = 0;
/** Why nobody can join from this page, as what is wrong and what to do. */
let obstacle = null;
/** What the room says to those who have not joined: undefined until it is asked, and null if it cannot be reached. */
let before;
/** The latest request for the microphone, until it is answered. */
let asking = null;
const awake = new WakeLock(render);

function idleState() {
  if (obstacle) return "shut";
  if (asking) return "asking";
  if (before === null) return "unreachable";
  return before?.listening === false ? "off-and-not-listening" : "off";
}

function render() {
  const state = session?.state ?? idleState(),
    [title, advice] = state === "shut" ? ["Not recording", obstacle[0]] : STATES[state];
  const standing = session?.link.standing;
  write($("#state strong"), title);
  write($("#state span"), advice);
  if (document.title !== `${title} · micpick`) document.title = `${title} · micpick`;
  $("#state").className = `card ${state}`;
  $("#where").hidden = !room;
  write($("#room"), room ?? "");
  $("#named").hidden = !standing;
  write($("#device"), standing?.device ?? "");
  const renamed = standing && standing.device !== session.name;
  write(
    $("#renamed"),
    renamed ? `Another device is called “${session.name}”, so this one is “${standing.device}”.` : "",
  );
  $("#recording").hidden = !(standing
    ? standing.recording && standing.listening
    : before?.recording && before.listening);
  $("#join").hidden = Boolean(session || obstacle);
  $("#joined").hidden = !session || state === "leaving";
  $("#discard").hidden = state !== "leaving" || session.link.ready;
  $("#asleep").hidden = !(awake.refused && session && state !== "leaving");
  lostS = session?.link.lostS ?? lostS;
  write(
    $("#lost"),
    lostS ? `${Math.ceil(lostS)} s of what this device heard are lost, and leave a gap in the transcript.` : "",
  );
  $("#resume").hidden = state !== "interrupted";
  $("#mute").ariaPressed = Boolean(session?.muted);
}

/** Resolves to the status and the body; the status is 0 if the service did not answer. */
async function get(path) {
  try {
    const response = await fetch(path, { headers: bearer(token), signal: AbortSignal.timeout(PATIENCE_MS) });
    return { status: response.status, body: await response.json() };
  } catch {
    return { status: 0, body: null };
  }
}

/** For a guest who has not joined. One who has is told all over their own connection. */
async function lookAtRoom() {
  const access = await get("v1/access");
  if (access.status === 200) room ??= access.body.rooms?.[0] ?? "default";
  const state = access.status === 200 ? await get(`v1/rooms/${encodeURIComponent(room)}/state`) : access;
  before = state.status === 200 ? state.body : null;
  if (before) $("#name").maxLength = before.name_length;
  const found = linkObstacle(token, room, access, state);
  if (!session && (found || before) && found?.[1] !== obstacle?.[1]) showObstacle(found);
  render();
}

async function watchRoom() {
  if (!session) await lookAtRoom();
  setTimeout(watchRoom, LOOK_EVERY_MS);
}

function showObstacle(found) {
  obstacle = found;
  $("#problem").textContent = found?.[1] ?? "";
}

/** It tells the room that a device which comes back is this one, and no other guest's of the same name. */
function owner() {
  if (!localStorage.getItem("micpick-owner")) localStorage.setItem("micpick-owner", crypto.randomUUID());
  return localStorage.getItem("micpick-owner");
}

function remember(name) {
  $("#name").value = name;
  localStorage.setItem("micpick-name", name);
}

function resume() {
  if (!session) return;
  awake.take();
  session.resume();
}

async function join(name) {
  const mine = Symbol();
  asking = mine;
  $("#problem").textContent = "";
  render();
  let microphone;
  try {
    microphone = await openMicrophone();
    if (!room) await lookAtRoom();
    if (!room) throw new DOMException("", "NetworkError");
  } catch (error) {
    if (microphone) closeMicrophone(microphone);
    return asking === mine && stop(microphoneProblem(error));
  }
  if (asking !== mine || obstacle) return closeMicrophone(microphone);
  const own = new Session({ room, token, device: name, owner: owner() }, microphone, {
    onChange(message) {
      if (session !== own) return;
      if (message !== undefined) $("#problem").textContent = message;
      if (own.link.standing && message === "") remember(own.link.standing.device);
      render();
    },
    onRefused: (error) => stop(refusalInWords(error)),
    onEnded: () => leave("The microphone was unplugged, or taken by another program. Once it is back, join again."),
  });
  [asking, session, before] = [null, own, undefined];
  resume();
  render();
  $("#mute").focus();
}

/** Once all that the microphone has heard is stored. */
async function leave(problem = "") {
  const own = session;
  own.switchOff();
  $("#problem").textContent = problem;
  const finished = own.link.finish();
  render();
  await finished;
  if (session === own) stop(problem);
}

/** At once. */
function stop(problem = "") {
  session?.switchOff();
  session?.link.stop();
  lostS = session?.link.lostS ?? lostS;
  session = asking = null;
  awake.release();
  $("#problem").textContent = problem;
  render();
}

$("#join").onsubmit = (event) => {
  event.preventDefault();
  const name = $("#name").value.trim();
  if (!name) return stop("Type a name for this device, such as your own.");
  awake.take(); // now, since the tap will be too long ago once the microphone has been allowed
  join(name);
};
$("#mute").onclick = () => {
  session.muted = !session.muted;
  render();
};
$("#leave").onclick = () => leave();
$("#discard").onclick = () => stop();
addEventListener("click", resume);
addEventListener(
  "beforeunload",
  (event) => session && !session.link.ready && session.link.unsentS > 1 && event.preventDefault(),
);
addEventListener("pagehide", () => stop());
// The wake lock ends whenever the page is hidden.
document.onvisibilitychange = () => document.hidden || resume();
addEventListener("hashchange", () => location.reload());

const kind = matchMedia("(pointer: coarse)").matches ? "Phone" : "Laptop";
$("#name").value = localStorage.getItem("micpick-name") ?? `${kind} ${Math.floor(Math.random() * 900) + 100}`;
showObstacle(browserObstacle());
render();
if (!obstacle) watchRoom();

if ((await fetch("authority.crt").catch(() => null))?.ok) {
  // An iPad calls itself a Mac.
  const apple =
    /iPhone|iPad/.test(navigator.userAgent) || (/Mac/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);
  $(`#steps-${apple ? "apple" : /Android/.test(navigator.userAgent) ? "android" : "other"}`).hidden = false;
  $("#trust").hidden = false;
}
