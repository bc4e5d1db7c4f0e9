"""Whether words were said at all, or made out of a tick or a sneeze."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from micpick_dsp.spectra import band_energies, decibels
from micpick_dsp.types import Signal
from micpick_dsp.voicing import voiced_share
from micpick_models.timed_words import TimedWord

if TYPE_CHECKING:
    from micpick_models.first_pass import FirstPass

FEW_WORDS = 3  # noise seldom gives more. A higher limit would put real sentences in doubt
# Noise, if it gives any words, gives a few that fit it little better than silence does, and that
# the decoder doubts. The lead is for each word: that for a clear voice, and what a sound without
# any needs on top. With more, quiet answers are lost.
_DECODER_WEIGHT, _LEAST_LEAD, _LEAD_WITHOUT_VOICE = 2.0, 0.5, 5.0
# A murmur needs more too: this much for each dB by which it rises less than that above its pauses.
_LEAD_A_DB, _DISTINCT_DB = 0.15, 30
# A sound from someone's seat needs this much less, and may be faint: it was said under other talk.
# With more, their coughs become words.
_SEATED = 3.5
# Where the segmentation network hears no voice, text of any length needs this lead for each word.
# Clear speech has about 6, and what is made of breathing or music under 2.
_VOICELESS_LEAD = 3.0
# So does text beside another talker, up to this much where it has no pitch: separation makes words
# of a far microphone's noise. With more, someone who is hard to hear in overlap is lost.
_RIVAL_LEAD = 2.5


class Prior(NamedTuple):
    """What is known of a sound before it is decoded.

    Attributes:
        seated: It comes from where someone has been talking.
        overlapped: Someone else is talking.
        voiceless: The segmentation network hears no voice.
    """

    seated: bool = False
    overlapped: bool = False
    voiceless: bool = False


UNKNOWN = Prior()


def is_noise(
    first_pass: "FirstPass", words: Sequence[TimedWord], decoder_logp: float, prior: Prior = UNKNOWN
) -> bool:
    """Not whether the English words are right: a doubtful "yeah" is still an answer.

    Args:
        decoder_logp: The mean for a token, of whichever decoder wrote them.
    """
    audio, lead = first_pass.acoustics.audio, _lead(first_pass, words)
    needed = _LEAST_LEAD + _LEAD_WITHOUT_VOICE * (1 - voiced_share(audio))
    if prior.seated and not prior.voiceless:
        needed -= _SEATED
    else:
        needed += _LEAD_A_DB * max(_DISTINCT_DB - _range_db(audio), 0)
    return lead + _DECODER_WEIGHT * decoder_logp < needed * len(words)


def is_unfounded(first_pass: "FirstPass", words: Sequence[TimedWord], prior: Prior) -> bool:
    """Whether text of any length was made of a sound that there is reason to doubt."""
    if not (prior.voiceless or prior.overlapped):
        return False
    if (lead := _lead(first_pass, words) / len(words)) >= _VOICELESS_LEAD:
        return False
    # A room that rings takes the pitch out of its far seats' talk.
    unvoiced = 0 if prior.seated else 1 - voiced_share(first_pass.acoustics.audio)
    return prior.voiceless or (
        len(words) > FEW_WORDS and lead < _LEAST_LEAD + _RIVAL_LEAD * unvoiced
    )


def _lead(first_pass: "FirstPass", words: Sequence[TimedWord]) -> float:
    return first_pass.guide.of_text(word.text for word in words) - first_pass.guide.of_text([])


def _range_db(audio: Signal) -> float:
    quiet, loud = np.percentile(band_energies(audio).sum(axis=0), [10, 95])
    return decibels(float(loud / (quiet + 1e-30)))
