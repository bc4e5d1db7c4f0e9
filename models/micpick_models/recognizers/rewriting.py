"""A large model writes several turns at once, and each word goes back to its turn.

The turns are brought to one level and joined. Loops and sentences without phones are removed from
the text. In English the HMM then aligns it, which gives each word its turn; in other languages the
model's own times do. Turns whose speech got no words are written once more, without the others.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from micpick_dsp.types import RATE, Features, Scores, Signal, to_samples
from micpick_dsp.voicing import voiced_share
from micpick_models.recognizers.interface import ENGLISH, Recognizer
from micpick_models.recognizers.invention import timed_by, without_inventions
from micpick_models.recognizers.merging import merged
from micpick_models.recognizers.noise import FEW_WORDS, is_noise
from micpick_models.search.lexicon import BLANK, FRAME_S, STATES
from micpick_models.timed_words import TimedWord

if TYPE_CHECKING:
    from micpick_models.first_pass import FirstPass
    from micpick_models.search.vocabulary import Words

GAP_S = 0.3
"""Of silence between two turns. It lets a sentence end, and takes room from speech."""
_RMS = 0.05  # of every turn, or a quiet one is passed over. Peaks have 26 dB of headroom
# In the alignment, what a frame costs at most if it is left to no word, and if it is given to a
# phone that was not heard there. Without the first, words stretch over the talk that was left out.
_UNWRITTEN_LOGP, _UNHEARD_LOGP, _GAP_LOGP = -3.0, -8.0, -30.0
_GAP_COST = 0.3  # a frame within a word: a second of it outweighs any phone
# Phones further than this from any word: those for which a turn is given again, and those that
# make that worth a second window. A second of speech has ten.
_NEAR_S, _PASSED_OVER, _WORTH_A_WINDOW = 0.3, 8, 16
# A turn with no first text is not even heard with less of a voice than this. If it is short, and
# in a language in which the HMM cannot judge, it needs a clear voice and sure words.
_LEAST_VOICED, _CLEARLY_VOICED, _SURE, _FEW_PHONES = 0.15, 0.7, 0.4, 12


@dataclass(frozen=True, eq=False)
class Draft:
    """One turn.

    Attributes:
        words: Its first text, if it has one.
        goes_on: Its audio is the very sound that followed that of the draft before it.
    """

    first_pass: "FirstPass"
    words: Sequence[TimedWord] = ()
    goes_on: bool = False

    @property
    def audio(self) -> Signal:
        return self.first_pass.acoustics.audio

    @property
    def onsets(self) -> Features:
        return self.first_pass.acoustics.onsets

    @cached_property
    def voiced(self) -> float:
        return voiced_share(self.audio)

    def unwritten(self, words: Sequence[TimedWord]) -> float:
        """How many of its phones lie in none of these words."""
        times_s, far = np.arange(len(self.onsets)) * FRAME_S, np.ones(len(self.onsets), bool)
        for word in words:
            far &= (times_s < word.start_s - _NEAR_S) | (times_s > word.end_s + _NEAR_S)
        return float(self.onsets[far].sum())


def hints_for(words: "Words", names: Iterable[str] = (), heard: Iterable[str] = ()) -> list[str]:
    """People's names and the room's own words; first those that the first pass has `heard`."""
    near = {word.strip(".,?!;:").lower() for word in heard}
    own = dict.fromkeys([*names, *words.extra, *words.own.values()])
    return sorted(own, key=lambda word: word.lower() not in near)


def rewrite(
    recognizer: Recognizer, drafts: Sequence[Draft], language: str, hints: Sequence[str]
) -> list[list[TimedWord] | None]:
    """Each draft's words, timed within its own audio; None if the recognizer will not write it."""
    spoken = [
        draft
        for draft in drafts
        if draft.words or (draft.first_pass.has_speech and draft.voiced >= _LEAST_VOICED)
    ]
    found = _written(recognizer, spoken, language, hints)
    again = [draft for draft in spoken if draft.unwritten(found[draft]) >= _PASSED_OVER]
    if len(spoken) > 1 and sum(each.unwritten(found[each]) for each in again) >= _WORTH_A_WINDOW:
        # The same window would give the same text.
        half = len(again) // 2 * (len(again) == len(spoken))
        for part in (again[:half], again[half:]):
            for draft, words in _written(recognizer, part, language, hints).items():
                found[draft] = min(found[draft], words, key=draft.unwritten)
    return [
        merged(each.words, _unless_noise(each, found.get(each, []), language)) for each in drafts
    ]


