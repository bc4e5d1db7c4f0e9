"""Whether a few words were said at all, or made out of a tick or a sneeze."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from micpick_dsp.voicing import voiced_share
from micpick_models.timed_words import TimedWord

if TYPE_CHECKING:
    from micpick_models.first_pass import FirstPass

FEW_WORDS = 3
# Noise, if it gives any words, gives a few that fit it little better than silence does, and that
# the decoder doubts. The lead is for each word: that for a clear voice, and what a sound without
# any needs on top. With more, quiet answers are lost.
_DECODER_WEIGHT, _LEAST_LEAD, _LEAD_WITHOUT_VOICE = 2.0, 0.5, 5.0


def is_noise(first_pass: "FirstPass", words: Sequence[TimedWord], decoder_logp: float) -> bool:
    """Not whether the English words are right: a doubtful "yeah" is still an answer.

    Args:
        decoder_logp: The mean for a token, of whichever decoder wrote them.
    """
    guide = first_pass.guide
    lead = guide.of_text(word.text for word in words) - guide.of_text([])
    needed = _LEAST_LEAD + _LEAD_WITHOUT_VOICE * (1 - voiced_share(first_pass.acoustics.audio))
    return lead + _DECODER_WEIGHT * decoder_logp < needed * len(words)
