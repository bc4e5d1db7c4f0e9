"""A room's state as MQTT topics. A new state is a field of `RoomState` and a line in a table."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import metadata
from urllib.parse import quote, unquote

from micpick_client.events import TalkEvent
from micpick_client.schemas import Channel, Listening
from micpick_dsp.front import marks
from micpick_server.config.signals import Mqtt
from micpick_server.service.presence import LEFT, health_or_left

ONLINE, OFFLINE = "online", "offline"
_HEALTHS = [*marks.FAULTS.values(), "ok", LEFT]  # worst first
_VERSION = metadata.version("micpick")


@dataclass
class RoomState:
    """`talks` are the open ones, by id."""

    listening: Listening
    channels: dict[str, Channel] = field(default_factory=dict)
    talks: dict[str, TalkEvent] = field(default_factory=dict)

    def label(self, channel: str) -> str:
        return (channel in self.channels and self.channels[channel].label) or channel


@dataclass(frozen=True)
class Entity:
    """How Home Assistant shows a topic. `options` are further keys of its discovery message."""

    component: str
    name: str
    options: tuple[tuple[str, object], ...] = ()


def _entity(component: str, name: str, **options: object) -> Entity:
    return Entity(component, name, tuple(options.items()))


def _on(true: bool) -> str:
    return "ON" if true else "OFF"


def _talkers(room: RoomState) -> str:
    names = (t.speaker_name or t.speaker or room.label(t.channel) for t in room.talks.values())
    return ", ".join(dict.fromkeys(names)) or "nobody"


def _worst_health(room: RoomState) -> str:
    healths = set(map(health_or_left, room.channels.values()))
    return next((health for health in _HEALTHS if health in healths), OFFLINE)


_SHORTENED = "{{ value[:255] }}"  # Home Assistant takes no longer state
_TALKING = _entity("binary_sensor", "Talking", device_class="sound")
_HEALTH = _entity("sensor", "Health", entity_category="diagnostic", icon="mdi:microphone-settings")
# None of them is ever empty, since a broker would not retain that.
ROOM_STATES: dict[str, tuple[Callable[[RoomState], str], Entity]] = {
    "talking": (lambda room: _on(bool(room.talks)), _TALKING),
    "talker": (
        _talkers,
        _entity("sensor", "Talker", value_template=_SHORTENED, icon="mdi:account-voice"),
    ),
    "on_air": (
        lambda room: next((c.name for c in room.channels.values() if c.on_air), "none"),
        _entity("sensor", "On air", value_template=_SHORTENED, icon="mdi:microphone"),
    ),
    "health": (_worst_health, _HEALTH),
    "listening": (
        lambda room: _on(room.listening.listening),
        _entity("binary_sensor", "Listening", icon="mdi:ear-hearing"),
    ),
    "paused": (
        lambda room: _on(room.listening.paused),
        _entity("binary_sensor", "Paused", icon="mdi:pause"),
    ),
}
CHANNEL_STATES: dict[str, tuple[Callable[[RoomState, str], str], Entity]] = {
    "talking": (
        lambda room, name: _on(any(talk.channel == name for talk in room.talks.values())),
        _TALKING,
    ),
    "health": (lambda room, name: health_or_left(room.channels[name]), _HEALTH),
}
# Off until someone turns it on, since Home Assistant would keep the words in its own history.
_UTTERANCE = _entity(
    "event",
    "Utterance",
    event_types=("utterance",),
    enabled_by_default=False,
    value_template="{{ {'event_type': 'utterance', 'text': value_json.text, "
    "'channel': value_json.channel, "
    "'speaker': value_json.get('speaker_name') or value_json.get('speaker')} | to_json }}",
)


def level(name: str) -> str:
    """A name as one level of a topic. No two names give the same."""
    return "".join(
        letter
        if letter.isprintable() and letter not in "%/+#"
        else quote(letter, safe="", errors="surrogatepass")
        for letter in name
    )


def short_id(text: str) -> str:
    """Only letters and digits, which is all that every broker and Home Assistant take in an id."""
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class RoomTopics:
    """What should be retained for a room. A channel stays until the room has forgotten it."""

    def __init__(self, settings: Mqtt, room: str, listening: Listening) -> None:
        self._settings, self._room = settings, room
        self.base = f"{settings.topic}/{level(room)}"
        self.status, self.channel_healths = f"{self.base}/status", self._of_channel("+", "health")
        self.state = RoomState(listening)
        self._seen: set[str] = set()

    def take_talk(self, talk: TalkEvent) -> None:
        if talk.state == "start":
            self.state.talks[talk.id] = talk
        else:
            self.state.talks.pop(talk.id, None)

    def take_channels(self, channels: Sequence[Channel]) -> None:
        self._seen.update(self.state.channels)
        self.state.channels = {each.name: each for each in channels}

    def take_leftover(self, topic: str) -> None:
        """One of `channel_healths` that the broker has kept, perhaps from before a crash."""
        if level(name := unquote(own := topic.split("/")[-2])) == own:
            self._seen.add(name)

    def retained(self) -> dict[str, str]:
        """Payloads by topic, in the order in which to publish them. An empty one clears it."""
        state, topics = self.state, dict[str, str]()
        for key, (value, entity) in ROOM_STATES.items():
            topics |= self._discovery(topic := f"{self.base}/{key}", entity, entity.name)
            topics[topic] = value(state)
        spoken = "utterance" in self._settings.events
        topics |= self._discovery(f"{self.base}/utterance", _UTTERANCE, _UTTERANCE.name * spoken)
        for name in (*state.channels, *sorted(self._seen - state.channels.keys())):
            gone = name not in state.channels
            for key, (of_channel, entity) in CHANNEL_STATES.items():
                topic = self._of_channel(level(name), key)
                if (
                    gone or not state.channels[name].left
                ):  # a guest's entity can be deleted for good
                    shown = f"Channel {state.label(name)} {entity.name.lower()}"
                    topics |= self._discovery(topic, entity, "" if gone else shown)
                topics[topic] = "" if gone else of_channel(state, name)
        self._seen.clear()
        return topics

    def _of_channel(self, own: str, key: str) -> str:
        return f"{self.base}/channels/{own}/{key}"

    def _discovery(self, topic: str, entity: Entity, name: str) -> dict[str, str]:
        """With no name, the entity is taken away."""
        if not self._settings.discovery:
            return {}
        place, config = _config(self._room, self.base, topic, entity, name)
        return {f"{self._settings.discovery_prefix}/{place}": config if name else ""}


@lru_cache(4096)
def _config(room: str, base: str, topic: str, entity: Entity, name: str) -> tuple[str, str]:
    device, own = f"micpick_{short_id(base)}", short_id(topic)
    config = {
        "name": name,
        "unique_id": f"micpick_{own}",
        "state_topic": topic,
        "availability_topic": f"{base}/status",
        "device": {
            "identifiers": [device],
            "name": f"micpick {room}",
            "manufacturer": "micpick",
            "model": "Room",
            "sw_version": _VERSION,
        },
        "origin": {"name": "micpick", "sw_version": _VERSION},
    }
    return f"{entity.component}/{device}/{own}/config", json.dumps(config | dict(entity.options))
