"""Enhancement stages. Each takes an outcome, and gives it back if it has nothing to work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank
from micpick_dsp.enhance import beamform, spectral
from micpick_dsp.enhance.coherence import line_up, on_one_clock
from micpick_dsp.enhance.compensation import compensate
from micpick_dsp.enhance.dither import dither
from micpick_dsp.enhance.separation import separate
from micpick_dsp.enhance.wpe import dereverberate
from micpick_dsp.types import Samples, Scores, Signal
from micpick_models import conditions

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding

COMBINED_CHANNELS = 4
SEPARATION, ROOM_FILTER = "separation", "room-filter"
# Six channels have a fifth fewer errors than four. The cost grows with their square.
_SEPARATED_CHANNELS, _HURRIED_CHANNELS = 8, 4


@dataclass(frozen=True)
class Surroundings:
    """An utterance's channels as they were recorded, best first, and the talk around it.

    Attributes:
        audio: (channels, samples)
        decoded, talk, clocks_ppm: As in a job's spec.
        hurried: It is for a partial result, which must be quick more than good.
    """

    audio: Signal
    decoded: Samples
    talk: Sequence[Sequence[Samples]]
    clocks_ppm: Scores
    hurried: bool


@dataclass(frozen=True)
class Outcome:
    """Decodings cost nothing until they are used, so only a chain's last ones are decoded.

    Attributes:
        winner: The winning channel's place in the ranking.
        decoding: What will be transcribed.
        others: The next best channels.
        voters: Decodings that get a vote on the text.
        in_step: `others` are lined up with `decoding` to the sample.
    """

    winner: Rank
    decoding: "Decoding"
    others: Sequence["Decoding"]
    surroundings: Surroundings
    voters: Sequence["Decoding"] = ()
    applied: tuple[str, ...] = ()
    in_step: bool = False

    @property
    def audio(self) -> Signal:
        return np.stack([decoding.audio for decoding in (self.decoding, *self.others)])

    def of(self, audio: Signal) -> "Outcome":
        """With (channels, samples) in place of its decoding and the others."""
        first, *others = map(self.decoding.of, audio)
        return replace(self, decoding=first, others=others)

    def lined_up(self, least_clarity: float = 0) -> "Outcome":
        """Without the channels whose correlation with the winner stands out less than that."""
        if self.in_step or not self.others:
            return self
        audio, clarity = line_up(self.audio)
        others = [self.decoding.of(x) for x in audio[1:][clarity[1:] >= least_clarity]]
        return replace(self, others=others, in_step=True)

    def then(self, name: str) -> "Outcome":
        after = STAGES[name].apply(self)
        return self if after is self else replace(after, applied=(*self.applied, name))


@dataclass(frozen=True)
class Stage:
    """A `neural` one works within the networks' decoding, not on the audio."""

    apply: Callable[[Outcome], Outcome]
    channels: int = 1
    neural: bool = False


def _on_each(function: Callable[[Signal], Signal], outcome: Outcome) -> Outcome:
    return outcome.of(np.stack([function(audio) for audio in outcome.audio]))


def _beam(function: Callable[[Signal], Signal], outcome: Outcome) -> Outcome:
    if not outcome.others:
        return outcome
    return replace(outcome, decoding=outcome.decoding.of(function(outcome.lined_up().audio)))


def _wpe(outcome: Outcome) -> Outcome:
    lined = outcome.lined_up()
    return lined.of(dereverberate(lined.audio))


def _wpe_single(outcome: Outcome) -> Outcome:
    return outcome.of(dereverberate(outcome.decoding.audio[None]))


def _separation(outcome: Outcome) -> Outcome:
    around = outcome.surroundings
    audio = around.audio[: _HURRIED_CHANNELS if around.hurried else _SEPARATED_CHANNELS]
    if len(audio) < 2:
        return outcome
    audio = on_one_clock(audio, around.clocks_ppm[: len(audio)])
    own = separate(audio, around.talk or [[around.decoded]], around.decoded, quick=around.hurried)
    # The other channels still hold every talker, so later stages must not mix them back in.
    return replace(outcome, decoding=outcome.decoding.of(own), others=())


def _fusion(outcome: Outcome) -> Outcome:
    return replace(outcome, voters=outcome.others[:2]) if outcome.others else outcome


def _compensation(order: int, outcome: Outcome) -> Outcome:
    clean = conditions.clean_speech(outcome.decoding.networks.model_dir)
    return _on_each(lambda audio: compensate(audio, clean, order), outcome)


def _room_filter(outcome: Outcome) -> Outcome:
    decoding = outcome.decoding
    if (filtered := decoding.networks.room_filter) is None:
        return outcome
    return replace(outcome, decoding=decoding.of(filtered(decoding.audio)), others=())


def _matched_model(outcome: Outcome) -> Outcome:
    decoding = outcome.decoding
    name = conditions.condition_for(outcome.winner.measures["snr"], decoding.networks.model_dir)
    return replace(outcome, decoding=decoding.under(name))


STAGES = {
    SEPARATION: Stage(_separation, _SEPARATED_CHANNELS),
    "wpe": Stage(_wpe, COMBINED_CHANNELS),
    "delay-sum": Stage(partial(_beam, beamform.delay_and_sum), COMBINED_CHANNELS),
    "mvdr": Stage(partial(_beam, beamform.mvdr), COMBINED_CHANNELS),
    "fusion": Stage(_fusion, 3, neural=True),
    "wpe-single": Stage(_wpe_single),
    "subtraction": Stage(partial(_on_each, spectral.subtract_noise)),
    "mean-normalization": Stage(partial(_on_each, spectral.normalize_mean)),
    "notch": Stage(partial(_on_each, spectral.notch_hum)),
    "dither": Stage(partial(_on_each, dither)),
    "sla1": Stage(partial(_compensation, 1)),
    "vts": Stage(partial(_compensation, 1)),
    "sla2": Stage(partial(_compensation, 2)),
    "sla3": Stage(partial(_compensation, 3)),
    ROOM_FILTER: Stage(_room_filter),
    "multi-model": Stage(_matched_model, neural=True),
}
