"""Moonshine's frozen encoder: a waveform in, a vector each 24 ms out."""

from pathlib import Path

import numpy as np

from micpick_dsp.types import Features, Signal
from micpick_models import assets
from micpick_models.networks.runtime import open_session

WIDTH = 288  # of the trained encoder's output
# -26 dBFS, an ordinary level of speech, so that a microphone's gain changes no result.
_RMS = 0.05
_SHORTEST = 2_000  # samples; the convolutions fail on much less


class Encoder:
    def __init__(self, folder: Path | None = None) -> None:
        self._session = open_session(assets.moonshine_file(assets.ENCODER, folder))

    def __call__(self, audio: Signal) -> Features:
        """Encode (samples,) at any level into (frames, WIDTH)."""
        audio = np.pad(audio, (0, max(0, _SHORTEST - len(audio))))
        audio = audio - audio.mean()
        batch = (audio * (_RMS / max(float(audio.std()), 1e-8))).astype(np.float32)[None]
        inputs = {"input_values": batch, "attention_mask": np.ones(batch.shape, np.int64)}
        encoded: Features = self._session.run(None, inputs)[0][0]
        return encoded
