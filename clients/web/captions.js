// A room's live captions over the whole page, for a projector or over a video.

import { useToken } from "./api.js";
import { Feed } from "./caption-feed.js";
import { readOptions } from "./caption-options.js";
import { Rows } from "./caption-rows.js";
import { direction } from "./caption-words.js";
import { $, element, write } from "./dom.js";
import { talker, talkerColour, tint } from "./names.js";
import { checkRights, rights, signIn } from "./sign-in.js";
import { WakeLock } from "./wake-lock.js";

/** @import { Row } from "./caption-rows.js" */

const RETRY_MS = 3000; // soon after a restart, without hammering a service that is down
const ROLL_MS = 250; // as in the style sheet
const LETTERS_IN_A_NAME = 20; // that fit its column at full size

const options = readOptions(location);
const ruler = document.createElement("canvas").getContext("2d");
/** @type {Map<Row, HTMLElement>} */
const nodes = new Map();
let emPx = 1,
  timer = 0;

const now = () => performance.now() / 1000;
const rowNode = () =>
  element(
    "div",
    { className: "row" },
    element("span", { className: "name" }, element("b", { dir: "auto" })),
    element("p", { className: "words" }),
  );

/** Sets the ruler to the page's font, and returns a row's width in em. */
function measureRow() {
  const sample = $("#rows").appendChild(rowNode()),
    { fontWeight, fontSize, fontFamily } = getComputedStyle(sample);
  ruler.font = `${fontWeight} ${fontSize} ${fontFamily}`;
  emPx = Number.parseFloat(fontSize) || 1;
  const { width } = sample.lastElementChild.getBoundingClientRect();
  sample.remove();
  return width / emPx;
}

/** Real spaces, each made as wide as its gap, so that the browser still orders and joins the letters of any script. */
function showWords(node, /** @type {Row} */ { words, turn }, space) {
  const shown = JSON.stringify(words.map(({ text, x }) => [text, x]));
  if (node.dataset.shown === shown) return;
  node.dataset.shown = shown;
  node.dir = direction(turn.text);
  node.replaceChildren();
  words.forEach(({ text, x, width }, at) => {
    const next = words[at + 1];
    node.append(text);
    if (next?.joined) return;
    const gap = node.appendChild(element("span", {}, " "));
    if (next) gap.style.wordSpacing = `${next.x - x - width - space}em`;
  });
  node.normalize();
}

function showRows(/** @type {Rows} */ rows, /** @type {Feed} */ feed) {
  const { inView } = rows,
    [top] = nodes.keys(),
    rolls = [...nodes.keys()].some((row) => inView.includes(row));
  for (const [row, node] of nodes) {
    if (inView.includes(row)) continue;
    nodes.delete(row);
    if (row === top && rolls && node.nextSibling === nodes.get(inView[0]) && inView.length === rows.lines) {
      node.classList.add("leaving");
      setTimeout(() => node.remove(), ROLL_MS);
    } else node.remove();
  }
  let above = null,
    named = null;
  for (const row of inView) {
    if (!nodes.has(row)) nodes.set(row, rowNode());
    const node = nodes.get(row),
      said = row.words.length && (feed.partials.get(row.turn.id) ?? feed.lines.get(row.turn.id));
    if (!node.isConnected) $("#rows").insertBefore(node, above ? above.nextSibling : $(".row:not(.leaving)"));
    const name = said ? talker(said) : "";
    node.classList.toggle("blank", !said);
    write(node.querySelector("b"), name === named ? "" : name);
    node.style.setProperty("--shrink", `${Math.min(1, Math.sqrt(LETTERS_IN_A_NAME / (name.length || 1)))}`);
    if (said) tint(node, talkerColour(said));
    showWords(node.lastElementChild, row, rows.space);
    [above, named] = [node, name];
  }
}

function showState(connection, ...refusals) {
  write($("#connection"), connection);
  const problems = [...options.problems, ...refusals.filter(Boolean)];
  if ($("#problems").textContent !== problems.join(""))
    $("#problems").replaceChildren(...problems.map((text) => element("li", {}, text)));
}

/** Resolves to the room, once there is a token that may read it. */
async function enter() {
  for (;;) {
    try {
      const held = await (options.token ? rights() : signIn()),
        room = options.room ?? held.rooms?.[0] ?? "default";
      checkRights(held, room);
      return room;
    } catch (error) {
      showState(error.lasting ? "" : "Connecting", error.status && error.message);
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

function follow(room) {
  const feed = new Feed(room, options.holdS, () => show()),
    rows = new Rows(options.lines, measureRow(), options.holdS, (text) => ruler.measureText(text).width / emPx);
  let wasLive = false;
  const show = () => {
    const all = [...feed.lines.all, ...feed.partials.values()].sort((a, b) => a.start - b.start);
    rows.update(
      all.map(({ id, text }) => ({ id, text, open: feed.partials.has(id) })),
      now(),
    );
    if (feed.live && !wasLive) rows.skipToEnd();
    wasLive = feed.live;
    const dueS = rows.roll(now()) - now();
    clearTimeout(timer);
    if (Number.isFinite(dueS)) timer = setTimeout(show, 1000 * dueS);
    showRows(rows, feed);
    const idle = feed.anyMicrophone ? "" : `No microphone is on in the room “${room}”`;
    const { refusal } = feed.events;
    showState(feed.live ? idle : refusal ? "" : "Connecting", refusal?.message);
    $(".recording-on").hidden = !(feed.live && feed.recording);
    write($(".not-listening"), feed.live ? feed.whyNotListening : "");
    if (refusal?.status === 401 && !options.token) signIn().catch(() => {});
  };
  document.title = `${room} · Captions · micpick`;
  show();
  addEventListener("resize", () => {
    const width = measureRow();
    if (Math.abs(width - rows.width) > 0.05) rows.reflow(width, now());
    show();
  });
}

for (const [name, value] of Object.entries(options.style)) document.body.style.setProperty(`--${name}`, `${value}`);
$("#captions").style.colorScheme = options.scheme;
$("#captions").classList.toggle("unnamed", !options.names);
$("#status").hidden = !options.status;
showState("");
if (options.token) useToken(options.token);
addEventListener("hashchange", () => location.reload());
const awake = new WakeLock(() => {});
document.addEventListener("visibilitychange", () => document.hidden || awake.take());
awake.take();
enter().then(follow);
