"""The inner loops of the search, compiled by numba."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.types import Features, Scores
from micpick_models.search.compiling import compiled_in_place, inlined
from micpick_models.search.graph import CONTEXT_BITS, IMPOSSIBLE, Language, Mixture, Tree
from micpick_models.search.lexicon import BLANK, STATES

Table = NDArray[np.int64]
Found = tuple[Table, Scores, Table]
"""The last tokens, their scores, and the lattice's links."""
Progress = tuple[int, int, int]
"""How many frames are done, tokens alive and links used."""

# Columns of a token. Its place is twice its tree node, plus one while it rests in the blank.
PLACE, CONTEXT, LINK, SLOT = range(4)
# Columns of a lattice link. One with no word records a merge: RIVAL lost to PREVIOUS by LOSS
# thousandths. HISTORY is a hash of the words so far.
WORD, PREVIOUS, RIVAL, LOSS, HISTORY = range(5)

# That of a common word, one in a thousand, in any context. With more, a room's extra words replace
# others that sound like them; with less, they are missed.
EXTRA_WORD_LOGP = -7.0
_ONE_CONTEXT = (1 << CONTEXT_BITS) - 1
_SLOTS = 1 << 15  # of the tokens' hash table: far more than pruning leaves, so probes are short
_TOKENS = _SLOTS // 2  # the table stays half empty, so a probe always ends
_MOVES = 4 * _TOKENS  # in one frame, before pruning
_FIRST_LINKS = 1 << 14  # doubled as needed, for which a frame is expanded twice
_BINS = 64  # of the histogram by which tokens are pruned. More keep closer to the number asked for
_LATTICE_BEAM = 8.0  # a rival that loses by more is forgotten. Wider gives longer N-best lists
_EVERY_PLACE = 1 << 62  # above any place, so that rivals are remembered in all


class Beam(NamedTuple):
    """What a search works on. Only the first rows of each table are ever touched."""

    tokens: Table
    scores: Scores
    slots: Table
    moves: Table
    move_scores: Scores
    links: Table
    bins: Table


@compiled_in_place
def follow(language: Mixture, context: int, word: int, known: int) -> tuple[float, int]:
    """The log probability of `word` in `context`, and the context after it."""
    if word >= known:
        return EXTRA_WORD_LOGP, 0
    logp, after = _follow_one(language.general, context & _ONE_CONTEXT, word)
    if language.shares[0] == 1:
        return logp, after
    chance = language.shares[0] * np.exp(logp)
    logp, part = _follow_one(language.conversation, context >> CONTEXT_BITS & _ONE_CONTEXT, word)
    chance += language.shares[1] * np.exp(logp)
    after |= part << CONTEXT_BITS
    if language.shares[2]:
        logp, part = _follow_one(language.own, context >> 2 * CONTEXT_BITS, word)
        chance += language.shares[2] * np.exp(logp)
        after |= part << 2 * CONTEXT_BITS
    return np.log(chance) if chance else IMPOSSIBLE, after


