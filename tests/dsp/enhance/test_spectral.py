import numpy as np

from micpick_dsp import simulate
from micpick_dsp.enhance import spectral
from micpick_dsp.spectra import band_energies
from support import dry, quality_db, scene


def test_the_notch_takes_out_hum_and_leaves_speech(rng):
    humming = dry() + 0.1 * simulate.hum(rng, len(dry()))
    assert quality_db(spectral.notch_hum(humming), dry()) > 12
    assert quality_db(spectral.notch_hum(dry()) + np.float32(1e-6), dry()) > 18


def test_mean_normalization_undoes_a_coloured_microphone():
    speech = scene(1)[0]
    coloured = np.convolve(speech, [1, 0.7], "same").astype(np.float32)

    def gap(a, b):
        return np.log(band_energies(a).mean(axis=1) / band_energies(b).mean(axis=1)).std()

    assert gap(*map(spectral.normalize_mean, (speech, coloured))) < gap(speech, coloured) / 2
