"""What `--enhance` means: named stages in turn, `none`, or `auto`, which chooses among them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from micpick_client.schemas import Rank
from micpick_dsp import sniffing
from micpick_dsp.enhance.coherence import COHERENT
from micpick_dsp.spectra import band_energies
from micpick_models.measures.posteriors import entropy
from micpick_models.recognizers import RECOGNIZERS
from micpick_server.choices import chosen
from micpick_server.errors import InputError
from micpick_server.jobs.stages import (
    COMBINED_CHANNELS,
    ROOM_FILTER,
    SEPARATION,
    STAGES,
    Outcome,
    Surroundings,
)

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding

_NOISY_DB, _CLEAN_DB = 12.0, 28.0
_REVERBERANT_S = 0.35
_CLEARLY_SURER = 0.85  # of the entropy
_OWNERS = {method: name for name, writer in RECOGNIZERS.items() for method in writer.methods}


class Glimpse(NamedTuple):
    """The winner's decoding of only some frames of the utterance."""

    decoding: "Decoding"
    frames: slice


def parse_enhance(text: str) -> list[str]:
    """The stages of a chain such as `notch+wpe`; none for `none` and `auto`."""
    names = [] if text in ("none", "auto") else [name.strip() for name in text.split("+")]
    for name in names:
        if name not in STAGES and name not in _OWNERS:
            chosen("enhancement", name, ["auto", "none", *(STAGES | _OWNERS)])
            raise InputError(f"the enhancement {name!r} cannot be combined with others")
    if SEPARATION in names[1:]:
        raise InputError(
            f"in {text!r}, {SEPARATION} must come first: it needs the audio as recorded"
        )
    return names


def shared_out(text: str, recognizer: str) -> tuple[str, tuple[str, ...]]:
    """What is done to the audio, and the methods that the recognizer applies itself."""
    writer, names = RECOGNIZERS[recognizer], parse_enhance(text)
    if not names:
        return ("none", writer.automatic) if writer.automatic and text == "auto" else (text, ())
    stages = [name for name in names if name not in writer.methods]
    for name in stages:
        if name not in STAGES:
            raise InputError(f"the enhancement {name!r} needs `--recognizer {_OWNERS[name]}`")
        if STAGES[name].neural and not writer.neural:
            raise InputError(f"{name!r} works within the neural networks, which {recognizer} lacks")
    return "+".join(stages) or "none", tuple(name for name in names if name in writer.methods)


def separates(text: str) -> bool:
    return text == "auto" or SEPARATION in parse_enhance(text)


def without_separation(text: str) -> str:
    """A chain without that stage. `auto` leaves it out by itself when told of no other talk."""
    return text.replace(" ", "").removeprefix(SEPARATION).removeprefix("+") or "none"


def channels_wanted(text: str, overlapped: bool = False) -> int:
    if text == "auto":
        return STAGES[SEPARATION].channels if overlapped else COMBINED_CHANNELS
    return max((STAGES[name].channels for name in parse_enhance(text)), default=1)


def enhance(
    text: str,
    winner: Rank,
    decodings: Sequence["Decoding"],
    surroundings: Surroundings,
    glimpse: Glimpse | None = None,
) -> Outcome:
    """`decodings` are in the order of the ranking."""
    outcome = Outcome(
        winner,
        decodings[0],
        decodings[1 : min(channels_wanted(text), COMBINED_CHANNELS)],
        surroundings,
    )
    if text == "auto":
        best = _automatic(outcome, glimpse)
        return _surer(best, [best.then(ROOM_FILTER)])
    for name in parse_enhance(text):
        outcome = outcome.then(name)
    return outcome


def _automatic(plain: Outcome, glimpse: Glimpse | None) -> Outcome:
    # The network is just as sure of the other talker's words, so here it has no say.
    if plain.surroundings.talk and (separated := plain.then(SEPARATION)) is not plain:
        return separated
    return _surer(plain, _candidates(plain), glimpse)


def _surer(
    plain: Outcome, candidates: Iterable[Outcome], glimpse: Glimpse | None = None
) -> Outcome:
    """The first candidate of which the network is surer than of `plain`, or else that.

    Where a glimpse of `plain` leaves no doubt, the rest of it is never decoded.
    """
    for candidate in (each for each in candidates if each is not plain):
        clearly = glimpse is not None and (
            entropy(candidate.decoding, glimpse.frames) < _CLEARLY_SURER * entropy(glimpse.decoding)
        )
        if clearly or entropy(candidate.decoding) < entropy(plain.decoding):
            return candidate
    return plain


def _candidates(outcome: Outcome) -> Iterator[Outcome]:
    """At most two, by what the winner's surroundings call for; none if they are clean."""
    echo_s = sniffing.reverberation_s(band_energies(outcome.decoding.audio))
    snr_db = outcome.winner.measures["snr"]
    # Noise can hide the decays that would show reverberation.
    reverberant = snr_db < _CLEAN_DB if echo_s is None else echo_s > _REVERBERANT_S
    if outcome.winner.health == "hum":
        yield outcome.then("notch")
        return
    if not reverberant and snr_db >= _CLEAN_DB:
        return
    outcome = outcome.lined_up(COHERENT)
    if not outcome.others:
        if reverberant and snr_db >= _NOISY_DB:
            yield outcome.then("wpe-single")
        return
    if reverberant:
        yield outcome.then("wpe").then("mvdr" if snr_db < _NOISY_DB else "delay-sum")
    yield outcome.then("mvdr")
