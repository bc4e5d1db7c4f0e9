import numpy as np
import pytest
import soxr

from micpick_dsp import simulate
from micpick_dsp.front import marks
from micpick_dsp.front.listener import Listener
from micpick_dsp.front.segmenter import Segmenter, Span, room_speech
from micpick_dsp.front.switch import FADE, Switch
from support import scene


def listen(audio):
    listener = Listener(len(audio), keep_s=60)
    listener.hear(np.asarray(audio, np.float32))
    return listener.marks.read(0, listener.marks.end)


def utterances(audio):
    speech, segmenter = room_speech(listen(audio)), Segmenter(0, 30, 50, 1500)
    return segmenter.push(speech, np.zeros(len(speech))) + segmenter.flush()


FAULTS = {
    "dead": lambda x, rng: 0 * x + 0.01,
    "dropouts": lambda x, rng: x * np.repeat(rng.random(len(x) // 1600 + 1) > 0.3, 1600)[: len(x)],
    "hum": lambda x, rng: x + 2 * x.std() * simulate.hum(rng, len(x)),
    "impulsive": lambda x, rng: x + x.std() * simulate.typing(rng, len(x)),
    "clipping": lambda x, rng: np.clip(x, -x.std(), x.std()),
    "narrow-band": lambda x, rng: soxr.resample(soxr.resample(x, 16_000, 8000), 8000, 16_000)[
        : len(x)
    ],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_clears_by_itself(fault, rng):
    good = scene()[0]
    heard = listen(np.concatenate([FAULTS[fault](good, rng), good, good])[None])[0]
    assert marks.health(heard[len(good) // 160 - 200]) == fault
    assert marks.health(heard[-1]) == "ok"


def test_a_gate_counts_as_dropouts_and_a_mute_as_muted():
    good = scene()[0]
    loud = np.convolve(good**2, np.ones(320) / 320, "same") > good.var() / 2
    heard = listen([good * loud, good * (np.arange(len(good)) < 80_000)])
    assert [marks.health(bits) for bits in heard[:, 1200]] == ["dropouts", "muted"]


def test_good_microphones_are_never_called_faulty():
    assert not (listen(scene()) & marks.ANY_FAULT).any()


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


def test_the_switch_fades_without_a_step():
    switch = Switch(0)
    switch.choose(lambda start, stop: np.full(stop - start, 0.5, np.float32), 1)
    before = switch.render(100)
    switch.choose(lambda start, stop: np.full(stop - start, -0.25, np.float32), 2)
    stream = np.concatenate([before, switch.render(150), switch.render(1000)])
    assert (stream[0], stream[100 + FADE], len(stream)) == (0.5, -0.5, 1000)
    assert np.abs(np.diff(stream)).max() < 0.01
