// An utterance's text, word by word.

import { element } from "./dom.js";

/** @import { Utterance, Word } from "./api.js" */

const DOUBTFUL = 0.5; // below it, a word is likelier wrong than right

/** @param {Word} word */
export const isDoubtful = (word) => word.confidence < DOUBTFUL;

/** @param {Utterance} utterance Its timed words, each with where it stands in the text. */
export function placed({ text, words }) {
  let from = 0;
  return words.flatMap((word) => {
    const at = text.indexOf(word.word, from);
    if (at < 0) return [];
    from = at + word.word.length;
    return [{ ...word, from: at, to: from }];
  });
}

/** @param {Utterance} utterance The nodes of its text. Each word has its `data-start`. */
export function wordNodes(utterance) {
  const nodes = [];
  let at = 0;
  for (const word of placed(utterance)) {
    const title = `Doubtful: ${Math.round(100 * word.confidence)}% likely to be right`;
    const node = element("span", isDoubtful(word) ? { className: "doubtful", title } : {}, word.word);
    node.dataset.start = `${word.start}`;
    nodes.push(utterance.text.slice(at, word.from), node);
    at = word.to;
  }
  return [...nodes, utterance.text.slice(at)];
}
