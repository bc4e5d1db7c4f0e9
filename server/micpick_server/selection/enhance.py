"""What `--enhance` means: named stages in turn, `none`, or `auto`, which chooses among them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from micpick_client.schemas import Rank
from micpick_dsp import sniffing
from micpick_dsp.spectra import band_energies
from micpick_models.measures.posteriors import entropy
from micpick_server.errors import InputError
from micpick_server.selection.stages import COMBINED_CHANNELS, STAGES, Outcome

if TYPE_CHECKING:
    from micpick_models.hearing import Hearing

_COHERENT = 7.0
_NOISY_DB = 12.0
_REVERBERANT_S = 0.3
# The candidate is usually the better, so it has to be clearly less sure to lose.
_BENEFIT_OF_DOUBT = 1.1


def parse_enhance(text: str) -> list[str]:
    """The stages of a chain such as `notch+wpe`; none for `none` and `auto`."""
    names = [] if text in ("none", "auto") else [name.strip() for name in text.split("+")]
    for name in names:
        if name not in STAGES:
            raise InputError(
                f"unknown enhancement {name!r}; choose from auto, none, {', '.join(STAGES)}"
            )
    return names


def channels_wanted(text: str) -> int:
    if text == "auto":
        return COMBINED_CHANNELS
    return max((STAGES[name].channels for name in parse_enhance(text)), default=1)


def enhance(text: str, winner: Rank, hearings: Sequence["Hearing"]) -> Outcome:
    """`hearings` are in the order of the ranking."""
    outcome = Outcome(winner, hearings[0], hearings[1 : channels_wanted(text)])
    if text == "auto":
        return _automatic(outcome)
    for name in parse_enhance(text):
        outcome = outcome.then(name)
    return outcome


def _automatic(plain: Outcome) -> Outcome:
    """The stages that the surroundings call for make a candidate, which must beat the winner."""
    candidate = _candidate(plain)
    if (
        candidate.applied
        and entropy(candidate.hearing) <= entropy(plain.hearing) * _BENEFIT_OF_DOUBT
    ):
        return candidate
    return plain


def _candidate(outcome: Outcome) -> Outcome:
    if outcome.winner.health == "hum":
        outcome = outcome.then("notch")
    echo_s = sniffing.reverberation_s(band_energies(outcome.hearing.audio))
    reverberant, noisy = (echo_s or 0) > _REVERBERANT_S, outcome.winner.measures["snr"] < _NOISY_DB
    outcome = outcome.lined_up(_COHERENT)
    if not outcome.others:
        return outcome.then("wpe-single") if reverberant and not noisy else outcome
    if noisy:
        return (outcome.then("wpe") if reverberant else outcome).then("mvdr")
    return outcome.then("wpe").then("delay-sum")
