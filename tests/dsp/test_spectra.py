import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from micpick_dsp.spectra import band_energies, istft, mel_filters, stft


@given(st.integers(1, 3000), st.sampled_from([128, 256]))
def test_the_inverse_transform_restores_the_signal(samples, hop):
    audio = np.random.default_rng(samples).standard_normal(samples).astype(np.float32)
    np.testing.assert_allclose(istft(stft(audio, hop), samples, hop), audio, atol=1e-4)


def test_band_energies_agree_with_the_plain_way(rng):
    audio, window = rng.standard_normal((2, 4000), "f4"), np.hanning(400)
    frames = np.array([audio[:, at : at + 400] * window for at in range(0, 3601, 160)])
    plain = np.abs(np.fft.rfft(frames, 512)) ** 2 @ mel_filters().T / (window @ window) / 256
    assert np.allclose(band_energies(audio), plain.transpose(1, 2, 0), rtol=1e-4)
