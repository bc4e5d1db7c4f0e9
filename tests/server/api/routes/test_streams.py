import json
import time
from contextlib import ExitStack

import numpy as np

from micpick_dsp.pcm import to_s16le
from pacing import send_with_idle_workers
from programs import PATIENCE_S, receive
from support import interrupted, scene


def essence(utterances):
    return [
        {key: u[key] for key in u.keys() - {"seq", "time", "meeting", "type"}} for u in utterances
    ]


def test_events_history_ranking_and_output_agree(server, room):
    with server.socket(room, "events") as events, server.socket(room, "output") as output:
        stored = server.send(room, scene(), device="desk")
        announced = [receive(events, "utterance") for _ in stored]
        played = b""
        while len(played) < 2 * scene().shape[1]:
            played += output.recv(10)
    assert played[:2000] == to_s16le(scene()[0, :1000])
    assert essence(announced) == essence(stored)
    latest = server.get(room, "ranking")
    assert (latest["channel"], latest["utterance"]) == ("desk:3", stored[-1]["id"])
    assert latest["ranking"] == [rank | {"health": "offline"} for rank in stored[-1]["ranking"]]
    assert (
        server.get(room, "utterances", after=stored[0]["seq"], limit=1)["utterances"] == stored[1:2]
    )
    channels = server.get(room, "channels")["channels"]
    assert [round(c["share"], 2) for c in channels] == [0.33, 0.33, 0.33, 0]
    assert all(c["snr_db"] > 10 and c["environment"]["bandwidth_hz"] > 7000 for c in channels)
    assert room in [each["name"] for each in server.http.get("/v1/rooms").json()["rooms"]]
    assert f'micpick_utterances_total{{room="{room}"}} 3' in server.http.get("/metrics").text
    assert "despair" not in server.log


def test_each_listener_gets_the_output_at_its_own_rate(server, room):
    sent = to_s16le(0.1 * np.sin(2 * np.pi * 12_000 * np.arange(48_000) / 48_000 + 1))

    def a_second(output, rate):
        played = b""
        while len(played) < 2 * rate:
            played += output.recv(PATIENCE_S)
        return played

    with (
        server.socket(room, "output", rate=48_000) as full,
        server.socket(room, "output") as usual,
    ):
        with server.socket(room, "audio", rate=48_000) as sender:
            receive(sender, "ready")
            sender.send(sent)
            sender.send(json.dumps({"type": "end"}))
            receive(sender, "done")
        assert a_second(full, 48_000) == sent
        assert np.abs(np.frombuffer(a_second(usual, 16_000), "<i2")[30:-30]).max() < 5


def test_one_rate_too_many_is_refused_and_those_that_can_be_had_are_named(server, room):
    with ExitStack() as stack:
        *_, refused = [
            stack.enter_context(server.socket(room, "output", rate=rate))
            for rate in (8000, 44_100, 48_000, 16_000, 48_000, 96_000)
        ]
        assert "one of 8000, 16000, 44100, 48000" in receive(refused, "error")["message"]
    with server.socket(room, "output", rate=1) as output:
        assert "rate" in receive(output, "error")["message"]


def test_partials_and_levels_come_while_someone_speaks(server, room):
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=4) as sender,
    ):
        assert receive(sender, "ready")["names"] == ["1", "2", "3", "4"]
        for start in range(0, 48_000, 1600):
            sender.send(to_s16le(scene()[:, start : start + 1600]))
            time.sleep(0.05)
        partial = receive(events, "partial")
        assert len(receive(events, "levels")["levels_db"]) == 4
        sender.send(to_s16le(scene()[:, 48_000:72_000]))
        sender.close()  # in mid-word, and without saying so
        final = receive(events, "utterance")
    assert final["id"] == partial["id"]
    assert "season of light" in final["text"]


def test_a_subscriber_resumes_with_no_gap_and_no_repeat(server, room):
    server.send(room, scene(1))
    with server.socket(room, "events", after=0) as events:
        last = receive(events, "switch")["seq"]
    with server.socket(room, "events", after=last) as events:
        newest = server.send(room, scene(1))[-1]["seq"]
        seen = []
        while newest not in seen:
            seen += filter(None, [json.loads(events.recv(10)).get("seq")])
    assert seen == list(range(last + 1, newest + 1))


def test_two_who_talk_at_once_each_have_their_own_partials(server, room):
    audio, shown, finals = interrupted(2.4), {}, {}
    with (
        server.socket(room, "events") as events,
        server.socket(room, "audio", channels=4) as sender,
    ):
        send_with_idle_workers(server, sender, audio)
        deadline = time.monotonic() + PATIENCE_S
        while len(finals) < 2:
            event = json.loads(events.recv(deadline - time.monotonic()))
            if event["type"] == "partial":
                assert event["id"] not in finals
                shown[event["id"]] = event["text"]
            elif event["type"] == "utterance":
                finals[event["id"]] = event
    first, second = (shown[name] for name in finals)
    assert ("season" in first, "hope" in first) == (True, False)
    assert ("darkness" in second, "winter" in second) == (False, True)
