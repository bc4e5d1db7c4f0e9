import json
import re
from urllib.parse import unquote

import jinja2
import pytest

from gateway import Gateway, soon
from micpick_client.schemas import Listening
from micpick_server.service.signals import mqtt, senders
from micpick_server.service.signals.topics import level

NAME = "{{ 1 + 1 }} Zoë"


@pytest.fixture
def gateway(mosquitto, tmp_path, monkeypatch):
    for name in ("_FIRST_PAUSE_S", "_LONGEST_PAUSE_S", "_REFRESH_S"):
        monkeypatch.setattr(mqtt, name, 0.05)
    for name in ("_TALK_FRESH_S", "_FRESH_S", "_STEADY_S"):
        monkeypatch.setattr(mqtt, name, 600)
    monkeypatch.setattr(senders, "_LAST_WORD_S", 60)

    def made(store="store", **more):
        settings = {"url": mosquitto.url, "rooms": ["r", "a/b #+"]} | more
        return Gateway(tmp_path / store, mqtt=settings)

    return made


async def shows(listener, base="micpick/r", **states):
    """`__` stands for a slash. None is for a topic that is empty."""
    wanted = {f"{base}/{key.replace('__', '/')}": value for key, value in states.items()}
    await soon(lambda: {topic: listener.retained.get(topic) for topic in wanted} == wanted)


def entities(listener):
    """By name, what Home Assistant discovers."""
    pattern = r"homeassistant/(binary_sensor|sensor|event)/[\w-]+/[\w-]+/config"
    found = {
        t: json.loads(p) for t, p in listener.retained.items() if t.startswith("homeassistant")
    }
    assert all(re.fullmatch(pattern, topic, re.ASCII) for topic in found)
    return {config["name"]: config for config in found.values()}


def state(config, payload):
    templates = jinja2.Environment()
    templates.filters["to_json"] = json.dumps
    known = {"value_json": json.loads(payload)} if payload.startswith('{"') else {}
    return templates.from_string(config["value_template"]).render(value=payload, **known)


@pytest.mark.parametrize("name", ["Büro 2", "a/b", "a%2Fb", "+#", "\0\n\uffff", "会议室"])
def test_any_name_is_one_level_of_its_own(name):
    assert (unquote(own := level(name)), own.isprintable(), {*own} & {*"/+#"}) == (
        name,
        True,
        set(),
    )


async def test_states_follow_the_talk_and_home_assistant_can_read_them(gateway, mosquitto):
    listener, base = mosquitto.listen(), "micpick/a%2Fb %23%2B"
    async with gateway() as running:
        room = await running.open("a/b #+")
        room.healths = {"1": "ok", "2": "hum"}
        await shows(listener, base, status="online", talking="OFF", on_air="1", health="hum")
        await shows(listener, base, listening="ON", paused="OFF")
        room.listening.state = Listening(listening=False, paused=True, listen="always")
        await shows(listener, base, listening="OFF", paused="ON")
        room.talk("a", "start", "1")
        await shows(listener, base, talking="ON", talker="1", channels__1__talking="ON")
        room.talk("a", "start", "2", speaker="S1", speaker_name=NAME)
        room.talk("b", "start", "2", speaker="S2")
        await shows(listener, base, talker=f"{NAME}, S2", channels__1__talking="OFF")
        room.talk("a", "end", "2")
        await shows(listener, base, talker="S2", talking="ON", channels__2__talking="ON")
        await room.say(NAME)
        await room.revise(NAME, "")
        await soon(lambda: listener.payloads(f"{base}/revision"))
    await shows(listener, base, status="offline", talking="OFF", talker="nobody", utterance=None)
    talks = [json.loads(each) for each in listener.payloads(f"{base}/talk")]
    assert [each["id"] + each["state"] for each in talks] == ["astart", "astart", "bstart", "aend"]

    found = entities(listener)
    of_room = "Talking", "Talker", "On air", "Health", "Listening", "Paused", "Utterance"
    of_channels = [f"Channel {name} {what}" for name in "12" for what in ("talking", "health")]
    assert {*found} == {*of_room, *of_channels}
    assert len({config["unique_id"] for config in found.values()}) == len(found)
    for config in found.values():
        assert listener.payloads(config["state_topic"])
        assert config["availability_topic"] == f"{base}/status"
    talker = found["Talker"]
    assert [state(talker, each) for each in (NAME, "x" * 300)] == [NAME, "x" * 255]
    spoken = state(found["Utterance"], listener.payloads(f"{base}/utterance")[0])
    assert json.loads(spoken).items() >= {"event_type": "utterance", "text": NAME}.items()


