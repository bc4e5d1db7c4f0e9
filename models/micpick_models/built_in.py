"""The recognizer: frozen encoder, our network, HMM search and the attention decoder."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from micpick_dsp.types import Signal
from micpick_models.decoding import Decoding
from micpick_models.hearing import Hearing
from micpick_models.networks.bundle import Networks
from micpick_models.recognizers import RECOGNIZERS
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
        writer = RECOGNIZERS[name]
        plain = self.decode(np.zeros(1, np.float32), _ONE_WORD if writer.needs_grammar else _OPEN)
        silence = writer.decoding(plain, Hearing(writer.automatic))
        _ = silence.alignment
        return silence

    def decode(self, audio: Signal, vocabulary: Vocabulary = _OPEN) -> Decoding:
        """One channel of one utterance, (samples,). Nothing is computed until it is asked for."""
        return Decoding(self.networks, self.words(vocabulary), audio)