@inlined
def _follow_one(language: Language, context: int, word: int) -> tuple[float, int]:
    logp = 0.0
    while context >= 0:
        low, end = language.first_arc[context], language.first_arc[context + 1]
        high = end
        while low < high:
            middle = (low + high) >> 1
            if language.arc_word[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < end and language.arc_word[low] == word:
            return logp + language.arc_logp[low], int(language.arc_context[low])
        logp += language.back_logp[context]
        context = language.back_context[context]
    return IMPOSSIBLE, 0


@compiled_in_place
def _expand(
    frame: Features,
    tree: Tree,
    language: Mixture,
    known: int,
    weights: tuple[float, float, float],
    tokens: Table,
    scores: Scores,
    moves: Table,
    move_scores: Scores,
) -> int:
    """List the moves of one frame that stay in the beam: place, context, link, word or -1."""
    language_weight, word_bonus, beam = weights
    count, floor = 0, IMPOSSIBLE / 2
    for token in range(len(tokens)):
        place, context, link = tokens[token, PLACE], tokens[token, CONTEXT], tokens[token, LINK]
        node, resting = place >> 1, place & 1
        state, between = tree.state[node], node < STATES
        first, end = tree.child_span[node, 0], tree.child_span[node, 1]
        if between:
            first, end = 0, len(tree.roots)
        base = scores[token] - language_weight * tree.lookahead[node]
        # The two turns before the children are for resting in the blank and for staying.
        for turn in range(first - 2, end):
            words_first, words_end = -1, 0
            if turn == first - 2:
                target, score = (1 if between else place | 1), scores[token] + frame[BLANK]
            elif turn == first - 1:
                target, score = place, IMPOSSIBLE if resting else scores[token] + frame[state]
            else:
                child = tree.roots[turn] if between else turn
                entered = tree.state[child]
                if entered == state and not resting:
                    continue
                target, score = 2 * child, base + frame[entered]
                if tree.word_span[child, 0] < tree.word_span[child, 1]:
                    target = 2 * entered
                    words_first, words_end = tree.word_span[child, 0], tree.word_span[child, 1]
                    score += word_bonus
                else:
                    score += language_weight * tree.lookahead[child]
            if score < floor:
                continue
            for entry in range(words_first, words_end):
                word, after, total = -1, context, score
                if entry >= 0:
                    word = tree.word[entry]
                    logp, after = follow(language, context, word, known)
                    total += language_weight * logp
                if total >= floor and count < len(moves):
                    moves[count, 0], moves[count, 1] = target, after
                    moves[count, 2], moves[count, 3] = link, word
                    move_scores[count] = total
                    count += 1
                    floor = max(floor, total - beam)
    return count


def search(
    frames: Features,
    tree: Tree,
    language: Mixture,
    known: int,
    start_context: int,
    weights: tuple[float, float, float],
    most_tokens: int,
) -> Found:
    """Token passing through (frames, STATES) scores.

    `weights` are the language weight, the bonus a word, and the beam.
    """
    advance = partial(_advance, frames, tree, language, known, weights, most_tokens)
    return passed_through(len(frames), start_context, advance)


def passed_through(
    frames: int, context: int, advance: Callable[[Beam, Progress], Progress]
) -> Found:
    """From one token between words. `advance` goes on for as long as the beam `has_room`."""
    beam = Beam(
        tokens=np.empty((_TOKENS, 4), np.int64),
        scores=np.empty(_TOKENS),
        slots=np.full(_SLOTS, -1, np.int64),
        moves=np.empty((_MOVES, 4), np.int64),
        move_scores=np.empty(_MOVES),
        links=np.empty((_FIRST_LINKS, 5), np.int64),
        bins=np.empty(_BINS, np.int64),
    )
    beam.tokens[0], beam.scores[0], beam.links[0] = (1, context, 0, 0), 0, 0
    time, alive, used = advance(beam, (0, 1, 1))
    while time < frames:
        beam = beam._replace(links=np.concatenate([beam.links, np.empty_like(beam.links)]))
        time, alive, used = advance(beam, (time, alive, used))
    return beam.tokens[:alive].copy(), beam.scores[:alive].copy(), beam.links[:used].copy()


@compiled_in_place
def _advance(
    frames: Features,
    tree: Tree,
    language: Mixture,
    known: int,
    weights: tuple[float, float, float],
    most_tokens: int,
    beam: Beam,
    progress: Progress,
) -> Progress:
    time, alive, used = progress
    while time < len(frames):
        count = _expand(
            frames[time], tree, language, known, weights,
            beam.tokens[:alive], beam.scores[:alive], beam.moves, beam.move_scores,
        )  # fmt: skip
        if not has_room(beam, count, used):
            break
        alive, used = merge(beam, count, weights[2], most_tokens, _EVERY_PLACE, used)
        time += 1
    return time, alive, used


@inlined
def has_room(beam: Beam, count: int, used: int) -> bool:
    """For the links of a frame's `count` moves: each may end a word, and lose a merge."""
    return used + 2 * count <= len(beam.links)


@compiled_in_place
def merge(
    beam: Beam, count: int, width: float, most_tokens: int, rivals_below: int, used: int
) -> tuple[int, int]:
    """Make the next tokens of a frame's `count` moves. Returns the numbers of tokens and links.

    Args:
        rivals_below: Only in places below this does the lattice remember who lost a merge.
    """
    tokens, scores, slots, moves, move_scores, links, bins = beam
    best = alive = 0
    for move in range(count):
        best = move if move_scores[move] > move_scores[best] else best
    floor = _floor(move_scores[:count], move_scores[best], width, most_tokens, bins)
    for turn in range(count):
        # The best goes first, so that the next frame starts with a tight beam.
        move = best if turn == 0 else 0 if turn == best else turn
        score = move_scores[move]
        if score < floor or alive == _TOKENS:
            continue
        place, context = moves[move, 0], moves[move, 1]
        link, word = moves[move, 2], moves[move, 3]
        if word >= 0:
            links[used, WORD], links[used, PREVIOUS] = word, link
            links[used, HISTORY] = links[link, HISTORY] * 1_000_003 + word + 1
            link, used = used, used + 1
        slot = (place * 40_503 + context % 1_000_003 * 7_919) % _SLOTS
        while slots[slot] >= 0 and (
            tokens[slots[slot], PLACE] != place or tokens[slots[slot], CONTEXT] != context
        ):
            slot = (slot + 1) % _SLOTS
        token = slots[slot]
        if token < 0:
            token, slots[slot], alive = alive, alive, alive + 1
            tokens[token, PLACE], tokens[token, CONTEXT] = place, context
            tokens[token, SLOT] = slot
        else:
            rival, loss = tokens[token, LINK], abs(score - scores[token])
            if score <= scores[token]:
                link, rival, score = rival, link, scores[token]
            close = place < rivals_below and loss < _LATTICE_BEAM
            if close and links[link, HISTORY] != links[rival, HISTORY]:
                links[used, WORD], links[used, PREVIOUS], links[used, RIVAL] = -1, link, rival
                links[used, LOSS], links[used, HISTORY] = int(1000 * loss), links[link, HISTORY]
                link, used = used, used + 1
        tokens[token, LINK], scores[token] = link, score
    for token in range(alive):
        slots[tokens[token, SLOT]] = -1
    return alive, used


@compiled_in_place
def _floor(scores: Scores, best: float, width: float, most: int, bins: Table) -> float:
    """The lowest score that is within the beam and keeps about `most` of the scores."""
    last, kept = len(bins) - 1, 0
    for index in range(len(bins)):
        bins[index] = 0
    for score in scores:
        bins[min(last, int((best - score) / width * last))] += 1
    for index in range(last):
        kept += bins[index]
        if kept >= most:
            return best - width * (index + 1) / last
    return best - width
