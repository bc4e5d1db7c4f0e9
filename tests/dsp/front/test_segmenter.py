import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_dsp.filters import band_limit
from micpick_dsp.front.segmenter import Segmenter, Span, room_speech
from support import dry, listen, scene


def utterances(audio):
    speech, segmenter = room_speech(listen(audio)), Segmenter(0, 30, 50)
    return segmenter.push(speech) + segmenter.flush()


@pytest.mark.parametrize("gain", [1, 0.003])
def test_speech_is_found_at_any_level(gain):
    spans = utterances(scene() * gain)
    assert [span.start for span in spans] == pytest.approx([80, 560, 1000], abs=30)


@pytest.mark.parametrize("noise", [simulate.fan, simulate.typing, simulate.hum])
def test_one_noisy_microphone_neither_opens_nor_holds_an_utterance(noise, rng):
    samples = scene().shape[1]
    bursts = noise(rng, samples) * 0.2 * (np.arange(samples) // 24_000 % 2 == 0)
    with_noise = utterances(np.vstack([scene(), bursts + 0.002 * simulate.fan(rng, samples)]))
    assert [span.stop for span in with_noise] == pytest.approx(
        [span.stop for span in utterances(scene())], abs=15
    )


def test_one_microphone_that_hears_a_voice_is_enough(rng):
    others = [0.01 * simulate.fan(rng, scene().shape[1]) for _ in range(3)]
    assert len(utterances(np.vstack([scene()[:1], others]))) == 3


def test_speech_from_the_first_sample_is_kept():
    assert utterances(scene()[:, 20_000:])[0].start == 0


def test_an_utterance_has_pre_roll_and_bridges_a_short_pause():
    speech = np.repeat([False, True, False, True, False], [100, 50, 40, 50, 100])
    assert Segmenter(0, 30, 50).push(speech) == [Span(70, 260)]


FAULTY = {
    "telephone": lambda x, rng: band_limit(x, 300, 3400, order=12),
    "gate": lambda x, rng: x * (np.convolve(np.abs(x), np.ones(800), "same") > 300 * x.std()),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_silent_channel_has_no_say_over_a_faulty_one_that_carries_speech(fault, rng):
    talk = FAULTY[fault](np.tile(np.pad(dry(), 8000), 3), rng)
    alone = utterances(talk[None])
    beside = utterances(np.array([talk, 0.001 * simulate.fan(rng, len(talk))]))
    assert sum(map(len, beside)) == pytest.approx(sum(map(len, alone)), rel=0.1)
    assert sum(map(len, beside)) > 800


def test_a_channel_with_hum_is_believed_where_it_hears_a_pitch_and_the_clean_one_nothing(rng):
    talk = np.tile(np.pad(dry(), 8000), 3)
    talk += 0.5 * talk.std() * simulate.hum(rng, len(talk))
    found = utterances(np.array([talk, 0.001 * simulate.fan(rng, len(talk))]))
    assert [span.stop for span in found] == pytest.approx([425, 915, 1405], abs=25)
