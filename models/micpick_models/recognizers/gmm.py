"""Gaussian mixtures under a grammar. They are loaded only when one of these is called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from micpick_models.acoustic_models import AcousticModel, Adaptation
from micpick_models.recognizers.noise import UNKNOWN, Prior
from micpick_models.timed_words import TimedWord

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics
    from micpick_models.decoding import Decoding


def write(
    decoding: "Decoding", others: Sequence["Acoustics"] = (), prior: Prior = UNKNOWN
) -> list[TimedWord]:
    return decoding.first_pass.timed_words if decoding.first_pass.has_speech else []


def _decoding(neural: "Decoding", state: bytes) -> "Decoding":
    from micpick_models.gaussian.adaptation import State
    from micpick_models.gaussian.decoding import GaussianDecoding

    return GaussianDecoding.in_place_of(neural, State.unpack(state))


def _adaptation(methods: Sequence[str]) -> Adaptation:
    from micpick_models.gaussian.adaptation import GaussianAdaptation

    return GaussianAdaptation(methods)


GAUSSIAN = AcousticModel(
    methods=dict.fromkeys(("sla1", "vts", "sla2", "sla3"))
    | {"remos": "places", "remos-ff": "places", "fmllr": "speakers"},
    automatic=("remos-ff", "sla2"),
    adaptation=_adaptation,
    decoding=_decoding,
    needs_grammar=True,
    # Any of these would cost more than the recognizer does.
    defaults={"selector": "ev", "split_turns": False, "speakers": False},
)
