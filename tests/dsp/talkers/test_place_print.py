import numpy as np
import pytest

from micpick_dsp.spectra import stft
from micpick_dsp.talkers.place_print import _spectra, place_print
from support import MICROPHONES, three_people

# Two turns from the laptop's seat, and two from the phone's.
STARTS_S = (1.8, 27.4, 8.2, 24.9)


@pytest.mark.parametrize("clocks", [[0, 0, 0, 0], [0, 1, 2, 3]], ids=["one device", "four"])
def test_a_second_of_speech_is_nearest_to_its_own_seat_whatever_the_gains(clocks):
    audio = three_people() * np.float32([[1], [0.3], [2], [1]])
    prints = np.array(
        [
            place_print(audio[:, int(at * 16_000) :][:, :16_000], MICROPHONES, clocks)
            for at in STARTS_S
        ]
    )
    distances = np.linalg.norm(prints[:, None] - prints, axis=2)
    assert distances.argsort(axis=1)[:, 1].tolist() == [1, 0, 3, 2]


def test_a_track_is_one_place_even_in_silence():
    speech, silence = three_people()[:1, 16_000:48_000], np.zeros((1, 800), np.float32)
    own = place_print(speech, ["a"], [0])
    assert place_print(silence, ["a"], [0]) == pytest.approx(own)
    assert place_print(speech, ["b"], [0]) @ own == 0


@pytest.mark.parametrize("samples", [1, 256, 1000])
def test_the_folded_spectra_are_the_plain_ones(samples):
    audio = np.random.default_rng(0).standard_normal((3, samples), "f4")
    assert _spectra(audio) == pytest.approx(stft(audio, 256)[:, 8:160:2], abs=1e-4)
