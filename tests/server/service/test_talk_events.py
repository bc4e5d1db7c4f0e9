import numpy as np
import pytest

from micpick_client.events import parse_event
from micpick_dsp.pcm import to_s16le
from programs import receive, until
from support import said_by, three_people


def two_tracks():
    """Two people twice each, and the sample at which the second round begins."""
    lines = [said_by(role, line) for line in (0, 1) for role in ("Reader", "Nagg")]
    lines = [np.pad(each, ((n % 2, 1 - n % 2), (0, 0))) for n, each in enumerate(lines)]
    return np.hstack(lines[:2]), np.hstack(lines[2:])


@pytest.mark.parametrize("kind", ["room", "call"])
def test_talk_names_those_who_have_spoken_from_there_before_and_is_not_stored(kind, server, room):
    first, second = (
        np.hsplit(three_people()[:, :400_000], [256_000]) if kind == "room" else two_tracks()
    )
    count = 3 if kind == "room" else 2
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=len(first)) as sender,
    ):
        for piece in np.array_split(first, 40, axis=1):
            sender.send(to_s16le(piece))
        until(lambda: len(server.utterances(room)) >= count)
        server.http.patch(f"/v1/rooms/{room}/speakers/S2", json={"name": "<Nagg>"})
        assert "speaker" not in receive(events, "talk", state="start", channel="1")
        receive(events, "speaker", change="named")
        for piece in np.array_split(second, 40, axis=1):
            sender.send(to_s16le(piece))
        sender.send('{"type": "end"}')
        receive(events, "talk", state="start", channel="1", speaker="S1")
        start = receive(events, "talk", state="start", channel="2", speaker="S2")
        end = receive(events, "talk", state="end", id=start["id"])
        receive(sender, "done")
    assert (start["speaker_name"], end["speaker"], "seq" in start) == ("<Nagg>", "S2", False)
    assert 2 < end["at"] - start["at"] < 5
    with server.socket(room, "events", after=0) as replay:
        types = []
        while types.count("utterance") < count + 2:
            types.append(parse_event(replay.recv()).type)
    assert "talk" not in types
