import numpy as np
import pytest

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.partials import Settled
from micpick_server.jobs.process import process
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.words import text_of
from support import TEXTS, dry, excerpts, wer


def partials(audio, recognizer, **settings):
    """The text of each partial result of the first turn, and the seconds decoded for it."""
    room, settled, found = Room(RoomSettings(**settings), 1), Settled(), []
    room.wants_partials = True
    device = room.join("all", ["1"], 16_000)
    for start in range(0, len(audio), 1600):
        room.push(device, audio[None, start : start + 1600].astype("f4"))
        for excerpt in excerpts(room.take()):
            if not excerpt.partial:
                return found
            job = Transcriber(room.policy).partial_job_for(excerpt, settled)
            heard = process(job, recognizer).unwrap()
            found.append((text_of(settled.with_rest(heard)), job.audio.shape[1] / 16_000))
            settled = settled.after(heard)
    return found


@pytest.mark.parametrize("settings", [{}, {"grammar": [text.lower() for text in TEXTS]}])
def test_partials_grow_to_the_whole_turn_though_each_decodes_only_its_end(
    recognizer, settings, rng
):
    talk = np.hstack([np.zeros(16_000), *(dry(n)[6000:-7000] for n in range(3)), np.zeros(16_000)])
    audio = talk + rng.normal(0, 1e-4, len(talk))
    texts, seconds = zip(*partials(audio, recognizer, split_turns=False, **settings), strict=True)
    assert wer(" ".join(TEXTS), texts[-1]) < 0.2, texts
    assert len(texts) > len(talk) / 16_000
    assert max(seconds) < 2.5
