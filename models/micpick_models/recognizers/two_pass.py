"""The joint search's text, with the room's own words, timed by the HMM."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import to_samples
from micpick_models import confidence
from micpick_models.recognizers import hmm
from micpick_models.recognizers.noise import FEW_WORDS, UNKNOWN, Prior, is_noise, is_unfounded
from micpick_models.search.lexicon import spoken_words

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics
    from micpick_models.decoding import Decoding
    from micpick_models.timed_words import TimedWord

# An extra word of the first pass's best hypothesis replaces the decoder's; one of its rivals, if
# the guide prefers it. A word of the room's texts must be preferred by this margin.
_RIVALS, _OWN_MARGIN = 8, 1.0
_OWN_LOGP = -0.7  # stands in for the decoder's belief in a word that it did not propose
# Dropped words are put back if there are this many, this sure, and they each add this to the guide.
# With fewer, the stammers that the decoder leaves out come back as other words.
_CLAUSE, _CLEAR, _CLAUSE_LEAD = 3, 0.5, 3.0
_AFTER_WORDS_S = 0.1  # less cuts the last phone short, and more lets the next word in


@dataclass(frozen=True)
class _Written:
    text: str
    logp: float

    @property
    def key(self) -> str:
        return _key(self.text)


def write(
    decoding: "Decoding", others: Sequence["Acoustics"] = (), prior: Prior = UNKNOWN
) -> list["TimedWord"]:
    if decoding.first_pass.words.closed:
        return hmm.write(decoding, others)
    words = confidence.calibrated("two-pass", decoding.acoustics, scored(decoding, others))
    if not words or is_unfounded(decoding.first_pass, words, prior):
        return []
    few, logp = len(words) <= FEW_WORDS, decoding.reading.mean_logp
    return [] if few and is_noise(decoding.first_pass, words, logp, prior) else words


def scored(decoding: "Decoding", others: Sequence["Acoustics"] = ()) -> confidence.ScoredWords:
    if not decoding.first_pass.has_speech:
        return confidence.ScoredWords([], {})
    reading = decoding.read_with(others) if others else decoding.reading
    read = [*map(_Written, reading.words, reading.word_logps)]
    read = _with_dropped_words(decoding, read)
    if decoding.first_pass.words.own:
        read = _with_own_words(decoding, read)
    chances = np.exp([word.logp for word in read])
    return confidence.ScoredWords(
        decoding.first_pass.time_text([w.text for w in read]), {"decoder": chances}
    )


def _key(written: str) -> str:
    return " ".join(spoken_words(written))


def _with_dropped_words(decoding: "Decoding", read: list[_Written]) -> list[_Written]:
    """The decoder may stop early, or leap a clause, that the first pass has heard clearly."""
    first_pass, keys = decoding.first_pass, [word.key for word in read]
    spoken = [(n, part) for n, key in enumerate(keys) for part in key.split()]
    if len(first_pass.best.words) < len(spoken) + _CLAUSE - 1:
        return read
    heard, result = first_pass.timed_words, list(read)
    matcher = SequenceMatcher(None, [x for _, x in spoken], [_key(w.text) for w in heard], False)
    for _, start, stop, first, end in reversed(matcher.get_opcodes()):
        # The first of them are other hearings of what was written.
        missing = heard[first + stop - start : end]
        if len(missing) < _CLAUSE or fmean(word.confidence for word in missing) < _CLEAR:
            continue
        at, words = spoken[stop - 1][0] + 1 if stop else 0, [word.text for word in missing]
        gain = first_pass.guide.of_text(
            [*keys[:at], *words, *keys[at:]]
        ) - first_pass.guide.of_text(keys)
        if gain >= _CLAUSE_LEAD * len(words):
            result[at:at] = _read_again(decoding, missing, not at or read[at - 1].text[-1] in ".?!")
    return result


def _read_again(
    decoding: "Decoding", heard: Sequence["TimedWord"], opening: bool
) -> list[_Written]:
    """By themselves; or as the first pass has them, if the decoder drops them again."""
    start, stop = to_samples(heard[0].start_s), to_samples(heard[-1].end_s + _AFTER_WORDS_S)
    reading = decoding.on(decoding.acoustics.of(decoding.acoustics.audio[start:stop])).reading
    if len(spoken_words(" ".join(reading.words))) > len(heard) - _CLAUSE + 1:
        return [*map(_Written, reading.words, reading.word_logps)]
    return [
        _Written(text, _OWN_LOGP) for text in _in_place_of([w.text for w in heard], [], opening)
    ]


def _with_own_words(decoding: "Decoding", read: list[_Written]) -> list[_Written]:
    """The decoder cannot propose a name that it has never met; the first pass can."""
    words, best = decoding.first_pass.words, decoding.first_pass.best.words
    rivals = (rival.words for rival in decoding.first_pass.lattice.best(_RIVALS))
    heard = next((rival for rival in rivals if words.own.keys() & {*map(str.lower, rival)}), best)
    keys = [word.key for word in read]
    result: list[_Written] = []
    for kind, start, stop, first, end in SequenceMatcher(
        None, keys, [*map(_key, heard)], autojunk=False
    ).get_opcodes():
        theirs, ours = read[start:stop], heard[first:end]
        if kind == "equal":
            result += [
                replace(old, text=_in_place_of([new], [old], False)[0])
                if new in words.extra
                else old
                for old, new in zip(theirs, ours, strict=True)
            ]
        elif words.extra.keys() & ours & {*best} or (
            words.own.keys() & {*map(str.lower, ours)}
            and decoding.first_pass.guide.of_text([*keys[:start], *ours, *keys[stop:]])
            > decoding.first_pass.guide.of_text(keys)
            + _OWN_MARGIN * words.extra.keys().isdisjoint(ours)
        ):
            opening = not result or result[-1].text[-1] in ".?!"
            spelled = [words.own.get(word, word) for word in ours]
            result += [_Written(text, _OWN_LOGP) for text in _in_place_of(spelled, theirs, opening)]
        else:
            result += theirs
    return result


def _in_place_of(words: Sequence[str], replaced: Sequence[_Written], opening: bool) -> list[str]:
    """First-pass words, with the capital and the closing punctuation that their place asks for."""
    texts = [
        re.sub(r"^i(?=$|')", "I", word.replace(".", "") if word.islower() else word)
        for word in words
    ]
    if opening and texts[0].islower():
        texts[0] = texts[0].capitalize()
    if replaced and replaced[-1].text[-1] in ".,?!;:":
        texts[-1] += replaced[-1].text[-1]
    return texts
