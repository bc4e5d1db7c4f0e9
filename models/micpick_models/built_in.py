"""The built-in recognizer: frozen encoder, our network, HMM search and the attention decoder."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from micpick_dsp.types import Signal
from micpick_models.acoustics import Acoustics
from micpick_models.decoding import Decoding
from micpick_models.first_pass import FirstPass
from micpick_models.networks.bundle import Networks
from micpick_models.recognizers import BUILT_IN
from micpick_models.search.build import load_graph
from micpick_models.search.lexicon import Lexicon
from micpick_models.search.vocabulary import Vocabulary, Words

_OPEN, _ONE_WORD = Vocabulary(), Vocabulary(("yes",))


class BuiltIn:
    """Holds the models of one process. Its arguments are those of `Networks`."""

    def __init__(
        self,
        model_dir: Path | None = None,
        moonshine_dir: Path | None = None,
        voiceprint_model: Path | None = None,
    ) -> None:
        self.networks = Networks(model_dir, moonshine_dir, voiceprint_model)
        lexicon, graph = Lexicon(), load_graph(model_dir)
        self.words = lru_cache(maxsize=8)(lambda vocabulary: Words(vocabulary, lexicon, graph))

    def warm_up(self, name: str) -> Decoding:
        """A first pass on silence, which loads what would delay, or fail, that on speech."""
        model = BUILT_IN[name].model
        neural = self.decode(np.zeros(1, np.float32), _ONE_WORD if model.needs_grammar else _OPEN)
        silence = model.decoding(neural, b"")
        _ = silence.first_pass.alignment
        return silence

    def decode(
        self, audio: Signal, vocabulary: Vocabulary = _OPEN, said: Sequence[str] = ()
    ) -> Decoding:
        """One signal, (samples,), which follows the words `said`. Nothing is computed yet."""
        return Decoding(FirstPass(Acoustics(self.networks, audio), self.words(vocabulary), said))
