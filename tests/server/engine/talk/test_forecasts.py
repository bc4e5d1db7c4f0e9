import numpy as np
import pytest

from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.forecasts import Forecast
from support import dry, interrupted, job_of, scene


def jobs_in(audio, forecasts=True):
    """(kind, id, when, job) of each forecast and finished turn."""
    room, found = Room(RoomSettings(), 8), []
    room.wants_forecasts = forecasts
    device = room.join("all", [*map(str, range(len(audio)))], 16_000)
    for start in range(0, audio.shape[1], 1600):
        room.push(device, np.asarray(audio[:, start : start + 1600], "f4"))
        for each in room.take():
            if isinstance(each, Excerpt | Forecast):
                excerpt = getattr(each, "excerpt", each)
                job = excerpt and job_of(excerpt)
                found.append((type(each), each.id, room.now_s, job))
    return found


@pytest.mark.parametrize(("audio", "turns"), [(scene, 3), (interrupted, 2)])
def test_each_turns_job_is_known_before_it_ends_and_asking_changes_none(audio, turns):
    audio = np.pad(audio(), ((0, 0), (0, 16_000)), "symmetric")[:, : audio().shape[1] + 4000]
    found, plain = jobs_in(audio), jobs_in(audio, forecasts=False)
    assert len(plain) == turns
    for _, name, ended_s, job in plain:
        *_, (_, _, told_s, forecast), (_, _, _, final) = (f for f in found if f[1] == name)
        assert job.same_as(forecast)
        assert job.same_as(final)
        assert ended_s - told_s > 0.15


def test_a_forecast_is_taken_back_when_the_talker_goes_on(rng):
    talk = dry()[16_000:40_000]
    audio = np.hstack([np.zeros(16_000), talk, np.zeros(4500), talk, np.zeros(16_000)])
    found = jobs_in((audio + rng.normal(0, 1e-4, len(audio)))[None])
    assert [(kind, job is not None) for kind, _, _, job in found[-4:]] == [
        (Forecast, True),
        (Forecast, False),
        (Forecast, True),
        (Excerpt, True),
    ]
    assert len({name for _, name, _, _ in found}) == 1
