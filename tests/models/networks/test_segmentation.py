import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.networks.segmentation import SAMPLES, Segmentation
from support import dry


def test_speech_is_found_where_it_is_at_any_level_and_from_a_named_file(tmp_path, rng):
    audio = 1e-3 * simulate.fan(rng, SAMPLES)
    audio[48_000:][: len(dry())] += dry()
    (path := tmp_path / "mine.ort").write_bytes(assets.segmentation_network())
    for voices in (Segmentation()(audio), Segmentation(path)(audio * 1e-3)):
        frames = np.flatnonzero(voices.any(axis=0))
        assert (frames[0], frames[-1]) == pytest.approx((335, 655), abs=25)
        assert voices.any(axis=1).sum() == 1


@pytest.mark.parametrize(
    ("name", "cause"),
    [("acoustic.onnx", "is no segmentation network"), ("ranker.json", "cannot load")],
)
def test_another_file_is_refused_by_name(name, cause):
    with pytest.raises(ModelError, match=cause) as refusal:
        Segmentation(assets.weights_file(name))
    assert name in str(refusal.value)