def _unless_noise(draft: Draft, words: list[TimedWord], language: str) -> list[TimedWord]:
    """Where the first pass found no word, the large model's belief is not enough."""
    if draft.words or not words:
        return words
    if language == ENGLISH:
        logp = fmean(math.log(max(word.confidence, 1e-3)) for word in words)
        few = len(words) <= FEW_WORDS or draft.onsets.sum() < _FEW_PHONES
        return [] if few and is_noise(draft.first_pass, words, logp) else words
    sure = draft.voiced >= _CLEARLY_VOICED and fmean(word.confidence for word in words) >= _SURE
    return words if sure or draft.onsets.sum() >= _FEW_PHONES else []


def _written(
    recognizer: Recognizer, drafts: Sequence[Draft], language: str, hints: Sequence[str]
) -> dict[Draft, list[TimedWord]]:
    if not drafts:
        return {}
    audio, starts_s = _laid_out(drafts)
    words = recognizer.recognize(audio, language, hints)
    if len(drafts) > 1 and language != ENGLISH and any(math.isnan(w.start_s) for w in words):
        # With neither its times nor the HMM's, only a turn that is alone is sure of its words.
        return {each: _written(recognizer, [each], language, hints)[each] for each in drafts}
    whole = _as_one(drafts, audio, starts_s)
    words = without_inventions(timed_by(words, whole.acoustics.onsets), whole.acoustics.onsets)
    if language == ENGLISH and (timed := whole.time_text([w.text for w in words], _GAP_COST)):
        words = [replace(t, confidence=w.confidence) for t, w in zip(timed, words, strict=True)]
    found: dict[Draft, list[TimedWord]] = {draft: [] for draft in drafts}
    lengths_s, number = np.array([len(draft.audio) / RATE for draft in drafts]), 0
    for word in words:
        # Whisper lets a word begin where the last one ended, so its end says more.
        at_s = (word.start_s + 3 * word.end_s) / 4 - starts_s
        number = max(number, int(np.maximum(-at_s, at_s - lengths_s).argmin()))
        own = np.array([word.start_s, word.end_s]) - starts_s[number]
        start_s, end_s = own.clip(0, lengths_s[number] - FRAME_S).tolist()
        found[drafts[number]].append(replace(word, start_s=start_s, end_s=end_s))
    return {draft: without_inventions(own, draft.onsets) for draft, own in found.items()}


def _as_one(drafts: Sequence[Draft], audio: Signal, starts_s: Scores) -> "FirstPass":
    """A first pass for timing words, over each draft's own scores where it lies in `audio`."""
    logps = np.full((math.ceil(len(audio) / RATE / FRAME_S) + 1, STATES), _GAP_LOGP, np.float32)
    logps[:, BLANK] = 0
    for draft, start_s in zip(drafts, starts_s, strict=True):
        own, place = draft.first_pass.acoustics.log_posteriors, logps[round(start_s / FRAME_S) :]
        place[: len(own)] = np.maximum(own[: len(place)], _UNHEARD_LOGP)
    logps[:, BLANK] = np.maximum(logps[:, BLANK], _UNWRITTEN_LOGP)
    first = drafts[0].first_pass
    acoustics = first.acoustics.of(audio)
    acoustics.log_posteriors = logps
    return type(first)(acoustics, first.words)


def _laid_out(drafts: Sequence[Draft]) -> tuple[Signal, Scores]:
    """At one level, with where each starts."""
    parts: list[Signal] = []
    starts = []
    for draft in drafts:
        if parts and not draft.goes_on:
            parts.append(np.zeros(to_samples(GAP_S), np.float32))
        starts.append(sum(map(len, parts)))
        audio = draft.audio - draft.audio.mean()
        parts.append((audio * (_RMS / (audio.std() + 1e-9))).astype(np.float32))
    return np.concatenate(parts), np.array(starts) / RATE
