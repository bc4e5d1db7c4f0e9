"""The inner loops of the search, compiled by numba."""

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.types import Features, Scores
from micpick_models.search.compiling import compiled, compiled_without_counting, inlined
from micpick_models.search.graph import CONTEXT_BITS, IMPOSSIBLE, Language, Mixture, Tree
from micpick_models.search.lexicon import BLANK, STATES

Table = NDArray[np.int64]
Found = tuple[Table, Scores, Table]
"""The last tokens, their scores, and the lattice's links."""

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
_LATTICE_BEAM = 8.0  # a rival that loses by more is forgotten. Wider gives longer N-best lists
_EVERY_PLACE = 1 << 62  # above any place, so that rivals are remembered in all


@compiled_without_counting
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


@compiled_without_counting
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


@compiled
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
    tokens, scores, slots, moves, move_scores, links = begin(start_context)
    alive = used = 1
    for time in range(len(frames)):
        count = _expand(
            frames[time], tree, language, known, weights,
            tokens[:alive], scores[:alive], moves, move_scores,
        )  # fmt: skip
        links = with_room(links, used + 2 * count)
        alive, used = merge(
            moves[:count], move_scores[:count], weights[2], most_tokens, _EVERY_PLACE,
            tokens, scores, slots, links, used,
        )  # fmt: skip
    return tokens[:alive], scores[:alive], links[:used]


@compiled
def begin(context: int) -> tuple[Table, Scores, Table, Table, Scores, Table]:
    """What `merge` works on, with one token between words and the link that all start from."""
    tokens, scores = np.zeros((_TOKENS, 4), np.int64), np.zeros(_TOKENS)
    moves, move_scores = np.empty((4 * _TOKENS, 4), np.int64), np.empty(4 * _TOKENS)
    tokens[0, PLACE], tokens[0, CONTEXT] = 1, context
    slots, links = np.full(_SLOTS, -1, np.int64), np.zeros((4096, 5), np.int64)
    return tokens, scores, slots, moves, move_scores, links


@compiled
def with_room(links: Table, needed: int) -> Table:
    if needed <= len(links):
        return links
    return np.concatenate((links, np.empty((needed, 5), np.int64)))


@compiled
def merge(
    moves: Table,
    move_scores: Scores,
    beam: float,
    most_tokens: int,
    rivals_below: int,
    tokens: Table,
    scores: Scores,
    slots: Table,
    links: Table,
    used: int,
) -> tuple[int, int]:
    """Make the next tokens of one frame's moves. Returns how many tokens and links there are.

    Args:
        rivals_below: Only in places below this does the lattice remember who lost a merge.
    """
    best, alive = int(np.argmax(move_scores)), 0
    floor = _floor(move_scores, move_scores[best], beam, most_tokens)
    for turn in range(len(moves)):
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


@compiled
def _floor(scores: Scores, best: float, beam: float, most: int) -> float:
    """The lowest score that is within the beam and keeps about `most` of the scores."""
    bins = np.zeros(64, np.int64)
    for score in scores:
        bins[min(63, int((best - score) / beam * 63))] += 1
    kept = 0
    for index in range(63):
        kept += bins[index]
        if kept >= most:
            return best - beam * (index + 1) / 63
    return best - beam
