import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.front.ring import OverwrittenError, Ring


@given(st.lists(st.integers(0, 25), max_size=8), st.integers(-5, 60), st.integers(0, 30))
def test_a_ring_reads_like_a_list_that_forgets(sizes, start, length):
    ring, total = Ring((1, 10), np.int64, fill=-1), 0
    for size in sizes:
        ring.write(np.arange(total, total := total + size)[None])
    expected = [n if max(0, total - 10) <= n < total else -1 for n in range(start, start + length)]
    assert ring.read(start, start + length, 0).tolist() == expected


def test_a_strict_ring_refuses_what_it_has_lost_but_not_what_it_never_had():
    ring = Ring((1, 10), np.int64, strict=True)
    ring.write(np.arange(1, 13)[None])
    assert (ring.read(-3, 0, 0).tolist(), ring.read(11, 14, 0).tolist()) == ([0] * 3, [12, 0, 0])
    with pytest.raises(OverwrittenError):
        ring.read(1, 5)


def test_only_what_is_kept_can_be_overwritten():
    ring = Ring((2, 4), np.int64)
    ring.write(np.ones((2, 6), np.int64))
    ring.overwrite(0, np.arange(10, 20), 1)
    assert ring.read(2, 7).tolist() == [[1, 1, 1, 1, 0], [12, 13, 14, 15, 0]]
