import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_dsp.filters import band_limit, convolve
from micpick_dsp.front.echo import ECHO_MEMORY, dying_away
from micpick_dsp.front.segmenter import Segmenter, Span
from micpick_dsp.spectra import band_energies

STOPS = 100  # the frame at which the sound is switched off


def judged(rng, t60_s, after=0):
    sound = np.pad(band_limit(rng.standard_normal(16_000), 100, 900), (0, 16_000)) + after
    rooms = [simulate.room_response(rng, 3, t60_s, 100) for _ in range(3)]
    heard = np.array([convolve(sound, room)[: len(sound)] for room in rooms], "f4")
    return np.pad(dying_away(band_energies(heard)), (ECHO_MEMORY, 0))


@pytest.mark.parametrize("t60_s", [0.4, 0.8, 1.2])
def test_a_steady_sound_is_no_echo_and_what_rings_on_after_it_is(t60_s, rng):
    echo = judged(rng, t60_s)
    assert not echo[:STOPS].any()
    assert echo[STOPS + 20 : STOPS + 40].all()


def test_a_soft_last_consonant_is_heard_above_the_echo_of_its_vowel(rng):
    hiss = np.pad(band_limit(rng.standard_normal(1600), 4000, 7000), (19_200, 11_200)) * 0.03
    assert not judged(rng, 0.6, hiss)[STOPS + 20 : STOPS + 24].all()


def test_a_long_echo_puts_off_the_end_of_a_stretch_only_a_little_and_opens_none():
    speech, echo = np.repeat([[0, 1, 1, 0], [0, 0, 1, 0]], [100, 300, 120, 100], axis=1) > 0
    segmenter = Segmenter(0, 30, 50)
    assert segmenter.push(speech[:464], echo[:464]) == []
    assert segmenter.push(speech[464:465], echo[464:465]) == [Span(70, 430)]
    assert segmenter.push(speech[465:], echo[465:]) == []


def test_a_word_or_two_wait_for_all_of_their_echo():
    speech, echo = np.repeat([[0, 1, 1, 0], [0, 0, 1, 0]], [100, 50, 40, 100], axis=1) > 0
    assert Segmenter(0, 30, 50).push(speech, echo) == [Span(70, 210)]
