"""Takes a voiceprint of each voice in a turn, from the signal that was transcribed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Utterance, Word
from micpick_dsp.spectra import FRAMES_PER_S
from micpick_dsp.types import Features, Flags
from micpick_server.jobs.specs import Voiceprints
from micpick_server.speakers.embeddings import Embedding, packed
from micpick_server.speakers.likeness import Groups, odds

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics

_AROUND_WORDS_S = 0.05  # word times are rough; more takes in pauses and another's voice
_FEWEST_FRAMES = 25  # less speech is repeated up to this, so that the network has enough to pool
# Frames on each side of a cut. Shorter parts differ by chance; longer ones miss a short answer.
_SHORTEST_PART = 80
# The logarithm of the odds on one person, below which a turn is cut. A needless cut does little
# harm, since both parts then go to the same speaker.
_TWO_VOICES = -1.0


def embeddings_of(
    utterance: Utterance, wanted: Voiceprints, acoustics: "Acoustics", zero_s: float
) -> list[Embedding]:
    """One for each voice in turn, and none for noise. Its signal begins at `zero_s`."""
    whole = Word(word="", start=utterance.start, end=utterance.end, confidence=0)
    words = utterance.words or [whole] * wanted.even_without_words
    return _Embedder(utterance.id, wanted, acoustics, zero_s).embeddings(words) if words else []


class _Embedder:
    def __init__(
        self, turn: str, wanted: Voiceprints, acoustics: "Acoustics", zero_s: float
    ) -> None:
        from micpick_models.networks.voiceprint import filterbank  # only workers load networks

        self._network, self._features = acoustics.networks.voiceprinter, filterbank(acoustics.audio)
        self._id, self._wanted = turn, wanted
        self._may_cut = wanted.cut_by_voice and self._network.takes_parts
        self._times = zero_s + np.arange(len(self._features)) / FRAMES_PER_S

    def embeddings(self, words: Sequence[Word]) -> list[Embedding]:
        within = np.zeros(len(self._times), bool)
        for word in words:
            start, end = word.start - _AROUND_WORDS_S, word.end + _AROUND_WORDS_S
            within |= (start <= self._times) & (self._times < end)
        if not (count := int(within.sum())):
            return []
        frames = np.resize(np.flatnonzero(within), max(count, _FEWEST_FRAMES))
        gaps = np.array([(a.end + b.start) / 2 for a, b in pairwise(words)])
        before: Flags = self._times[frames] < gaps[:, None]
        shorter = np.minimum(before.sum(axis=1), count - before.sum(axis=1))
        cuts = np.flatnonzero((shorter >= _SHORTEST_PART) & self._may_cut)
        parts = np.vstack([np.ones(len(frames), bool), before[cuts], ~before[cuts]])
        whole, *sides = (
            self._embedding(voiceprint, min(int(part.sum()), count), words)
            for voiceprint, part in zip(
                self._network.of_parts(self._features[frames], parts), parts, strict=True
            )
        )
        if not sides:
            return [whole]
        earlier, later = Groups.of(sides[: len(cuts)]), Groups.of(sides[len(cuts) :])
        scores = odds(*earlier.likeness(later)).diagonal()
        if scores.min() >= _TWO_VOICES:
            return [whole]
        at = cuts[scores.argmin()] + 1
        return self.embeddings(words[:at]) + self.embeddings(words[at:])

    def _embedding(self, voiceprint: Features, frames: int, words: Sequence[Word]) -> Embedding:
        return Embedding(
            network=self._network.name,
            seconds=frames / FRAMES_PER_S,
            voiceprint=packed(voiceprint),
            place=packed(self._wanted.place),
            spoken=(words[0].start, words[-1].end),
            turn=self._id,
            seat=self._wanted.seat,
            mono=self._wanted.mono,
            hearers=self._wanted.hearers,
        )
