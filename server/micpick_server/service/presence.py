"""A room's channels, with those that are away: they stay until someone forgets them.

After a power cut, a channel is away since the service was last known to run.
"""

import logging
import time
from datetime import UTC, datetime

from micpick_client import schemas
from micpick_client.events import ChannelEvent
from micpick_client.schemas import Controls
from micpick_dsp.front import marks
from micpick_dsp.spectra import decibels
from micpick_server.engine.status import advice
from micpick_server.errors import ConflictError, NotFoundError
from micpick_server.service.checkpoint import OFFLINE, Checkpoint, KnownChannel
from micpick_server.service.connection import DeviceConnection
from micpick_server.service.intake import Intake
from micpick_server.service.journal import Journal
from micpick_server.service.room_log import RoomLog

MOST_AWAY = 200
"""Channels, all written with each event. Guests' phones would otherwise add up for good."""
LEFT = "left"
_SILENCE_DB = round(decibels(0), 1)


def health_or_left(channel: schemas.Channel) -> str:
    """For where there is one word for it, so that an alert on `offline` is about faults alone."""
    return LEFT if channel.left else channel.health


class Presence:
    """All `channel` events go through here, so that they, the log and the API tell one story.

    Attributes:
        known: By name, each channel that has ever sent audio or is of the room's own sound
            cards, as it was last announced.
    """

    def __init__(self, room: str, intake: Intake, journal: Journal, checkpoint: Checkpoint) -> None:
        self._room, self._log, self._journal = room, RoomLog(__name__, room), journal
        self._intake, self._core, self._roster = intake, intake.core, intake.core.roster
        self._last_alive = checkpoint.saved
        self._silent: set[str] = set()
        self._controls = dict(self._roster.controls)
        self.known = checkpoint.channels or {}
        if checkpoint.channels is None:  # an earlier release has stored nothing but controls
            for name in self._controls:
                self.known[name] = KnownChannel(device=name.rsplit(":", 1)[0], left=True)

    def load(self) -> None:
        """Those that were on when the room's last owner died have been offline since."""
        on = [name for name, each in self.known.items() if each.health != OFFLINE]
        if on and self._last_alive:
            when = _date(self._last_alive).isoformat(timespec="seconds")
            self._log.warning("it was not shut down, and was last known to run at %s", when)
        for name in on:
            self._tell(name, OFFLINE, self._intake.reached_s, when=self._last_alive)

    def describe(self, in_core: list[schemas.Channel]) -> list[schemas.Channel]:
        present = self._intake.connections
        listed = {c.name: c for c in in_core if c.device in present or c.name in self.known}
        listed |= {name: self._absent(name) for name in self.known if name not in listed}
        for name, known in self.known.items():
            if known.health == OFFLINE:
                channel = listed[name]
                channel.health, channel.on_air, channel.level_db = OFFLINE, False, _SILENCE_DB
                channel.since, channel.left = (
                    _date(known.since) if known.since else None,
                    known.left,
                )
                channel.advice = [] if known.left else advice(channel.trouble or OFFLINE, None)
        return list(listed.values())

    def take(self, event: ChannelEvent) -> None:
        """One of the core's, which knows nothing of connections."""
        name, connection = event.channel, self._connection_of(event.channel)
        if connection is None or connection.silent or event.health == OFFLINE:
            if name in self.known:
                self._tell(name, OFFLINE, event.at, connection.left if connection else None)
            return
        is_back = name not in self.known or self.known[name].health == OFFLINE
        self.known.setdefault(name, KnownChannel(device="")).device = connection.device.name
        self._tell(name, event.health, event.at)
        if is_back:
            self._let_go_of_former_channels(connection)

    def watch(self) -> None:
        """The core waits long for a sender that will send again, but it is offline meanwhile."""
        connections = self._intake.connections
        silent = {name for name, each in connections.items() if each.silent}
        for name in (silent ^ self._silent) & connections.keys():
            for channel in connections[name].device.channels:
                if channel.name in self.known:
                    health = OFFLINE if name in silent else marks.health(channel.faults)
                    self._tell(channel.name, health, self._core.now_s)
        self._silent = silent

    def disconnected(self, connection: DeviceConnection) -> None:
        device, at_s = connection.device, max(self._core.now_s, connection.place.position_s)
        self._silent.discard(device.name)
        for channel in device.channels:
            if connection.pace.sent_s or not connection.remote:
                self.known.setdefault(channel.name, KnownChannel(device=device.name))
            if channel.name in self.known:
                self._tell(channel.name, OFFLINE, at_s, connection.left)
        away = [name for name, each in self.known.items() if each.health == OFFLINE]
        away = [name for name in away if self._connection_of(name) is None]
        for name in sorted(away, key=self._worth)[:-MOST_AWAY]:
            self.forget(name)

    def control(self, name: str, changes: dict[str, object]) -> Controls:
        """Pin, mute, weight or label a channel. Only one can be pinned."""
        controls = self._roster.controls
        if name not in self.known and name not in controls and self._connection_of(name) is None:
            raise NotFoundError(f"the room {self._room!r} has no channel {name!r}")
        if changes.get("pinned"):
            for other in [other for other, each in controls.items() if each.pinned]:
                if other != name:
                    self._set(other, controls[other].model_copy(update={"pinned": False}))
        self._set(name, changed := controls.get(name, Controls()).model_copy(update=changes))
        return changed

    def forget(self, name: str) -> None:
        """With its controls. If it comes back, it is a new channel."""
        if connection := self._connection_of(name):
            raise ConflictError(
                f"the device {connection.device.name!r} is still connected; stop it, or mute it"
            )
        if self.known.pop(name, None) is None:
            raise NotFoundError(f"the room {self._room!r} has no channel {name!r}")
        self._controls.pop(name, None)
        self._roster.forget(name, self._core.now, self.known.keys())
        self._log.info("channel %r is forgotten", name)
        gone = {"health": OFFLINE, "left": True, "forgotten": True, "time": datetime.now(UTC)}
        self._journal.post(ChannelEvent(at=self._core.now_s, channel=name, **gone), None)

    def _set(self, name: str, controls: Controls) -> None:
        intake = self._intake
        self._core.control(name, controls, intake.present_s() if intake.connections else 0)
        if name in self.known and self.known[name].health == OFFLINE:
            self._tell(name, OFFLINE, self._core.now_s)
        self._journal.save()

    def _tell(
        self, name: str, health: str, at_s: float, left: bool | None = None, when: float = 0
    ) -> None:
        """If it is news. With no `left`, one that stays offline does so for the same reason."""
        known, when = self.known[name], when or time.time()
        left = health == OFFLINE and (known.left if left is None else left)
        controls, before = self._roster.controls.get(name, Controls()), known.model_copy()
        if health != OFFLINE:
            known.since = None
        elif known.health != OFFLINE or not (known.since or known.left):
            known.since = when
        known.health, known.left = health, left
        if known != before:
            self._log.log(*_in_words(name, before, known))
        if changed := controls != self._controls.get(name, Controls()):
            self._controls[name] = controls
            self._log.info("channel %r is set to %s", name, controls)
        if changed or known != before:
            own = {"health": health, "left": left, "time": _date(when)} | controls.model_dump()
            self._journal.post(ChannelEvent(at=round(at_s, 2), channel=name, **own), None)

    def _let_go_of_former_channels(self, connection: DeviceConnection) -> None:
        """A device that comes back with fewer channels has been set up anew."""
        own = {channel.name for channel in connection.device.channels}
        for name, known in self.known.items():
            if known.device == connection.device.name and name not in own:
                self._tell(name, OFFLINE, self._core.now_s, left=True)

    def _connection_of(self, channel: str) -> DeviceConnection | None:
        connections = self._intake.connections.values()
        return next((c for c in connections for e in c.device.channels if e.name == channel), None)

    def _worth(self, name: str) -> tuple[bool, bool, float]:
        """Of remembering it."""
        known = self.known[name]
        return self._controls.get(name, Controls()) != Controls(), not known.left, known.since or 0

    def _absent(self, name: str) -> schemas.Channel:
        return schemas.Channel(
            name=name,
            device=self.known[name].device,
            health=OFFLINE,
            on_air=False,
            level_db=_SILENCE_DB,
            snr_db=None,
            offset_s=0,
            drift_ppm=None,
            dropped_s=0,
            share=0,
            environment=None,
            advice=[],
            **self._roster.controls.get(name, Controls()).model_dump(),
        )


def _date(unix_time: float) -> datetime:
    return datetime.fromtimestamp(unix_time, UTC)


def _in_words(name: str, before: KnownChannel, now: KnownChannel) -> tuple[int, str, str]:
    """The level, the message and its argument."""
    if now.left:
        return logging.INFO, "channel %r has left", name
    if now.health == OFFLINE:
        return logging.WARNING, "channel %r is offline", name
    fine, change = now.health == "ok", "is ok again" if now.health == "ok" else ""
    if before.health == OFFLINE:
        change = "is back" if before.since and not before.left else "has joined"
    fault = "" if fine else f"has a fault: {now.health}"
    words = " and ".join(filter(None, [change, fault]))
    return logging.INFO if fine else logging.WARNING, f"channel %r {words}", name
