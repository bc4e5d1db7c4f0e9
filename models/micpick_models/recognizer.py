"""The recognizer: frozen encoder, our network, HMM search and the attention decoder."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from micpick_dsp.types import Signal
from micpick_models.decoding import Decoding
from micpick_models.networks.bundle import Networks
from micpick_models.search.build import load_graph
from micpick_models.search.lexicon import Lexicon
from micpick_models.search.vocabulary import Vocabulary, Words

_OPEN = Vocabulary()


class Recognizer:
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

    def warm_up(self) -> None:
        """Load now what would otherwise delay the first utterance."""
        silence = self.decode(np.zeros(1, np.float32))
        _ = silence.first_pass, silence.reading

    def decode(self, audio: Signal, vocabulary: Vocabulary = _OPEN) -> Decoding:
        """One channel of one utterance, (samples,). Nothing is computed until it is asked for."""
        return Decoding(self.networks, self.words(vocabulary), audio)
