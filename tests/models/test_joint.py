import pytest

from micpick_models import joint


@pytest.mark.parametrize(
    ("pieces", "written"),
    [
        (" Well|,|,| no|?|?", ("Well,", "no?")),
        (" So|...| 1|,|000|,|000", ("So...", "1,000,000")),
    ],
)
def test_a_mark_that_the_decoder_repeats_is_written_once(pieces, written):
    pieces = [b"", *pieces.encode().split(b"|")]
    text = joint._Text(tuple(range(len(pieces))), (-0.1,) * len(pieces), None, b"", 0)
    assert joint._reading(text, pieces).words == written
