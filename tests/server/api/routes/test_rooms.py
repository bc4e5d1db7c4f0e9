import numpy as np

from micpick_models import assets
from micpick_models.corpus import read_mono
from support import dry, scene


def test_pin_mute_weight_and_label(server, room):
    server.send(room, scene(1))
    path = f"/v1/rooms/{room}/channels"
    assert (
        server.http.patch(f"{path}/2", json={"pinned": True, "label": "Desk"}).json()["label"]
        == "Desk"
    )
    server.http.patch(f"{path}/4", json={"pinned": True})
    assert server.send(room, scene(1))[-1]["channel"] == "4"
    assert [c["pinned"] for c in server.get(room, "channels")["channels"]] == [
        False,
        False,
        False,
        True,
    ]
    assert server.http.patch(f"{path}/9", json={"muted": True}).status_code == 404
    assert "body.weight" in server.http.patch(f"{path}/1", json={"weight": 0}).json()["detail"]


def test_a_tracker_can_steer_the_geometry_measures(server):
    assert server.send("placed", scene(1))[-1]["channel"] == "1"  # no pose yet: envelope variance
    assert (
        server.http.put("/v1/rooms/placed/talker", json={"position": [4, 0, 1]}).status_code == 200
    )
    best = server.send("placed", scene(1))[-1]["ranking"][0]
    assert (best["channel"], best["measures"]["distance"]) == ("4", 1)


def test_a_room_with_a_grammar_hears_only_its_commands(server):
    beckett = read_mono(assets.sample_speech("beckett.wav"))[72_000:94_000]
    audio = np.concatenate([dry(), np.zeros(16_000), beckett])[None]
    assert [u["text"] for u in server.send("commands", audio)] == ["try again"]
