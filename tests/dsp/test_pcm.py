import io
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.pcm import FORMATS, PcmDecoder, Resampler

SUBTYPES = {
    "s16le": "PCM_16",
    "s24le": "PCM_24",
    "s32le": "PCM_32",
    "f32le": "FLOAT",
    "u8": "PCM_U8",
    "mulaw": "ULAW",
}


@pytest.mark.parametrize("name", FORMATS)
@given(splits=st.lists(st.integers(0, 1200), max_size=6))
def test_any_chunking_decodes_as_libsndfile_does(name, splits):
    raw = {"subtype": SUBTYPES[name], "format": "RAW", "endian": "LITTLE"}
    file = io.BytesIO()
    soundfile.write(file, np.linspace(-0.99, 0.99, 600).reshape(-1, 3), 8000, **raw)
    data = file.getvalue()
    expected, _ = soundfile.read(io.BytesIO(data), samplerate=8000, channels=3, **raw)
    decode = PcmDecoder(name, 3)
    pieces = [decode(data[a:b]) for a, b in pairwise([0, *sorted(splits), 2400])]
    np.testing.assert_allclose(np.hstack(pieces), expected.T, atol=1e-6)


@pytest.mark.parametrize("rate", [8000, 44_100, 96_000])
def test_resampling_keeps_its_state_between_chunks(rate):
    tone = np.sin(2 * np.pi * 440 * np.arange(rate) / rate, dtype=np.float32)[None]
    resample = Resampler(rate, 1)
    pieces = [resample(tone[:, at : at + 333], last=at + 333 >= rate) for at in range(0, rate, 333)]
    expected = np.sin(2 * np.pi * 440 * np.arange(16_000) / 16_000)
    np.testing.assert_allclose(np.hstack(pieces)[0, 300:-300], expected[300:-300], atol=2e-3)


def test_samples_that_are_no_numbers_become_silence():
    resample = Resampler(48_000, 1)
    audio = np.full((1, 4800), 0.1, np.float32)
    audio[0, 10:13] = np.nan, np.inf, -1e38
    assert np.abs(resample(audio, last=True)).max() < 0.2
    assert resample.invalid == 3
