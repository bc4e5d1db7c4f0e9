// An utterance's text, with its doubtful words and a search's match marked.

import { element } from "./dom.js";

const DOUBTFUL = 0.5;

/** The nodes of the text. `query` is in lower case. */
export function marked({ text, words = [] }, query = "") {
  const doubts = [];
  let from = 0;
  for (const { word, confidence } of words) {
    const start = text.indexOf(word, from);
    if (start < 0) continue;
    from = start + word.length;
    if (confidence < DOUBTFUL) doubts.push({ start, end: from, confidence });
  }
  const between = (start, end) => {
    const nodes = [];
    for (const doubt of doubts.filter((each) => each.start < end && each.end > start)) {
      const first = Math.max(doubt.start, start), last = Math.min(doubt.end, end);
      const title = `Doubtful: ${Math.round(100 * doubt.confidence)}% likely to be right`;
      nodes.push(text.slice(start, first), element("u", { className: "doubtful", title }, text.slice(first, last)));
      start = last;
    }
    return [...nodes, text.slice(start, end)];
  };
  const at = query ? text.toLowerCase().indexOf(query) : -1, end = at + query.length;
  if (at < 0) return between(0, text.length);
  return [...between(0, at), element("mark", {}, ...between(at, end)), ...between(end, text.length)];
}
