// A caption's words: where its text may be broken, and which of its old words each new one stands for.

const SEGMENTERS = /** @type {const} */ (["word", "grapheme"]).map(
  (granularity) => new Intl.Segmenter(undefined, { granularity }),
);
const RIGHT_TO_LEFT = /[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

/** @typedef {{text: string, width: number, joined: boolean}} Piece `joined` if no space comes before it. */

/** By most of its letters: an Arabic sentence may well begin with a name in Latin ones. */
export function direction(text) {
  const letters = text.match(/\p{L}/gu) ?? [];
  return 2 * letters.filter((letter) => RIGHT_TO_LEFT.test(letter)).length > letters.length ? "rtl" : "ltr";
}

/** Scripts without spaces are broken between their words, and other long runs between letters. */
function broken(text, measure, widest, [segmenter, ...finer] = SEGMENTERS) {
  if (!segmenter || measure(text) <= widest) return [text];
  const parts = [];
  for (const { segment } of segmenter.segment(text)) {
    if (parts.length && /^[\p{Po}\p{Pe}\p{Pf}]$/u.test(segment) && finer.length) parts[parts.length - 1] += segment;
    else parts.push(segment);
  }
  return parts.flatMap((part) => broken(part, measure, widest, finer));
}

/** @returns {Piece[]} None of which is wider than `widest`. */
export function pieces(text, measure, widest) {
  return (text.match(/\S+/g) ?? []).flatMap((word) =>
    broken(word, measure, widest).map((part, at) => ({ text: part, width: measure(part), joined: at > 0 })),
  );
}

const plain = ({ text }) => text.toLowerCase().replace(/\p{P}/gu, "");

/**
 * For each fresh word, the old one that it repeats or replaces, if any: the alignment with the fewest edits.
 * @template {Piece} Old
 * @param {Old[]} old
 * @param {Piece[]} fresh
 * @returns {(Old | undefined)[]}
 */
export function forerunners(old, fresh) {
  const before = old.map(plain),
    after = fresh.map(plain);
  // The edits that turn the old words from i on into the fresh ones from j on.
  const edits = Array.from({ length: old.length + 1 }, () => new Uint16Array(fresh.length + 1));
  const paired = (i, j) => edits[i + 1][j + 1] + Number(before[i] !== after[j]);
  for (let i = old.length; i >= 0; i--) {
    for (let j = fresh.length; j >= 0; j--) {
      if (i === old.length || j === fresh.length) edits[i][j] = old.length - i + fresh.length - j;
      else edits[i][j] = Math.min(paired(i, j), edits[i + 1][j] + 1, edits[i][j + 1] + 1);
    }
  }
  const found = [];
  for (let i = 0, j = 0; i < old.length && j < fresh.length; ) {
    if (edits[i][j] === paired(i, j)) found[j++] = old[i++];
    else if (edits[i][j] === edits[i + 1][j] + 1) i++;
    else j++;
  }
  return found;
}
