import asyncio
import json
import re
import time
from dataclasses import replace

import numpy as np
import pytest

from micpick_dsp.pcm import to_s16le
from micpick_server.config.room_settings import RoomSettings
from micpick_server.config.service import Settings
from micpick_server.engine.plan import plan
from micpick_server.workers.local import LocalWorkers
from pacing import send_with_idle_workers
from programs import receive
from support import excerpts, play, scene


def used(server):
    found = re.search(r'head_starts_total{outcome="used"} (\S+)', server.http.get("/metrics").text)
    return float(found[1]) if found else 0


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


async def test_a_worker_gives_up_a_job_that_is_no_longer_wanted_and_does_the_next(capfd):
    job = plan(excerpts(play(scene(1)))[0], RoomSettings())
    length = 8 * job.audio.shape[1]
    spec = job.spec.model_copy(update={"decoded": (0, length), "alone": (0, length)})
    workers = LocalWorkers(Settings())
    await workers.start()
    try:
        whole = await workers.run(job)
        waiting = asyncio.create_task(
            workers.run(replace(job, spec=spec, audio=np.tile(job.audio, 8)))
        )
        await asyncio.sleep(0.05)
        (given_up,) = workers._tasks
        waiting.cancel()
        assert "terminate" in (await given_up).error
        assert (await workers.run(job)).utterance == whole.unwrap()
    finally:
        await workers.stop()
    assert capfd.readouterr().err == ""
