from datetime import datetime

from made_up import stored_meeting
from micpick_dsp.pcm import to_s16le
from programs import until
from support import scene


def healths(ranking):
    return {rank["health"] for rank in ranking["ranking"]}


def test_the_ranking_is_dated_and_has_health_as_of_now(server, room):
    base = f"/v1/rooms/{room}"
    first, last = server.send(room, scene(2))
    ranking = server.get(room, "ranking")
    assert (ranking["utterance"], ranking["channel"]) == (last["id"], "2")
    assert datetime.fromisoformat(ranking["time"]) == datetime.fromisoformat(last["time"])
    assert [rank["score"] for rank in ranking["ranking"]] == [r["score"] for r in last["ranking"]]
    assert (healths(last), healths(ranking)) == ({"ok"}, {"offline"})

    summary = server.get(room, "ranking/summary")
    shares = {channel["channel"]: channel["share"] for channel in summary["channels"]}
    assert shares == {"1": 0.5, "2": 0.5, "3": 0, "4": 0}
    assert server.get(room, "ranking/summary", since=last["time"])["utterances"] == 1

    with server.socket(room, "audio", channels=4) as sender:
        sender.send(to_s16le(scene()[:, :8000]))
        until(lambda: healths(server.get(room, "ranking")) == {"ok"})

    assert server.http.delete(f"{base}/utterances/{last['id']}").is_success
    assert server.get(room, "ranking")["utterance"] == first["id"]

    assert server.http.post(f"{base}/pause").is_success
    server.send(room, scene()[:, 150_000:])
    unheard = server.get(room, "ranking")
    assert (unheard["utterance"], unheard["channel"]) == (None, "3")


def test_a_room_that_was_not_open_has_a_ranking_and_a_summary(server, room):
    meeting = stored_meeting(server, room, "Board", [("Zoë", "Hello."), ("Chair", "Welcome.")])
    assert server.get(room, "ranking")["time"] == "2026-01-05T09:30:10Z"
    summary = server.get(room, "ranking/summary", meeting=meeting, since="", until="")
    assert (summary["since"], summary["utterances"]) == ("2026-01-05T09:30:00Z", 2)
    assert [speaker["name"] for speaker in summary["speakers"]] == ["Zoë", "Chair"]

    def refusal(**query):
        response = server.http.get(f"/v1/rooms/{room}/ranking/summary", params=query)
        return response.status_code, response.json()["detail"]

    assert refusal(meeting="other") == (404, f"the room {room!r} has no meeting 'other'")
    assert "query.since" in refusal(since="yesterday")[1]
    assert "swap" in refusal(since="2026-02-01T00:00Z", until="2026-01-01T00:00Z")[1]
