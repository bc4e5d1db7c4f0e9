"""Channels that are away."""

from types import SimpleNamespace

from micpick_client.schemas import Controls
from micpick_dsp.pcm import to_s16le
from micpick_server.config.room_settings import RoomSettings
from micpick_server.engine.room import Room
from micpick_server.service import presence
from micpick_server.service.checkpoint import Checkpoint, KnownChannel
from programs import receive, until
from support import TEXTS, assert_heard, dry, scene


def listed(server, room):
    return {channel["name"]: channel for channel in server.get(room, "channels")["channels"]}


def test_a_device_that_left_stays_with_its_controls_until_it_is_forgotten(server, room):
    route, second = f"/v1/rooms/{room}/channels", scene()[:, :16_000]
    server.send(room, second[:2], device="desk")
    server.send(room, second[:1], device="guest")
    assert server.http.patch(f"{route}/desk:1", json={"muted": True, "label": "Desk"}).is_success
    desk = listed(server, room)["desk:1"]
    assert [desk[key] for key in ("health", "left", "label", "advice", "on_air")] == [
        *("offline", True, "Desk", [], False)
    ]
    assert server.metric("channel_health", room=room, channel="desk:1", health="left") == 1

    with server.socket(room, "events") as events:
        assert server.http.delete(f"{route}/desk:1").status_code == 204
        assert receive(events, "channel", channel="desk:1")["forgotten"]
    assert server.http.delete(f"{route}/desk:1").status_code == 404
    assert server.metric("channel_health", room=room, channel="desk:1", health="left") == 0
    assert server.http.delete(f"{route}/guest").status_code == 204
    assert [*listed(server, room)] == ["desk:2"]

    with server.socket(room, "audio", device="desk", channels=2) as sender:
        sender.send(to_s16le(second[:2]))
        until(lambda: listed(server, room).get("desk:1", {}).get("level_db", -120) > -120)
        assert not listed(server, room)["desk:1"]["muted"]
        refusal = server.http.delete(f"{route}/desk:1")
        assert (refusal.status_code, "still connected" in refusal.text) == (409, True)


def test_a_room_goes_on_when_the_channel_on_air_is_forgotten(server, room):
    server.send(room, dry(0)[None], device="first")
    assert server.http.delete(f"/v1/rooms/{room}/channels/first").status_code == 204
    assert server.http.post(f"/v1/rooms/{room}/meetings", json={"name": "m"}).is_success
    lines = server.send(room, dry(1)[None], device="second")
    assert_heard(lines, TEXTS[:2])
    assert [rank["channel"] for rank in lines[1]["ranking"]] == ["second"]


def test_one_that_never_sent_audio_is_not_remembered(server, room):
    server.send(room, b"", device="mistake")
    assert listed(server, room) == {}


def made(checkpoint, controls):
    core, events = Room(RoomSettings(), 8), []
    core.roster.controls = controls
    intake = SimpleNamespace(core=core, connections={}, reached_s=0)
    journal = SimpleNamespace(post=lambda event, _: events.append(event))
    return presence.Presence("r", intake, journal, checkpoint), events


def test_the_labels_and_mutes_that_an_earlier_release_stored_are_listed():
    remembered, _ = made(Checkpoint(), {"desk:2": Controls(label="Desk", muted=True)})
    (desk,) = remembered.describe([])
    assert (desk.name, desk.device, desk.label, desk.muted) == ("desk:2", "desk", "Desk", True)
    assert (desk.health, desk.left, desk.since) == ("offline", True, None)


def test_beyond_the_limit_the_guests_who_left_first_are_forgotten(monkeypatch):
    monkeypatch.setattr(presence, "MOST_AWAY", 3)
    away = {"wall": (1, False), "labelled": (2, True), "early": (3, True), "late": (4, True)}
    known = {n: KnownChannel(device=n, since=at, left=left) for n, (at, left) in away.items()}
    remembered, events = made(Checkpoint(channels=known), {"labelled": Controls(label="Chair")})
    nothing = SimpleNamespace(name="", channels=[], position_s=0)
    remembered.disconnected(SimpleNamespace(device=nothing, place=nothing))
    assert [(event.channel, event.forgotten) for event in events] == [("early", True)]
    assert [*remembered.known] == ["wall", "labelled", "late"]
