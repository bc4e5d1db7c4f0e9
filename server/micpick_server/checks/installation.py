"""All the checks, in the order in which they are made."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from micpick_models.recognizers.interface import Endpoint
from micpick_server.checks import endpoints
from micpick_server.checks.findings import Finding, guarded
from micpick_server.checks.listening import check_cards, check_files
from micpick_server.checks.models import check_models
from micpick_server.checks.output import check_output
from micpick_server.checks.running import Port, Service
from micpick_server.checks.served import check_served
from micpick_server.checks.settings import check_rooms, check_tls
from micpick_server.checks.signals import check_signals
from micpick_server.checks.store import check_folder, check_store
from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.engine.room import Room
from micpick_server.errors import InputError


@dataclass(frozen=True)
class Listening:
    """Attributes:
    files: To be heard in place of any room's microphones.
    room: The only one whose microphones are checked.
    seconds: For each room. With 0, none is listened to.
    progress: A `Progress`, once it is given the room in which someone should talk, if any.
    """

    files: Sequence[Path]
    room: str | None
    seconds: float
    progress: Callable[[str | None, float], Callable[[float], None]]


def check_all(settings: Settings, source: str, listening: Listening) -> Iterator[Finding]:
    """The microphones come first, since someone is waiting to talk."""
    port = Port(settings)
    of_port = [*guarded(port.subject, port.check())]
    yield from guarded("microphones", _microphones(settings, port.service, listening))
    for card in dict.fromkeys(room.output_device for room in settings.all_rooms):
        if card:
            yield from guarded("output device", check_output(card, port.service is not None))
    yield from check_rooms(settings, source)
    yield from of_port
    yield from guarded("certificate", check_tls(settings))
    yield from guarded("data folder", check_folder(settings))
    yield from guarded("store", check_store(settings))
    yield from guarded("models", check_models(settings))
    yield from guarded("signals", check_signals(settings, port.service))
    if settings.nats.url:
        yield from guarded("NATS", endpoints.check_nats(settings.nats))
    remotes = {
        model: policy.language
        for policy in map(Policy, settings.all_rooms)
        for model in (policy.remote, policy.reviser)
        if isinstance(model, Endpoint)
    }
    for remote, language in remotes.items():
        yield from guarded("remote recognizer", endpoints.check_recognizer(remote, language))
    for chat in dict.fromkeys(room.chat for room in settings.all_rooms if room.chat):
        yield from guarded("chat endpoint", endpoints.check_chat(chat))


def _microphones(settings: Settings, service: Service | None, how: Listening) -> Iterator[Finding]:
    if how.files:
        only = next(iter(settings.rooms)) if len(settings.rooms) == 1 else ""
        core = Room(settings.room(how.room or only), settings.limits.channels)
        yield from check_files(core, how.files, partial(how.progress, None))
        return
    if not how.seconds:
        yield Finding("note", "microphones", "they were not listened to")
        return
    names = [name for name, room in settings.rooms.items() if room.devices or room.files]
    if service:
        names += [room["name"] for room in service.get("/v1/rooms")["rooms"] if room["channels"]]
    if how.room not in (None, *names, *settings.rooms):
        known = ", ".join({**dict.fromkeys(names), **settings.rooms}) or "none"
        raise InputError(f"there is no room {how.room!r}; the rooms are: {known}")
    if not (names := [name for name in dict.fromkeys(names) if how.room in (None, name)]):
        text = (
            "there are none to listen to. Give --device (see `micpick devices`) or audio files; "
            "those on the network are checked while they are connected to the service"
        )
        yield Finding("note", "microphones", text)
    for name in names:
        for finding in guarded("microphones", _room(settings, service, how, name)):
            yield replace(finding, room=name)


def _room(
    settings: Settings, service: Service | None, how: Listening, name: str
) -> Iterator[Finding]:
    room = settings.room(name)
    live = partial(how.progress, name)
    if service and not room.files:
        yield from check_served(service, name, room, how.seconds, live)
    elif room.files:
        core = Room(room, settings.limits.channels)
        yield from check_files(core, room.files, partial(how.progress, None))
    else:
        yield from check_cards(Room(room, settings.limits.channels), how.seconds, live)
