"""Who writes the words. The gateway reads this, and loads no model.

The built-in recognizers write from a `Decoding`. All others are an `interface.Recognizer`.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from micpick_models.acoustic_models import NEURAL, AcousticModel
from micpick_models.recognizers import gmm, hmm, two_pass
from micpick_models.recognizers.noise import Prior
from micpick_models.timed_words import TimedWord

if TYPE_CHECKING:
    from micpick_models.acoustics import Acoustics
    from micpick_models.decoding import Decoding


class BuiltInRecognizer(NamedTuple):
    """Attributes:
    write: The words of a decoding. Further signals of the utterance may get a vote.
    partials: The recognizer for its partial results.
    """

    write: Callable[["Decoding", Sequence["Acoustics"], Prior], list[TimedWord]]
    model: AcousticModel = NEURAL
    partials: str = "hmm"


BUILT_IN = {
    "two-pass": BuiltInRecognizer(two_pass.write),
    "hmm": BuiltInRecognizer(hmm.write),
    "gmm": BuiltInRecognizer(gmm.write, gmm.GAUSSIAN, "gmm"),
}
