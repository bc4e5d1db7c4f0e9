// Where people talk at the same time. An utterance is padded with silence, so its words decide.

const LEAST_S = 0.25; // less is only the edges of two turns, and not talk at once
// No utterance is longer, so none that starts earlier than this can reach the next.
const LONGEST_S = 31;

export const spoken = ({ words, start, end }) => (words.length ? [words[0].start, words.at(-1).end] : [start, end]);

/** The earlier of `utterances`, which are in order of start, that the one at `index` talks over. */
export function talksOver(utterances, index) {
  const [start, end] = spoken(utterances[index]),
    found = [];
  for (let at = index - 1; at >= 0 && utterances[at].start > start - LONGEST_S; at--) {
    const [from, to] = spoken(utterances[at]);
    const shared = { other: utterances[at], start: Math.max(start, from), end: Math.min(end, to) };
    if (shared.end - shared.start >= LEAST_S) found.push(shared);
  }
  return found;
}
