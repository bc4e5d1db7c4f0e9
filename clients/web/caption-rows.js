// Roll-up captions in which a word stays where it was put. Rows come at the bottom and go at the top, and each
// belongs to one turn, so two who talk at once fill rows of their own. Lengths are in em, and times in seconds.

import { forerunners, pieces } from "./caption-words.js";

/** @import { Piece } from "./caption-words.js" */

// Words are set a little loosely, and short of the row's end, to leave room for the final text's capitals and commas.
const LOOSE = 0.16,
  RESERVE = 1;
// The least share of a space that is left between words, and the widest hole: more of either moves fewer words.
const TIGHTEST = 0.85,
  WIDEST_HOLE = 2;
const LETTERS_PER_S = 25; // at which rows go when more wait: faster than talk, and still readable
const GLANCE_S = 0.7; // for which a row stays after its last new word
const MOST_BEHIND_S = 12; // the time for all the rows that wait is shared out of this

/**
 * @typedef {{id: string, text: string, open: boolean}} Caption `open` while it is a partial result.
 * @typedef {Piece & {row: Row, x: number}} Word
 * @typedef {Caption & {rows: Row[], words: Word[]}} Turn
 * @typedef {{turn: Turn, words: Word[], shownAt: number, grownAt: number}} Row
 */

export class Rows {
  /** @type {Row[]} Those in view, then those that wait. */
  #rows = [];
  /** @type {Map<string, Turn>} */
  #turns = new Map();
  #rolledAt = 0;

  /** @param {(text: string) => number} measure */
  constructor(lines, width, holdS, measure) {
    this.lines = lines;
    this.width = width;
    this.holdS = holdS;
    this.measure = measure;
    this.space = measure(" ");
  }

  get inView() {
    return this.#rows.slice(0, this.lines);
  }

  /** @param {Caption[]} captions All that there are now. One that is no longer among them leaves its rows blank. */
  update(captions, now) {
    for (const [id, turn] of this.#turns) {
      if (captions.some((each) => each.id === id)) continue;
      // Its words' places are kept, in case it is brought back.
      for (const row of turn.rows) row.words = [];
      turn.text = "";
      if (!this.#has(turn)) this.#turns.delete(id);
    }
    for (const { id, text, open } of captions) {
      if (!this.#turns.has(id)) this.#turns.set(id, { id, text: "", open: true, rows: [], words: [] });
      const turn = this.#turns.get(id);
      if (text !== turn.text && (turn.open || this.#has(turn))) this.#write(turn, text, now);
      turn.open = open;
    }
    this.#rows = this.#rows.filter((row, at) => at < this.lines || row.words.length);
  }

  /** Lets go of the rows that have been read. Returns when to ask again. */
  roll(now) {
    for (;;) {
      const [top] = this.#rows,
        waiting = this.#rows.length - this.lines;
      if (!top) return Number.POSITIVE_INFINITY;
      const letters = top.words.reduce((sum, { text }) => sum + text.length + 1, 0);
      const readAt = Math.max(top.shownAt, this.#rolledAt) + Math.min(letters / LETTERS_PER_S, MOST_BEHIND_S / waiting);
      const due =
        waiting > 0
          ? Math.max(readAt, letters && top.grownAt + GLANCE_S)
          : Math.max(this.#rolledAt, ...this.#rows.map((row) => row.grownAt)) + this.holdS;
      if (due > now) return due;
      this.#rows.splice(0, waiting > 0 ? 1 : this.lines);
      this.#rolledAt = now;
    }
  }

  /** For text that is not new to the reader. */
  skipToEnd() {
    this.#rows = this.#rows.slice(-this.lines);
  }

  /** The same turns at another width. */
  reflow(width, now) {
    const shown = new Set(this.#rows.map((row) => row.turn)),
      grownAt = Math.max(...this.#rows.map((row) => row.grownAt));
    this.width = width;
    this.#rows = [];
    for (const turn of shown) {
      const { text, open } = turn;
      this.#write(Object.assign(turn, { rows: [], words: [], open: true }), text, now);
      turn.open = open;
    }
    for (const row of this.#rows) row.grownAt = grownAt;
    this.skipToEnd();
  }

  #has(/** @type {Turn} */ turn) {
    return this.#rows.some((row) => row.turn === turn);
  }

  #write(/** @type {Turn} */ turn, text, now) {
    const fresh = pieces(text, this.measure, this.width - RESERVE),
      olds = forerunners(turn.words, fresh);
    // New words must not go where they would be rolled away unread.
    const lasting = this.#rows.slice(-this.lines),
      present = [...this.#rows];
    for (const row of turn.rows) row.words = [];
    let row = turn.rows[0];
    turn.words = fresh.map((piece, at) => {
      const old = olds[at],
        added = turn.open && at >= olds.length;
      if (old && turn.rows.indexOf(old.row) > turn.rows.indexOf(row)) row = old.row;
      let x = row ? this.#place(piece, row, old) : 0;
      const full = x > 0 && x + piece.width > this.width - (old?.row === row ? 0 : RESERVE);
      const passed = present.includes(row) && !lasting.includes(row);
      const rolledAway = row && !this.#rows.includes(row);
      if (!row || (rolledAway ? added : full || (added && passed))) {
        row = turn.rows[turn.rows.indexOf(row) + 1] ?? this.#newRow(turn, now);
        x = 0;
      }
      const word = { ...piece, row, x };
      row.words.push(word);
      if (added) row.grownAt = now;
      return word;
    });
    turn.text = text;
  }

  /** Where a word begins: where its forerunner did, if that is free and leaves no great hole. */
  #place(/** @type {Piece} */ piece, /** @type {Row} */ row, /** @type {Word | undefined} */ old) {
    const last = row.words.at(-1);
    if (!last) return 0;
    const end = last.x + last.width,
      nearest = end + TIGHTEST * this.space;
    if (piece.joined) return end;
    const stays = old?.row === row && old.x > nearest - this.space && old.x < end + WIDEST_HOLE;
    return stays ? Math.max(old.x, nearest) : end + this.space + LOOSE;
  }

  /** A turn's next row is at the bottom while it goes on, and right after its others if it is revised. */
  #newRow(/** @type {Turn} */ turn, now) {
    let at = turn.open ? this.#rows.length : this.#rows.indexOf(turn.rows.at(-1)) + 1;
    while (turn.open && at && !this.#rows[at - 1].words.length) at--;
    const row = { turn, words: [], shownAt: now, grownAt: now },
      blank = this.#rows[at]?.words.length === 0 ? this.#rows[at] : null;
    if (blank) blank.turn.rows = blank.turn.rows.filter((each) => each !== blank);
    this.#rows.splice(at, blank ? 1 : 0, row);
    turn.rows.push(row);
    return row;
  }
}
