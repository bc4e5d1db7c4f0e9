// How each microphone has done over a meeting or a span of time, and for each speaker.

import { json, roomPath } from "./api.js";
import { $, counted, element, stamp, write } from "./dom.js";
import { paint, speakerColour, tint } from "./names.js";

/** @import { View } from "./view.js" */

// The service reads many lines for it, so the more there are, the less often it is asked.
const SOONEST_MS = 2000,
  MS_A_LINE = 100,
  LATEST_MS = 60000;
const HOUR_MS = 3600 * 1000;

const percent = (share) => `${Math.round(share * 100)}%`;
const snr = (db) => db !== null && `SNR ${Math.round(db)} dB`;
const called = ({ label, channel }) => label ?? channel;

function row(name, share, facts) {
  const meter = element("div", { className: "meter", ariaHidden: "true" }, element("div"));
  meter.style.setProperty("--level", share);
  const said = element("p", {}, facts.filter(Boolean).join(" · "));
  return element("li", {}, element("b", { className: "name" }, name), meter, said);
}

function channelRow(each) {
  const { share, score, snr_db, online_s, faulty_s } = each;
  const facts = [
    `won ${percent(share)}`,
    score !== null && `score ${score.toFixed(2)}`,
    snr(snr_db),
    `online ${stamp(online_s)}`,
    faulty_s >= 1 && `faulty ${stamp(faulty_s)}`,
  ];
  return paint(row(called(each), share, facts), each.channel);
}

function speakerRow({ speaker, name, channels, snr_db }) {
  const winners = channels.filter(({ wins }) => wins).map((each) => `${called(each)} ${percent(each.share)}`);
  return tint(row(name ?? speaker, channels[0].share, [...winners, snr(snr_db)]), speakerColour(speaker));
}

export class Coverage {
  /** @type {View | null} */
  #view = null;
  #asked = 0;
  #dueAt = 0;

  constructor() {
    $("#coverage-span").onchange = () => this.load();
  }

  /** With no `view`, there is none. */
  open(view) {
    this.#view = view;
    $("#coverage").hidden = true;
    this.load();
  }

  loadIfDue() {
    if (performance.now() > this.#dueAt) this.load();
  }

  async load() {
    const view = this.#view,
      mine = ++this.#asked;
    if (!view) return;
    this.#dueAt = performance.now() + LATEST_MS;
    const since = new Date(Date.now() - $("#coverage-span").value * HOUR_MS).toISOString();
    const query = new URLSearchParams(view.meeting ? { meeting: view.meeting } : { since });
    const summary = await json(roomPath(view.room, `ranking/summary?${query}`)).catch(() => null);
    if (mine !== this.#asked) return;
    this.#dueAt = performance.now() + Math.min(SOONEST_MS + MS_A_LINE * (summary?.utterances ?? 0), LATEST_MS);
    $("#coverage").hidden = !summary?.channels.length;
    $("#coverage-span").hidden = Boolean(view.meeting);
    if (!summary) return;
    const { utterances, sampled, findings, channels, speakers } = summary;
    write($("#coverage-note"), `${sampled ? "Estimated from" : "From"} ${counted(utterances, "line")}.`);
    $("#findings").replaceChildren(...findings.map(({ message }) => element("li", { className: "problem" }, message)));
    $("#coverage-channels").replaceChildren(...channels.map(channelRow));
    $("#coverage-speakers").replaceChildren(...speakers.map(speakerRow));
  }
}
