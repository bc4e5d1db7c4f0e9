from types import SimpleNamespace

import numpy as np
import pytest

from micpick_dsp.talkers.turns import Numbers, TurnKeeper
from micpick_server.engine.talk import voices


@pytest.mark.parametrize(
    ("seated", "hear_it", "paused", "runs"),
    [
        (True, [0, 1, 0], False, 2),
        (True, [1, 0, 0], False, 1),
        (True, [0, 0, 0], True, 3),
        (False, [0, 1, 1], True, 1),
    ],
)
def test_a_seats_sound_is_no_voice_only_if_further_channels_agree(
    seated, hear_it, paused, runs, monkeypatch
):
    asked = []

    def network(heard):
        asked.append(heard)
        return np.outer([heard, 0, 0], np.ones(1000)) > 0

    monkeypatch.setattr(voices, "network", lambda _: network)
    (keeper := TurnKeeper(30, 50, Numbers())).begin(700, 730)
    keeper.open[0].last = 1000
    if seated:
        keeper.open[0].position = Numbers.for_seat(5)
    channels = [SimpleNamespace(audio=lambda *_, heard=heard: heard) for heard in hear_it]
    (watch := voices.VoiceWatch(keeper, None)).ask(1000, 0, None, lambda _: channels)
    assert (any(pause.stop > 900 for pause in watch.answer(None).pauses), len(asked)) == (
        paused,
        runs,
    )
