// The list of microphones, in the order of the latest ranking.

import { request, roomPath } from "./api.js";
import { isHeard, isOnline } from "./channels.js";
import { ask, checkedName } from "./dialogs.js";
import { $, element, showLevel, write } from "./dom.js";
import { healthInWords, moment, paint } from "./names.js";
import { reported } from "./notice.js";

function facts({ snr_db, share, environment }) {
  const { noise, reverberation_s, bandwidth_hz, lossy } = environment ?? {};
  return [
    snr_db !== null && `SNR ${Math.round(snr_db)} dB`,
    `won ${Math.round(share * 100)}%`,
    noise && `noise: ${noise}`,
    reverberation_s && `echo ${reverberation_s.toFixed(1)} s`,
    bandwidth_hz && `${(bandwidth_hz / 1000).toFixed(1)} kHz`,
    lossy && "compressed",
  ]
    .filter(Boolean)
    .map((fact) => fact.replaceAll(" ", "\u00a0"))
    .join(" · ");
}

function condition({ health, trouble, left, since }) {
  if (left) return since ? `left at ${moment(since)}` : "left";
  return `${trouble ?? healthInWords(health)}${since ? ` since ${moment(since)}` : ""}`;
}

export class Microphones {
  channels = [];
  #known = false;
  #rows = new Map();
  #ranking = [];

  /** `room()` gives the one that is shown; `onChange` is called once a channel has been changed. */
  constructor(room, onChange) {
    this.room = room;
    this.onChange = onChange;
  }

  rank(ranking) {
    this.#ranking = ranking.map(({ channel }) => channel);
    this.show(this.channels, this.#known);
  }

  showLevels(levelsDb) {
    for (const [name, levelDb] of Object.entries(levelsDb)) {
      if (this.#rows.has(name)) showLevel(this.#rows.get(name).meter, levelDb);
    }
  }

  /** Unless they are `known` to be so now, nothing is said of how they are. */
  show(channels, known) {
    [this.channels, this.#known] = [channels, known];
    for (const [name, row] of this.#rows) {
      if (channels.some((channel) => channel.name === name)) continue;
      row.item.remove();
      this.#rows.delete(name);
    }
    const place = ({ name }) => this.#ranking.indexOf(name) + 1;
    const ranked = channels.toSorted((a, b) => a.left - b.left || (place(a) || 1e6) - (place(b) || 1e6));
    const items = ranked.map((channel) => this.#update(channel, place(channel)));
    // Rows stay where they are while someone points at them or has the keyboard in them.
    const list = $("#microphones"),
      busy = list.matches(":hover, :has(:focus-visible)");
    if (items.some((item, at) => list.children[at] !== item)) {
      list.append(...items.filter((item) => !busy || !item.parentNode));
    }
    const count = channels.length ? `${channels.filter(isOnline).length} online` : "none yet";
    write($("#microphone-count"), known ? count : "not known");
  }

  #update(channel, place) {
    if (!this.#rows.has(channel.name)) this.#rows.set(channel.name, this.#build(channel.name));
    const row = this.#rows.get(channel.name),
      name = channel.label ?? channel.name;
    paint(row.item, channel.name);
    row.place.textContent = place || "";
    row.name.textContent = name;
    const known = this.#known,
      online = known && isOnline(channel);
    row.item.dataset.state = !known ? "unknown" : channel.left ? "left" : (channel.trouble ?? channel.health);
    row.onAir.hidden = !(known && channel.on_air && isHeard(channel));
    row.health.hidden = !known || (channel.health === "ok" && !channel.trouble);
    row.health.textContent = `${name}: ${condition(channel)}`;
    row.facts.textContent = facts(channel);
    row.advice.hidden = !known || !channel.advice.length;
    row.advice.textContent = channel.advice.join(" ");
    row.pin.ariaPressed = channel.pinned;
    row.mute.ariaPressed = channel.muted;
    row.forget.hidden = !known || channel.health !== "offline" || Boolean(channel.trouble);
    for (const button of [row.pin, row.mute, row.rename, row.forget])
      button.ariaLabel = `${button.textContent} ${name}`;
    showLevel(row.meter, online ? channel.level_db : -Infinity);
    return row.item;
  }

  #build(name) {
    const send = (method, body) =>
      request(roomPath(this.room(), `channels/${encodeURIComponent(name)}`), method, body).then(this.onChange);
    const toggle = (text, key) => {
      const button = element("button", {}, text);
      button.onclick = reported(() => send("PATCH", { [key]: button.ariaPressed !== "true" }));
      return button;
    };
    const relabel = (text) => send("PATCH", { label: text ? checkedName(text) : null });
    const rename = () => ask(`Rename ${row.name.textContent}`, "Rename", relabel, { value: row.name.textContent });
    const forget = () =>
      ask(`Forget ${row.name.textContent}, with its name and mute? Its lines stay.`, "Forget", () => send("DELETE"));
    const row = {
      place: element("span", { className: "place", title: "Place in the latest ranking" }),
      name: element("b", { className: "name" }),
      onAir: element("span", { className: "on-air" }, "On air"),
      pin: toggle("Pin", "pinned"),
      mute: toggle("Mute", "muted"),
      rename: element("button", { onclick: rename }, "Rename"),
      forget: element("button", { onclick: forget }, "Forget"),
      meter: element("div", { className: "meter", ariaHidden: "true" }, element("div")),
      health: element("p", { className: "health" }),
      facts: element("p"),
      advice: element("p", { className: "advice" }),
    };
    const controls = element("span", { className: "controls admin" }, row.pin, row.mute, row.rename, row.forget);
    const head = element("div", { className: "head" }, row.place, row.name, row.onAir, controls);
    row.item = element("li", {}, head, row.meter, row.health, row.facts, row.advice);
    row.item.dataset.channel = name;
    return row;
  }
}
