import numpy as np
import pytest
import soxr

from micpick_dsp.front import marks
from micpick_dsp.front.listener import Listener
from micpick_dsp.pcm import Resampler
from support import dry


def heard(audio, rate):
    listener = Listener(1, 20)
    listener.hear(Resampler(rate, 1)(audio[None].astype("f4")))
    return listener


def talk(rate, rng):
    audio = soxr.resample(np.concatenate([np.zeros(16_000), dry()]), 16_000, rate)
    return audio + rng.normal(0, 3e-4, len(audio))


@pytest.mark.parametrize("rate", [16_000, 48_000])
@pytest.mark.parametrize(
    ("size", "at_s", "seconds"),
    [(1e3, 0.5, 0), (1e6, 0.5, 0), (1e6, 0.02, 0), (1e9, 0.53, 0), (1e6, 0.3, 0.3), (90, 0.3, 0.3)],
)
def test_wild_samples_do_not_deafen_a_channel(size, at_s, seconds, rate, rng):
    audio = talk(rate, rng)
    wild = audio.copy()
    wild[int(at_s * rate) :][: int(seconds * rate) + 1] = size * rng.choice(
        [-1, 1], int(seconds * rate) + 1
    )
    clean, spiked = (
        heard(each, rate).marks.read(130, 450) & marks.ACTIVE for each in (audio, wild)
    )
    assert (spiked > 0).sum() > 0.85 * (clean > 0).sum() > 150


@pytest.mark.parametrize("gain", [30, 2**15, 2**31])
def test_speech_beyond_full_scale_is_left_as_it_is(gain, rng):
    audio = (talk(16_000, rng) * gain).astype("f4")
    assert np.array_equal(heard(audio, 16_000).audio.read(0, len(audio))[0], audio)
