"""Whether speech sounds like English."""

from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

from micpick_models.search.lexicon import BLANK

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding
    from micpick_models.timed_words import TimedWord

_LEAST_PHONES = 12  # about a second of speech. A word or two may fit any language
# Noise and reverberation blur the phones; another language leaves them clear.
_LEAST_PHONE_LOGP = -0.75
_SURE_CONFIDENCE = 0.6  # above it the words are English, and the decoder need not be asked
# The decoder's mean for a token is above -0.7 for English in a bad room, and mostly below -2 for
# French, Italian, Russian and Spanish.
_LEAST_LOGP = -1.1


def sounds_english(decoding: "Decoding", words: Sequence["TimedWord"]) -> bool | None:
    """None if there is too little speech to tell, or too unclear. `words` were written for it."""
    if decoding.acoustics.onsets.sum() < _LEAST_PHONES:
        return None
    if words and fmean(word.confidence for word in words) >= _SURE_CONFIDENCE:
        return True
    logps = decoding.acoustics.log_posteriors
    phones = logps.max(axis=1)[logps.argmax(axis=1) != BLANK]
    if not len(phones) or phones.mean() < _LEAST_PHONE_LOGP:
        return None
    return decoding.reading.mean_logp >= _LEAST_LOGP
