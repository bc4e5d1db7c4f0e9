import numpy as np
import pytest

from micpick_models import assets
from micpick_models.errors import ModelError
from micpick_models.gaussian.model import FILE, load


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "later release"),
        ({"features": "plp"}, "cannot use"),
        ({"features": "ff"}, "do not fit together"),
        ({"tying": np.arange(5)}, "do not fit together"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(change, cause, tmp_path):
    with np.load(assets.weights_file(FILE)) as shipped:
        np.savez(tmp_path / FILE, **dict(shipped) | change)
    with pytest.raises(ModelError, match=cause):
        load(tmp_path / FILE)


@pytest.mark.parametrize("size", [0, 10, 100_000])
def test_so_is_one_that_is_cut_short(size, tmp_path):
    (tmp_path / FILE).write_bytes(assets.weights_file(FILE).read_bytes()[:size])
    with pytest.raises(ModelError, match="`micpick train gaussian` writes it"):
        load(tmp_path / FILE)
