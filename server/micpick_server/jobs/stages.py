"""Enhancement stages. Each takes signals, and gives them back if it has nothing to work on.

Those that `auto` does not use lowered no error rate reliably: the recognizer was trained on noisy
speech, and gains little from single-channel cleaning.
"""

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
    from micpick_models.networks.bundle import Networks

COMBINED_CHANNELS = 4  # more cost time, and each further one is ranked worse than the last
SEPARATION, ROOM_FILTER = "separation", "room-filter"
# Six channels have a fifth fewer errors than four. The cost grows with their square.
_SEPARATED_CHANNELS, _HURRIED_CHANNELS = 8, 4


@dataclass(frozen=True)
class Recorded:
    """An utterance's channels as they were recorded, best first, and the talk around it.

    Attributes:
        audio: (channels, samples)
        decoded, talk, clocks_ppm: As in a job's spec.
        hurried: It is for a partial result, which must be quick more than good.
        winner: The first channel's place in the ranking.
    """

    audio: Signal
    decoded: Samples
    talk: Sequence[Sequence[Samples]]
    clocks_ppm: Scores
    hurried: bool
    winner: Rank


@dataclass(frozen=True)
class Signals:
    """What the stages so far have made of an utterance. Each signal is (samples,).

    Attributes:
        own: What will be transcribed.
        others: The next best channels.
        voters: Those that get a vote on the text.
        condition: That of the network which is to score them, if not the usual one.
        in_step: `others` are lined up with `own` to the sample.
    """

    own: Signal
    others: Sequence[Signal]
    recorded: Recorded
    networks: "Networks"
    voters: Sequence[Signal] = ()
    condition: str | None = None
    applied: tuple[str, ...] = ()
    in_step: bool = False

    @property
    def audio(self) -> Signal:
        return np.stack([self.own, *self.others])

    def of(self, audio: Signal) -> "Signals":
        """With (channels, samples) in place of its own and the others."""
        own, *others = audio
        return replace(self, own=own, others=others)

    def lined_up(self, least_clarity: float = 0) -> "Signals":
        """Without the channels whose correlation with the winner stands out less than that."""
        if self.in_step or not self.others:
            return self
        audio, clarity = line_up(self.audio)
        return replace(self, others=[*audio[1:][clarity[1:] >= least_clarity]], in_step=True)

    def then(self, name: str) -> "Signals":
        after = STAGES[name].apply(self)
        return self if after is self else replace(after, applied=(*self.applied, name))


@dataclass(frozen=True)
class Stage:
    """A `neural` one works within the networks' decoding, not on the audio."""

    apply: Callable[[Signals], Signals]
    channels: int = 1
    neural: bool = False


def _on_each(function: Callable[[Signal], Signal], signals: Signals) -> Signals:
    return signals.of(np.stack([function(audio) for audio in signals.audio]))


def _beam(function: Callable[[Signal], Signal], signals: Signals) -> Signals:
    return replace(signals, own=function(signals.lined_up().audio)) if signals.others else signals


def _wpe(signals: Signals) -> Signals:
    lined = signals.lined_up()
    return lined.of(dereverberate(lined.audio))


def _wpe_single(signals: Signals) -> Signals:
    return signals.of(dereverberate(signals.own[None]))


def _separation(signals: Signals) -> Signals:
    around = signals.recorded
    audio = around.audio[: _HURRIED_CHANNELS if around.hurried else _SEPARATED_CHANNELS]
    if len(audio) < 2:
        return signals
    audio = on_one_clock(audio, around.clocks_ppm[: len(audio)])
    own = separate(audio, around.talk or [[around.decoded]], around.decoded, quick=around.hurried)
    # The other channels still hold every talker, so later stages must not mix them back in.
    return replace(signals, own=own, others=())


def _fusion(signals: Signals) -> Signals:
    return replace(signals, voters=signals.others[:2]) if signals.others else signals


def _compensation(order: int, signals: Signals) -> Signals:
    clean = conditions.clean_speech(signals.networks.model_dir)
    return _on_each(lambda audio: compensate(audio, clean, order), signals)


def _room_filter(signals: Signals) -> Signals:
    if (filtered := signals.networks.room_filter) is None:
        return signals
    return replace(signals, own=filtered(signals.own), others=())


def _matched_model(signals: Signals) -> Signals:
    snr_db = signals.recorded.winner.measures["snr"]
    return replace(signals, condition=conditions.condition_for(snr_db, signals.networks.model_dir))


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
