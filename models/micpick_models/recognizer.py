"""The recognizer: frozen encoder, our network, HMM search and the attention decoder."""

from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np

from micpick_dsp.types import Signal
from micpick_models import assets
from micpick_models.acoustic import Network
from micpick_models.attention import AttentionDecoder
from micpick_models.encoder import Encoder
from micpick_models.hearing import Hearing
from micpick_models.lexicon import Lexicon
from micpick_models.search.build import load_graph
from micpick_models.search.vocabulary import Vocabulary, Words

_OPEN = Vocabulary()


class Recognizer:
    """Holds the models of one process.

    Args:
        model_dir: A folder with weights to use in place of the shipped ones.
        moonshine_dir: A folder with Moonshine tiny's files, if not its wheel.
    """

    def __init__(self, model_dir: Path | None = None, moonshine_dir: Path | None = None) -> None:
        self.model_dir, self._moonshine_dir = model_dir, moonshine_dir
        self.encoder = Encoder(moonshine_dir)
        self.acoustic = Network(assets.weights_file("acoustic.onnx", model_dir))
        self.adapter = cache(lambda name: Network(assets.weights_file(f"{name}.onnx", model_dir)))
        lexicon, graph = Lexicon(), load_graph()
        self.word_numbers = {word: number for number, word in enumerate(graph.words)}
        self._words = lru_cache(maxsize=8)(lambda vocabulary: Words(vocabulary, lexicon, graph))

    @cached_property
    def attention(self) -> AttentionDecoder:
        return AttentionDecoder(self._moonshine_dir)

    def warm_up(self) -> None:
        """Load now what would otherwise delay the first utterance."""
        _ = self.hear(np.zeros(1, np.float32)).first_pass, self.attention

    def hear(self, audio: Signal, vocabulary: Vocabulary = _OPEN) -> Hearing:
        """One channel of one utterance, (samples,). Nothing is computed until it is asked for."""
        return Hearing(self, self._words(vocabulary), audio)
