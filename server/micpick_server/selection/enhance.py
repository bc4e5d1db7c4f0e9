"""Enhancement stages behind the selector, and the `auto` that chooses among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from micpick_client.schemas import Rank
from micpick_dsp.enhance import beamform, spectral
from micpick_dsp.enhance.coherence import line_up
from micpick_dsp.enhance.compensation import compensate
from micpick_dsp.enhance.dither import dither
from micpick_dsp.enhance.wpe import dereverberate
from micpick_dsp.types import Signal
from micpick_models import conditions
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_models.hearing import Hearing

_CHANNELS = 3


@dataclass(frozen=True)
class Outcome:
    """Attributes:
    winner: The winning channel's place in the ranking.
    hearing: What will be transcribed.
    others: The next best channels.
    voters: Hearings that get a vote on the text.
    """

    winner: Rank
    hearing: "Hearing"
    others: Sequence["Hearing"]
    voters: Sequence["Hearing"] = ()
    applied: tuple[str, ...] = ()

    def lined_up(self) -> Signal:
        return line_up(np.stack([h.audio for h in (self.hearing, *self.others)]))[0]


def _on_one(function: Callable[[Signal], Signal], outcome: Outcome) -> Outcome:
    return replace(outcome, hearing=outcome.hearing.of(function(outcome.hearing.audio)))


def _beam(function: Callable[[Signal], Signal], outcome: Outcome) -> Outcome:
    if not outcome.others:
        return outcome
    return replace(outcome, hearing=outcome.hearing.of(function(outcome.lined_up())))


def _wpe(outcome: Outcome) -> Outcome:
    first, *others = map(outcome.hearing.of, dereverberate(outcome.lined_up()))
    return replace(outcome, hearing=first, others=others)


def _fusion(outcome: Outcome) -> Outcome:
    return replace(outcome, voters=outcome.others) if outcome.others else outcome


def _compensation(order: int, outcome: Outcome) -> Outcome:
    clean = conditions.clean_speech(outcome.hearing.recognizer.model_dir)
    return _on_one(lambda audio: compensate(audio, clean, order), outcome)


def _matched_model(outcome: Outcome) -> Outcome:
    hearing = outcome.hearing
    name = conditions.condition_for(outcome.winner.measures["snr"], hearing.recognizer.model_dir)
    return replace(outcome, hearing=hearing.under(name))


def _auto(outcome: Outcome) -> Outcome:
    return outcome


@dataclass(frozen=True)
class Stage:
    """`apply` gives back its argument if it has nothing to work on."""

    apply: Callable[[Outcome], Outcome]
    channels: int = 1


STAGES = {
    "none": Stage(lambda outcome: outcome),
    "auto": Stage(_auto, _CHANNELS),
    "wpe": Stage(_wpe, _CHANNELS),
    "delay-sum": Stage(partial(_beam, beamform.delay_and_sum), _CHANNELS),
    "mvdr": Stage(partial(_beam, beamform.mvdr), _CHANNELS),
    "fusion": Stage(_fusion, _CHANNELS),
    "subtraction": Stage(partial(_on_one, spectral.subtract_noise)),
    "mean-normalization": Stage(partial(_on_one, spectral.normalize_mean)),
    "notch": Stage(partial(_on_one, spectral.notch_hum)),
    "dither": Stage(partial(_on_one, dither)),
    "vts": Stage(partial(_compensation, 1)),
    "sla2": Stage(partial(_compensation, 2)),
    "sla3": Stage(partial(_compensation, 3)),
    "multi-model": Stage(_matched_model),
}


def parse_enhance(text: str) -> list[str]:
    """One stage, or several in turn, as in `notch+wpe`."""
    names = [name.strip() for name in text.split("+")]
    for name in names:
        if name not in STAGES:
            raise InputError(f"unknown enhancement {name!r}; choose from {', '.join(STAGES)}")
    return names


def channels_wanted(text: str) -> int:
    return max(STAGES[name].channels for name in parse_enhance(text))


def enhance(text: str, winner: Rank, hearings: Sequence["Hearing"]) -> Outcome:
    """Apply the stages to `hearings`, which are in the order of the ranking."""
    outcome = Outcome(winner, hearings[0], hearings[1:_CHANNELS])
    for name in parse_enhance(text):
        before, outcome = outcome, STAGES[name].apply(outcome)
        if outcome is not before and outcome.applied == before.applied:
            outcome = replace(outcome, applied=(*outcome.applied, name))
    return outcome
