from programs import free_port, receive
from support import TEXTS, assert_heard, interrupted, scene


def test_a_room_can_use_another_recognizer_and_falls_back(server, launch):
    rooms = {
        "remote": {"remote": {"url": f"{server.url}/v1", "api_key": "unused", "timeout_s": 60}},
        "down": {"remote": {"url": f"http://127.0.0.1:{free_port()}/v1", "retries": 1}},
    }
    front = launch(config={"defaults": {"recognizer": "hmm"}, "rooms": rooms})
    (remote,) = front.send("remote", scene(1))
    assert (remote["applied"], remote["text"][:6]) == (["remote"], "It was")
    assert (
        remote["start"] <= remote["words"][0]["start"] < remote["words"][-1]["end"] <= remote["end"]
    )
    with front.socket("down", "events") as events:
        assert_heard(front.send("down", scene(1)), TEXTS[:1])
        assert "ConnectError" in receive(events, "notice", code="remote-failed")["message"]
    heard = front.send("remote", interrupted())[1:]
    assert_heard(heard, TEXTS[:2])
    assert [utterance["applied"] for utterance in heard] == [["separation", "remote"]] * 2
