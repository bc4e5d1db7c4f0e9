"""WeSpeaker's network: speech to a vector that points the same way for the same voice."""

import hashlib
import logging
from pathlib import Path

import kaldi_native_fbank
import numpy as np

from micpick_dsp.types import RATE, Features, Flags, Signal
from micpick_models import assets
from micpick_models.cache import built_once, run_apart
from micpick_models.errors import ModelError
from micpick_models.networks.runtime import open_session

log = logging.getLogger(__name__)

BANDS = 80  # of Kaldi's filter bank, as WeSpeaker was trained with
PARTS = "parts"
"""Names the first dimension of a network that takes many rows of weights for one speech."""
_RMS = 1600  # on the 16-bit scale
_FILE = "network"
_OWN = "wespeaker"


def filterbank(audio: Signal) -> Features:
    """(samples,) at any level, to Kaldi's (frames, BANDS) log energies, one each 10 ms."""
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type = 0, "hamming"
    options.frame_opts.snip_edges, options.mel_opts.num_bins = False, BANDS
    bank = kaldi_native_fbank.OnlineFbank(options)
    # A gate's digital silence would lie far below anything that the network has met.
    floor = np.random.default_rng(0).standard_normal(len(audio), np.float32)
    bank.accept_waveform(RATE, audio * np.float32(_RMS / max(float(audio.std()), 1e-8)) + floor)
    bank.input_finished()
    return np.array([*map(bank.get_frame, range(bank.num_frames_ready))], np.float32)


def inputs(features: Features) -> dict[str, Features]:
    return {
        "fbank": (features - features.mean(axis=0))[None],
        "weights": np.ones((1, len(features)), np.float32),
    }


def ensure_built() -> Path:
    """The network of Moonshine's wheel in whole numbers, made at its first use."""
    return built_once("voiceprint-1", _build) / _FILE


def _build(folder: Path) -> None:
    original = assets.voiceprint_network()
    try:
        run_apart("micpick_models.networks.quantize", folder / _FILE, original)
    except ModelError as error:
        log.warning("voiceprints will take six times as long; %s", error)
        (folder / _FILE).write_bytes(original)


class Voiceprinter:
    """Args:
        path: An ONNX file to use in place of the network in Moonshine's wheel.

    Attributes:
        name: The voiceprints of one network say nothing about those of another.
        takes_parts: One run can give voiceprints of many parts of the same speech.
    """

    def __init__(self, path: Path | None = None) -> None:
        source = path or ensure_built()
        try:
            network = source.read_bytes()
        except OSError as error:
            raise ModelError(f"cannot read the model {source}: {error.strerror}") from error
        self.name = hashlib.sha256(network).hexdigest()[:16] if path else _OWN
        self._session = open_session(path or network)
        taken, given = self._session.get_inputs(), self._session.get_outputs()
        shapes = [each.shape for each in (*taken, given[0])]
        if [*map(len, shapes)] not in ([3, 2], [3, 2, 2]) or shapes[0][2] != BANDS:
            raise ModelError(
                f"{path} is no voiceprint network: it must take (batch, frames, {BANDS}) features, "
                "with or without (batch, frames) weights, and give (batch, size) vectors"
            )
        self._inputs, self.takes_parts = [each.name for each in taken], shapes[-1][0] == PARTS

    def __call__(self, features: Features) -> Features:
        """Frames of a `filterbank` to a vector of length one."""
        return np.asarray(self.of_parts(features, np.ones((1, len(features)), bool))[0])

    def of_parts(self, features: Features, parts: Flags) -> Features:
        """(parts, size) for (parts, frames), at the cost of one. Only if it `takes_parts`."""
        values = inputs(features)["fbank"], parts.astype(np.float32)
        vectors = self._session.run(None, dict(zip(self._inputs, values, strict=False)))[0]
        return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12))
