import numpy as np
import pytest

from support import TEXTS, dry, wer

pytest.importorskip("pyroomacoustics", reason="training needs the `train` extra")

from micpick_models.training.data.fragments import Cutter
from micpick_models.training.data.pace import at_tempo
from micpick_models.training.data.rooms import random_room


def test_a_seed_gives_the_same_room_again():
    one, again, other = (random_room(np.random.default_rng(seed), 1)[0] for seed in (0, 0, 1))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize("tempo", [0.8, 1.5])
def test_another_tempo_keeps_the_pitch(tempo):
    tone = np.sin(2 * np.pi * 200 * np.arange(32_000) / 16_000).astype(np.float32)
    changed = at_tempo(tone, tempo)
    assert len(changed) == pytest.approx(len(tone) / tempo, rel=0.03)
    assert np.abs(np.fft.rfft(changed, 16_000)).argmax() == pytest.approx(200, abs=1)


def test_fragments_hold_the_words_that_they_are_labelled_with(recognizer, rng):
    cutter, encoded = Cutter(), recognizer.networks.encoder(dry(2))
    pieces = [piece for _ in range(12) for piece in cutter(rng, dry(2), encoded, TEXTS[2])]
    heard = [" ".join(recognizer.decode(audio).first_pass.best.words) for audio, _ in pieces]
    assert len(pieces) > 5
    assert wer(" ".join(words for _, words in pieces), " ".join(heard)) < 0.4
