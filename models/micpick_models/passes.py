"""From decodings to final words: the first pass alone, or the second with the first as its veto."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from typing import TYPE_CHECKING

import numpy as np

from micpick_models.search.graph import LANGUAGE_WEIGHT, WORD_BONUS
from micpick_models.search.lexicon import States, plain_words

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding, TimedWord
    from micpick_models.networks.attention import Reading

# What the first pass makes of noise is a word or two, with little confidence.
_FEW_WORDS, _LEAST_CONFIDENCE = 3, 0.3
_GRAMMAR_CONFIDENCE = 0.1
# The first pass overrules the second where its own words score this much better, in nats. The
# more the second pass doubts its words, the less is needed.
_VETO_MARGIN, _DOUBT_WEIGHT = 20.0, 3.0
_SPELLED_OUT = {"mr": "mister", "mrs": "missus", "dr": "doctor", "ok": "okay"}


@dataclass(frozen=True)
class _Token:
    """A word as written, the ways to say it, and the attention decoder's belief in it."""

    text: str
    sounds: Sequence[States]
    logp: float | None = None


def first_pass(decoding: "Decoding", others: Sequence["Decoding"] = ()) -> list["TimedWord"]:
    """The HMM's words, or none if they look like noise or lie outside a grammar."""
    words = decoding.first_pass
    confidence = np.mean([word.confidence for word in words]) if words else 0
    if decoding.words.closed:
        return words if confidence >= _GRAMMAR_CONFIDENCE else []
    return words if len(words) > _FEW_WORDS or confidence >= _LEAST_CONFIDENCE else []


def two_pass(decoding: "Decoding", others: Sequence["Decoding"] = ()) -> list["TimedWord"]:
    """The attention decoder's words, checked and timed by the HMM.

    Args:
        others: Further decodings of the utterance, which get a vote in both.
    """
    if decoding.words.closed or not decoding.first_pass:
        return first_pass(decoding)
    reading = decoding.read_with(others) if others else decoding.reading
    agreed = {*map(_key, reading.words)} & {*map(_key, decoding.best.words)}
    if not first_pass(decoding) and 2 * len(agreed) <= len(reading.words):
        return []
    tokens = _checked([decoding, *others], reading)
    alignment = decoding.align_states([token.sounds for token in tokens])
    timed = decoding.time_words([token.text for token in tokens], alignment)
    return [
        word
        if token.logp is None
        else replace(word, confidence=math.sqrt(word.confidence * math.exp(token.logp)))
        for word, token in zip(timed, tokens, strict=False)
    ] or first_pass(decoding)


RECOGNIZERS: dict[str, Callable[["Decoding", Sequence["Decoding"]], list["TimedWord"]]] = {
    "two-pass": two_pass,
    "hmm": first_pass,
}


def _spoken(written: str) -> list[str]:
    return [_SPELLED_OUT.get(word, word) for word in (w.strip("'") for w in plain_words(written))]


def _key(written: str) -> str:
    return " ".join(_spoken(written))


def _checked(decodings: Sequence["Decoding"], reading: "Reading") -> list[_Token]:
    """Settle each stretch in which the two passes differ."""
    words, heard = decodings[0].words, list(decodings[0].best.words)
    read = [(w, p) for w, p in zip(reading.words, reading.word_logps, strict=True) if _key(w)]
    matcher = SequenceMatcher(None, [_key(w) for w, _ in read], list(map(_key, heard)), False)
    own_score: float | None = None
    tokens: list[_Token] = []
    for kind, read_from, read_to, heard_from, heard_to in matcher.get_opcodes():
        theirs, ours = read[read_from:read_to], heard[heard_from:heard_to]
        if kind == "equal":
            for (text, logp), word in zip(theirs, ours, strict=True):
                text = text if word not in words.extra else _in_place_of([word], [text], False)[0]
                tokens.append(_Token(text, words.pronounce(word), logp))
            continue
        spoken = [word for text, _ in theirs for word in _spoken(text)]
        if any(re.search(r"\d", word) for word in spoken):
            # Figures are not in the dictionary. They share the sounds that the first pass heard.
            states = [state for word in ours for state in words.pronounce(word)[0]]
            if len(states) >= 2 * len(theirs):
                shares = np.array_split(states, len(theirs))
                tokens += [
                    _Token(text, [tuple(share.tolist())], logp)
                    for (text, logp), share in zip(theirs, shares, strict=True)
                ]
                continue
        elif not words.extra.keys() & set(ours):
            own_score = _score(decodings, heard) if own_score is None else own_score
            loss = own_score - _score(decodings, [*heard[:heard_from], *spoken, *heard[heard_to:]])
            if loss < _VETO_MARGIN + _DOUBT_WEIGHT * sum(logp for _, logp in theirs):
                tokens += [_Token(text, words.pronounce(_key(text)), p) for text, p in theirs]
                continue
        opening = not tokens or tokens[-1].text[-1] in ".?!"
        texts = _in_place_of(ours, [text for text, _ in theirs], opening)
        tokens += [_Token(t, words.pronounce(w)) for t, w in zip(texts, ours, strict=True)]
    return tokens


def _score(decodings: Sequence["Decoding"], words: Sequence[str]) -> float:
    acoustic = np.mean([decoding.align(words).log_likelihood for decoding in decodings])
    language = LANGUAGE_WEIGHT * decodings[0].language_logp(words) + WORD_BONUS * len(words)
    return float(acoustic) + language


def _in_place_of(words: Sequence[str], replaced: Sequence[str], opening: bool) -> list[str]:
    """First-pass words, with the capital and the closing punctuation that their place asks for."""
    texts = [
        re.sub(r"^i(?=$|')", "I", word.replace(".", "") if word.islower() else word)
        for word in words
    ]
    if texts and opening:
        texts[0] = texts[0][0].upper() + texts[0][1:]
    if texts and replaced and replaced[-1][-1] in ".,?!;:":
        texts[-1] += replaced[-1][-1]
    return texts
