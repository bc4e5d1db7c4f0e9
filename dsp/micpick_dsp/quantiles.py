"""Quantiles of small arrays. NumPy's spends ten times as long on its arguments as on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[Any], share: float) -> NDArray[Any]:
    """Along the last axis, interpolated as by `numpy.quantile`. There must be no NaN."""
    ranked, place = np.sort(values), share * (values.shape[-1] - 1)
    below = ranked[..., int(place)]
    above = ranked[..., min(int(place) + 1, values.shape[-1] - 1)]
    return np.asarray(below + (above - below) * (place % 1))
