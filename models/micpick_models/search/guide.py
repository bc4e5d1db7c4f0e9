"""How well the HMM and the language model like some words as the beginning of an utterance."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from micpick_dsp.types import Features
from micpick_models.search import paths
from micpick_models.search.align import with_wildcards
from micpick_models.search.graph import IMPOSSIBLE
from micpick_models.search.lexicon import BLANK, spoken_words
from micpick_models.search.ngrams import END
from micpick_models.search.vocabulary import Words

# All in the attention decoder's nats.
_SOUND_WEIGHT, _LANGUAGE_WEIGHT, _WORD_BONUS = 0.25, 0.15, 1.3
# No frame counts for more than this against a phone: people swallow many.
_FLOOR = -10.0


@dataclass(frozen=True, eq=False)
class Beginning:
    """`fits` is (frames + 1,): the best score of having said just these words after each frame."""

    fits: Features
    context: int
    language_score: float
    score: float
    longer: dict[str, "Beginning"] = field(default_factory=dict)


class Guide:
    def __init__(self, frames: Features, words: Words) -> None:
        """For (frames, STATES) log likelihoods."""
        # With each frame's best at zero, what is not yet said costs nothing.
        relative = np.maximum(frames - frames.max(axis=1, keepdims=True), _FLOOR)
        self._frames, self._words = with_wildcards(relative) * np.float32(_SOUND_WEIGHT), words
        silence = np.cumsum(np.pad(self._frames[:, BLANK], (1, 0)))
        self.start = Beginning(silence, words.graph.start_context, 0, 0)

    def after(self, beginning: Beginning, words: Iterable[str]) -> Beginning:
        """With more `spoken_words`. The same words give the very same object."""
        for word in words:
            if word not in beginning.longer:
                beginning.longer[word] = self._extended(beginning, word)
            beginning = beginning.longer[word]
        return beginning

    def as_whole(self, beginning: Beginning) -> float:
        """The score if nothing more was said."""
        logp, _ = self._words.follow(beginning.context, END)
        return float(beginning.fits[-1]) + beginning.language_score + _LANGUAGE_WEIGHT * logp

    def of_text(self, written: Iterable[str]) -> float:
        """The score of a whole utterance."""
        return self.as_whole(self.after(self.start, spoken_words(" ".join(written))))

    def _extended(self, beginning: Beginning, word: str) -> Beginning:
        fits = np.full_like(beginning.fits, IMPOSSIBLE)
        for states in self._words.sounds(word):
            paths.extend(self._frames, beginning.fits, np.array(states, np.int32), fits)
        logp, context = self._words.follow(beginning.context, word)
        language_score = beginning.language_score + _LANGUAGE_WEIGHT * logp + _WORD_BONUS
        return Beginning(fits, context, language_score, float(fits.max()) + language_score)
