import numpy as np
import pytest

from micpick_server.errors import InputError
from micpick_server.jobs.selector import merits, parse_selector


def test_a_rank_sum_counts_places_in_each_measures_own_direction():
    values = {
        "ev": np.array([1.0, 0.9, 0.2]),
        "entropy": np.array([0.9, 0.1, 0.2]),
        "nbest": np.array([0.1, 0.5, 0.4]),
    }
    assert np.argsort(-merits(list(values), values.get)).tolist() == [1, 2, 0]


@pytest.mark.parametrize("text", ["best", "ev:0/nbest", "nbest:3/ev", "ev+", ""])
def test_a_wrong_selector_is_explained(text):
    with pytest.raises(InputError, match=r"choose from|write ev|only these"):
        parse_selector(text)
