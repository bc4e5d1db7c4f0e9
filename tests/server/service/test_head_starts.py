import json
import time

import numpy as np
import pytest

from micpick_dsp.pcm import to_s16le
from pacing import send_with_idle_workers
from programs import receive
from support import scene


def used(server):
    return server.metric("head_starts_total", outcome="used")


def test_a_watched_room_begins_its_texts_early_and_they_are_those_of_any_other(server, room):
    before, audio = used(server), scene(2)
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=4) as sender,
    ):
        send_with_idle_workers(server, sender, audio)
        watched = [receive(events, "utterance") for _ in range(2)]
    assert used(server) > before
    plain = server.send(room[1:], audio)
    assert [(u["words"], u["ranking"]) for u in watched] == [
        (u["words"], u["ranking"]) for u in plain
    ]


@pytest.mark.parametrize("frames", [1, 5])
def test_a_room_that_naps_in_silence_hears_all_that_follows(server, room, frames, rng):
    audio, size = np.hstack([rng.normal(0, 1e-3, (4, 64_000)), scene(1)]), 320 * frames
    with server.socket(room, "audio", channels=4) as sender:
        for start in range(0, audio.shape[1], size):
            sender.send(to_s16le(audio[:, start : start + size]))
            time.sleep(0.02 * frames * (24_000 < start < 96_000))
        sender.send(json.dumps({"type": "end"}))
        receive(sender, "done")
    napped, plain = server.utterances(room), server.send(room[1:], audio)
    assert [u["words"] for u in napped] == [u["words"] for u in plain] != []