async def test_a_broker_that_restarts_gets_the_states_again_and_lines_as_they_are_now(
    gateway, mosquitto, monkeypatch
):
    monkeypatch.setattr(mqtt, "_HELD_UP_S", 0)
    async with gateway() as running:
        room = await running.open("r")
        await shows(mosquitto.listen(), status="online")
        mosquitto.kill()
        await soon(lambda: "refuses the connection" in running.problem)
        for text in ("struck", "misheard"):
            await room.say(text)
        await room.say("deleted", "m")
        await room.revise("struck", "")
        await room.revise("misheard", "mended")
        await room.journal.history.delete_meeting("m")
        monkeypatch.setattr(mqtt, "_TALK_FRESH_S", -1)
        room.talk("a", "start")
        await soon(lambda: running.backlog == 5)
        mosquitto.start()  # this holds up the event loop, so the listener comes first
        listener = mosquitto.listen()
        await room.say("last")
        await soon(lambda: '"last"' in "".join(listener.payloads("micpick/r/utterance")))
        await shows(listener, status="online", talking="ON")
        await soon(lambda: not running.problem)
    events = [json.loads(p) for t, p in listener.heard if t.startswith("micpick") and "{" in p]
    assert [event["text"] for event in events] == ["mended", "", "mended", "last"]


async def test_home_assistant_s_start_brings_the_discovery_again(gateway, mosquitto):
    listener = mosquitto.listen()
    async with gateway() as running:
        await running.open("r")
        await shows(listener, status="online")
        listener.retained = {}
        listener.client.publish("homeassistant/status", "online")
        await shows(listener, status="online")
        assert "Talking" in entities(listener)


async def test_a_channel_stays_until_it_is_forgotten_and_leaving_is_no_fault(gateway, mosquitto):
    listener = mosquitto.listen()
    listener.client.publish("micpick/r/channels/unknown/health", "ok", 1, retain=True)
    await shows(listener, channels__unknown__health="ok")
    async with gateway() as running:
        room = await running.open("r")
        room.healths = {"wall": "ok", "phone": "offline"}
        await shows(listener, channels__unknown__health=None, health="offline")
        room.left = {"phone"}
        await shows(listener, channels__phone__health="left", health="ok")
        assert "Channel phone health" in entities(listener)
        del room.healths["phone"]
        await shows(listener, channels__phone__health=None)
        await soon(lambda: "Channel phone health" not in entities(listener))


async def test_only_chosen_rooms_and_events_go_out_and_a_refusal_shows(gateway, mosquitto):
    listener = mosquitto.listen()
    async with gateway(username="guest", events=["revision"]) as running:
        for name in ("private", "r"):
            await (room := await running.open(name)).say("one")
            await room.revise("one", "two")
        await soon(lambda: "refuses the topic homeassistant/" in running.problem)
    await shows(listener, status="offline")
    assert [topic for topic, payload in listener.heard if "{" in payload] == ["micpick/r/revision"]


async def test_two_services_with_one_room_name_are_told_what_to_do(gateway, monkeypatch):
    monkeypatch.setattr(senders, "_LAST_WORD_S", 0)
    async with gateway("one") as one, gateway("other") as other:
        for running in (one, other):
            await running.open("r")
        await soon(lambda: "its own `topic`" in one.problem)
        assert "127.0.0.1" not in one.problem
