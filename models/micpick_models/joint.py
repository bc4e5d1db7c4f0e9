"""One search for the final text: the attention decoder proposes, and the HMM weighs each word.

Each text also gets the HMM's score for having said just its words so far, and the language model's.
A sentence that nobody said, or a loop, has no sound to fit and loses; a real repetition stays.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from micpick_dsp.types import Features
from micpick_models.networks.attention import END, START, AttentionDecoder, Texts
from micpick_models.search.guide import Beginning, Guide
from micpick_models.search.lexicon import FRAME_S, spoken_words

# The texts that go on, and how many nats they may lag. More recover from a wrong start more often,
# but each costs a row in every step of the decoder.
_MOST_TEXTS, _BEAM = 4, 4.0
# The same for a text's next tokens. With fewer the HMM cannot overrule the decoder; each more may
# cost an alignment of a word.
_PROPOSALS, _PROPOSAL_BEAM = 6, 7.0
_UNFINISHED_WORD_COST = 1.5  # what a word that may yet go on is expected to cost
_TOKENS_A_SECOND, _SPARE_TOKENS = 10, 10  # ends a loop. Quick English has 7 tokens a second
_NOT_WRITTEN = re.compile(r"\s|([,;:!?])(?=\1)")  # a second mark costs the HMM nothing


@dataclass(frozen=True)
class Reading:
    """Words as written, the decoder's log probability of each, and its mean over all tokens."""

    words: tuple[str, ...]
    word_logps: tuple[float, ...]
    mean_logp: float


@dataclass(frozen=True)
class _Text:
    """`settled` has the words up to the last space, and `rest` the bytes since."""

    tokens: tuple[int, ...]
    logps: tuple[float, ...]
    settled: Beginning
    rest: bytes
    score: float
    parent: int = 0


def read(decoder: AttentionDecoder, encodings: Sequence[Features], guide: Guide) -> Reading:
    """The best text of an utterance, from one or more (frames, WIDTH) encodings of it."""
    texts, live = Texts(decoder, encodings), [_Text((START,), (), guide.start, b"", 0)]
    best: _Text | None = None
    seen: dict[tuple[Beginning, bytes], float] = {}
    for _ in range(int(len(encodings[0]) * FRAME_S * _TOKENS_A_SECOND) + _SPARE_TOKENS):
        logps = texts.step([text.parent for text in live], [text.tokens[-1] for text in live])
        longer: list[_Text] = []
        for row, text in enumerate(live):
            ended = _ended(text, float(logps[row, END]), guide)
            best = ended if best is None or ended.score > best.score else best
            longer += _longer(text, row, logps[row], decoder.pieces, guide)
        assert best is not None
        if not (live := _kept(longer, best.score, seen)):
            break
    assert best is not None
    return _reading(best, decoder.pieces)


def _ended(text: _Text, logp: float, guide: Guide) -> _Text:
    whole = guide.after(text.settled, _spoken(text.rest))
    logps = (*text.logps, logp)
    return _Text(text.tokens, logps, whole, b"", sum(logps) + guide.as_whole(whole))


def _longer(
    text: _Text, row: int, logps: Features, pieces: list[bytes], guide: Guide
) -> Iterator[_Text]:
    logps[: END + 1] = -np.inf
    likely = np.flatnonzero(logps > logps.max() - _PROPOSAL_BEAM)
    for token in likely[np.argsort(-logps[likely])[:_PROPOSALS]].tolist():
        finished, _, rest = (text.rest + pieces[token]).rpartition(b" ")
        settled, words = guide.after(text.settled, _spoken(finished)), _spoken(rest)
        score = guide.after(settled, words).score
        if not rest:
            score -= _UNFINISHED_WORD_COST
        elif rest[-1:].isalnum() or rest.endswith(b"'"):
            score = max(score, guide.after(settled, words[:-1]).score - _UNFINISHED_WORD_COST)
        so_far = (*text.logps, float(logps[token]))
        yield _Text((*text.tokens, token), so_far, settled, rest, sum(so_far) + score, row)


def _kept(
    texts: list[_Text], to_beat: float, seen: dict[tuple[Beginning, bytes], float]
) -> list[_Text]:
    """The best, but only one of those that differ in nothing but case and earlier punctuation."""
    kept: list[_Text] = []
    for text in sorted(texts, key=lambda text: -text.score):
        floor = max(to_beat, kept[0].score - _BEAM) if kept else to_beat
        if text.score < floor or len(kept) == _MOST_TEXTS:
            break
        if text.score > seen.get(key := (text.settled, text.rest.lower()), -np.inf):
            seen[key] = text.score
            kept.append(text)
    return kept


@lru_cache(maxsize=4096)
def _spoken(written: bytes) -> tuple[str, ...]:
    return tuple(spoken_words(written.decode(errors="ignore")))


def _reading(text: _Text, pieces: list[bytes]) -> Reading:
    words: list[bytes] = []
    word_logps: list[float] = []
    for token, logp in zip(text.tokens[1:], text.logps, strict=False):
        piece = pieces[token]
        if not words or piece.startswith(b" "):
            words.append(b"")
            word_logps.append(0.0)
        words[-1] += piece
        # Doubt about a comma is no doubt about the word.
        word_logps[-1] += logp * bool(_spoken(piece))
    kept = [index for index, word in enumerate(words) if any(_spoken(word))]
    return Reading(
        tuple(_NOT_WRITTEN.sub("", words[index].decode(errors="ignore")) for index in kept),
        tuple(word_logps[index] for index in kept),
        float(np.mean(text.logps)),
    )
