"""Our networks over frames, as exported to ONNX."""

from pathlib import Path

import numpy as np

from micpick_dsp.types import Features
from micpick_models.errors import ModelError
from micpick_models.networks.runtime import open_session


class Network:
    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise ModelError(f"{path} is missing; `micpick train` and `micpick adapt` write it")
        self._session = open_session(path)

    def __call__(self, encoded: Features) -> Features:
        """(frames, inputs) to (frames, outputs), such as log posteriors of the states."""
        # The network works on pairs of frames.
        even = np.pad(encoded, ((0, len(encoded) % 2), (0, 0)))
        scores: Features = self._session.run(None, {"encoded": even[None]})[0][0, : len(encoded)]
        return scores
