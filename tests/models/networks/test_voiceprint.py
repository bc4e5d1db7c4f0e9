import numpy as np
import pytest

from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.networks.runtime import rewrite
from micpick_models.networks.voiceprint import Voiceprinter, filterbank
from support import said_by


def test_the_quantized_network_agrees_with_the_original_named_as_a_file(tmp_path):
    rewrite(assets.voiceprint_network(), path := tmp_path / "own.onnx", fold_constants=False)
    quick, original, features = Voiceprinter(), Voiceprinter(path), filterbank(said_by("Nagg")[0])
    halves = np.arange(len(features)) // (len(features) // 2) == [[0], [1]]
    cosines = (quick.of_parts(features, halves) * original.of_parts(features, halves)).sum(axis=1)
    assert min(*cosines, quick(features) @ original(features)) > 0.97
    assert (quick.name != original.name, quick.takes_parts, original.takes_parts) == (1, 1, 0)


def test_a_voice_is_like_itself_at_any_level_and_unlike_another():
    network = Voiceprinter()
    one, quiet, other = (
        network(filterbank(audio[0, 12_000:-12_000]))
        for audio in (said_by("Reader", 1), said_by("Reader", 2) / 300, said_by("Nagg", 1))
    )
    assert one @ quiet > 0.5 > 0.3 > one @ other


def test_a_wrong_file_is_refused_by_name(tmp_path):
    (tmp_path / "text.onnx").write_text("no network")
    (tmp_path / "other.ort").write_bytes(assets.segmentation_network())
    for name, cause in (
        ("gone", "cannot read"),
        ("text.onnx", "cannot load"),
        ("other.ort", "is no"),
    ):
        with pytest.raises(ModelError, match=cause) as caught:
            Voiceprinter(tmp_path / name)
        assert name in str(caught.value)
