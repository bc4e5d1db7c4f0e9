import numpy as np
import pytest

from micpick_dsp.offset import OffsetRemover
from micpick_dsp.pcm import Resampler
from support import TEXTS, assert_heard, dry, scene, transcribe


def in_chunks(audio, size):
    remove = OffsetRemover(16_000, len(audio))
    pieces = [remove(audio[:, at : at + size]) for at in range(0, audio.shape[1], size)]
    return np.hstack([*pieces, remove(audio[:, :0], last=True)])


def test_only_a_channel_with_an_offset_changes_whatever_the_chunks():
    audio = scene(1)[:, :8000] + np.float32([[0], [0.5], [0], [0]])
    audio[1:3, :1234] = 0
    whole = in_chunks(audio, 8000)
    assert np.array_equal(whole[[0, 2, 3]], audio[[0, 2, 3]])
    assert not whole[1, :1234].any()
    assert abs(whole[1]).max() < 1.2 * abs(scene(1)[1, :8000]).max()
    assert np.array_equal(in_chunks(audio, 97), whole)


def test_resampling_makes_no_click_of_an_offset(rng):
    audio = np.float32(-0.6 + 1e-5 * rng.standard_normal((1, 44_100)))
    assert abs(Resampler(44_100, 1)(audio, last=True)).max() < 1e-4


@pytest.mark.parametrize("kind", ["steady", "settling", "with a gap", "sudden"])
def test_a_weak_voice_on_a_large_offset_is_heard(kind, recognizer, rng):
    talk = np.concatenate([np.zeros(16_000), dry(0), np.zeros(16_000), dry(1)]) * 0.005
    talk += 1e-6 * rng.standard_normal(len(talk))
    talk *= 10 if kind == "sudden" else 1  # this one stays a click
    seconds = np.arange(len(talk)) / 16_000
    talk += {"settling": 0.2 + 0.5 * np.exp(-seconds / 3), "sudden": 0.6 * (seconds > 0.05)}.get(
        kind, -0.6
    )
    talk[len(dry(0)) + 16_000 :][:8000] *= kind != "with a gap"
    assert_heard(transcribe(talk[None], recognizer), TEXTS[:2])
