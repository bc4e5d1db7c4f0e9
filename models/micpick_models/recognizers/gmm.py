"""Gaussian mixtures under a grammar. They are loaded only when one of these is called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from micpick_models.hearing import CALIBRATED, PER_SPEAKER, Hearing, Learner
from micpick_models.recognizers.interface import Options, Writer

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding, TimedWord


def _decoding(plain: "Decoding", hearing: Hearing) -> "Decoding":
    from micpick_models.gaussian.decoding import GaussianDecoding

    return GaussianDecoding(plain.networks, plain.words, plain.audio, hearing)


def _write(
    decoding: "Decoding", others: Sequence["Decoding"], options: Options
) -> list["TimedWord"]:
    return decoding.first_pass if decoding.has_speech else []


def _learner() -> Learner:
    from micpick_models.gaussian.fmllr import Speaker

    return Speaker()


WRITER = Writer(
    _write,
    decoding=_decoding,
    neural=False,
    needs_grammar=True,
    partials="gmm",
    methods=("sla1", "vts", "sla2", "sla3", *CALIBRATED, PER_SPEAKER),
    automatic=("remos-ff", "sla2"),
    learner=_learner,
    # Any of these would cost more than the recognizer does.
    defaults={"selector": "ev", "split_turns": False, "speakers": False},
)
