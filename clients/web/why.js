// Why a microphone won an utterance: each measure for each channel.

import { $, element } from "./dom.js";
import { healthInWords, label, paint } from "./names.js";

const MEANINGS = {
  ev: "Envelope variance: higher means less echo and noise",
  snr: "Speech over noise, in dB",
  entropy: "How unsure the recognizer is of the sounds: lower is better",
  confidence: "How sure the recognizer is of the words: higher is better",
  learned: "How much lower the word error rate is expected to be than the shortlist's mean",
};
const STAGES = { separation: "separation from the other talkers", "room-filter": "the room's own filter" };

/** What an operator had set, where that had a part in who won. */
function controlsInWords({ channel, ranking }) {
  const sentence = (rank) => {
    const name = label(rank.channel);
    if (rank.muted) return `${name} was muted, so it could not win.`;
    if (rank.pinned && rank.channel === channel) return `${name} was pinned, so it won whatever the measures said.`;
    if (rank.pinned) return `${name} was pinned, but did not hear this.`;
    return rank.weight ? `The score of ${name} was weighted by ${rank.weight}.` : "";
  };
  return ranking.map(sentence).filter(Boolean).join(" ");
}

export function explain(utterance) {
  $("#why").hidden = !utterance;
  if (!utterance) return $("#why-text").replaceChildren();
  const { ranking, applied } = utterance;
  const number = (value) => (value === undefined ? "–" : value.toFixed(Math.abs(value) < 10 ? 2 : 0));
  const row = (name, cell) =>
    element(
      "tr",
      {},
      element("th", { scope: "row", title: MEANINGS[name] ?? "" }, name),
      ...ranking.map((rank) => element("td", {}, cell(rank))),
    );
  const heading = ({ channel }) => paint(element("th", { scope: "col", className: "name" }, label(channel)), channel);
  const measures = [...new Set(ranking.flatMap((rank) => Object.keys(rank.measures)))];
  $("#why-title").textContent = `Why ${label(utterance.channel)} won`;
  $("#why-text").textContent = `“${utterance.text}”`;
  $("#why-controls").textContent = controlsInWords(utterance);
  $("#why-table").replaceChildren(
    element("thead", {}, element("tr", {}, element("th", { scope: "col" }, "Measure"), ...ranking.map(heading))),
    element(
      "tbody",
      {},
      row("score", (rank) => number(rank.score)),
      ...measures.map((name) => row(name, (rank) => number(rank.measures[name]))),
      row("health", (rank) => healthInWords(rank.health)),
    ),
  );
  const stages = applied.map((name) => STAGES[name] ?? name).join(" and ");
  $("#why-applied").textContent = stages ? `Enhanced by ${stages}.` : "Transcribed as it was heard.";
}
