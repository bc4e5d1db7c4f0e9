"""pyannote's segmentation network: which of up to three voices is heard when."""

from functools import cache
from pathlib import Path

import numpy as np

from micpick_dsp.spectra import FRAME
from micpick_dsp.types import RATE, Flags, Signal
from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.networks.runtime import open_session

SAMPLES = 10 * RATE  # the length that the network was trained on
_STRIDE, _FIELD = 270, 991  # samples from one output to the next, and behind each
_RMS = 0.05  # -26 dBFS, an ordinary level of speech, so that a microphone's gain changes no result


class Segmentation:
    """Args:
    path: An ONNX file to use in place of the network in Moonshine's wheel.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._session = open_session(path or assets.segmentation_network())
        inputs, outputs = self._session.get_inputs(), self._session.get_outputs()
        if len(inputs) != 1 or len(inputs[0].shape) != 3 or outputs[0].shape[-1] != 3:
            raise ModelError(
                f"{path} is no segmentation network: it must take (batch, 1, {SAMPLES}) samples "
                "and give (batch, frames, 3) activities"
            )
        self._input = inputs[0].name

    def __call__(self, audio: Signal) -> Flags:
        """(SAMPLES,) at any level, to (3, frames) of 10 ms."""
        audio = audio - audio.mean()
        batch = (audio * np.float32(_RMS / max(float(audio.std()), 1e-8)))[None, None]
        activity = self._session.run(None, {self._input: batch})[0][0]
        outputs = (np.arange(FRAME // 2, SAMPLES, FRAME) - _FIELD // 2) / _STRIDE
        return np.asarray(activity[np.rint(outputs).astype(int).clip(0, len(activity) - 1)].T > 0.5)


load_segmentation = cache(Segmentation)
