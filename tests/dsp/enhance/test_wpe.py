import numpy as np
from nara_wpe.wpe import wpe_v6
from scipy.signal import oaconvolve

from micpick_dsp import simulate
from micpick_dsp.enhance.wpe import dereverberate, wpe
from micpick_dsp.spectra import stft
from support import dry, quality_db, scene


def test_wpe_agrees_with_nara_wpe():
    observed = stft(scene(1)[:3], 256).swapaxes(0, 1)[10:30].astype(np.complex128)
    expected = np.array([wpe_v6(one, taps=5, delay=2, iterations=2) for one in observed])
    error = wpe(observed, taps=5, delay=2, iterations=2, loading=0) - expected
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected)


def test_wpe_takes_away_late_reverberation(rng):
    responses = [simulate.room_response(rng, 2, 0.6, 80) for _ in range(3)]
    audio = np.array([oaconvolve(dry(), h)[: len(dry())] for h in responses])
    early = oaconvolve(dry(), responses[0][:700])[: len(dry())]
    assert quality_db(dereverberate(audio)[0], early) > quality_db(audio[0], early) + 2
