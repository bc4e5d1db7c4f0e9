import pytest

from micpick_models import assets
from micpick_models.errors import ModelError


def test_the_shipped_weights_are_small():
    assert sum(path.stat().st_size for path in assets.weights_file("").iterdir()) < 10_000_000


def test_a_changed_model_file_is_refused(tmp_path):
    (tmp_path / assets.ENCODER).write_bytes(b"other weights")
    with pytest.raises(ModelError, match="wrong SHA-256"):
        assets.moonshine_file(assets.ENCODER, tmp_path)
