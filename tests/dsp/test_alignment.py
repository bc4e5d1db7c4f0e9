import numpy as np

from micpick_dsp.alignment import beyond_chance, onsets
from micpick_dsp.spectra import FRAME, band_energies
from support import dry


def test_a_weak_match_of_onsets_is_believed_only_if_the_waveforms_agree():
    one, stranger = dry(0)[:56_000], dry(1)[:56_000]
    faint = stranger + 0.2 * np.roll(one, 30 * FRAME)

    def believed(other):
        rises = (onsets(band_energies(each[None])[0]) for each in (one, other))
        return beyond_chance(*rises, 30, (one, other))

    assert (believed(stranger), believed(faint)) == (False, True)
