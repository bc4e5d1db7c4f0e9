import numpy as np
import pytest

from micpick_dsp import simulate
from micpick_dsp.front.segmenter import Segmenter, Span, room_speech
from support import listen, scene


def utterances(audio):
    speech, segmenter = room_speech(listen(audio)), Segmenter(0, 30, 50, 1500)
    return segmenter.push(speech, np.zeros(len(speech))) + segmenter.flush()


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
    assert Segmenter(0, 30, 50, 1500).push(speech, np.zeros(len(speech))) == [Span(70, 260)]


def test_endless_speech_is_cut_at_its_quietest_with_nothing_lost():
    loudness, segmenter = np.ones(700), Segmenter(0, 30, 50, 500)
    loudness[400:415] = 0
    assert segmenter.push(np.ones(700, bool), loudness) + segmenter.flush() == [
        Span(0, 407),
        Span(407, 700),
    ]
