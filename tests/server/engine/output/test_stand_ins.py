import numpy as np
import pytest

from support import gains_db, level_db, play, stream, tracks

STARTS_S = 1, 4.3, 6


@pytest.mark.parametrize("mode", ["instant", "lookahead"])
@pytest.mark.parametrize(("noise", "leak"), [(0, 0), (3e-5, 0), (3e-5, 0.04)])
def test_every_turn_is_heard_from_its_start_on_tracks_and_headsets(mode, noise, leak):
    voices = tracks(*STARTS_S)[::-1]
    audio = voices + leak * (voices.sum(axis=0) - voices)
    audio += np.random.default_rng(0).normal(0, noise, audio.shape).astype("f4")
    voices, audio = (each * np.float32([[0.3], [2], [1]]) for each in (voices, audio))
    out = stream(play(audio, output_mode=mode))
    for row, start_s in zip((2, 1, 0), STARTS_S, strict=True):
        for early, late, within_db in ((0.1, 0.4, 18), (1, 3, 6)):
            gain = gains_db(out, voices, start_s + early, start_s + late)[row]
            assert gain + level_db(voices[row]) == pytest.approx(level_db(voices[2]), abs=within_db)
