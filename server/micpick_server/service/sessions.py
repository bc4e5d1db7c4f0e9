"""A room's senders that count their bytes: those that are there, and those that may come back."""

import re
import time
from itertools import count

from micpick_client.microphone import KEPT_S
from micpick_server.engine.devices.roster import channel_names
from micpick_server.errors import InputError, MicpickError, ReplacedError
from micpick_server.service.checkpoint import Session
from micpick_server.service.connection import UNREACHABLE
from micpick_server.service.intake import REPLACED
from micpick_server.service.sender import UNNAMED, Host, Sender
from micpick_server.sources.stream import StreamFormat

_REMEMBERED = 64  # of those that have left; all are written with each of the room's events
_LEAST_GAP_S = 2.0  # between a session that broke off and the next one of its device


def expected(sessions: dict[str, Session]) -> dict[str, float]:
    """Where those go on whose senders are likely to be back in a moment."""
    return {
        key: each.position_s
        for key, each in sessions.items()
        if each.position_s is not None and not each.over and time.time() - each.heard < KEPT_S
    }


class Sessions:
    def __init__(self, host: Host, known: dict[str, Session]) -> None:
        self._host, self._known = host, known
        self._senders: dict[str, Sender] = {}

    def __bool__(self) -> bool:
        return bool(self._senders)

    def expect(self) -> None:
        """Keep the places of those that the room's last owner had, so that they go on in step."""
        core = self._host.intake.core
        for key, at_s in expected(self._known).items():
            session = self._known[key]
            try:
                sender = Sender(self._host, session, True, max(at_s - core.now_s, 0))
            except MicpickError:  # the settings have changed; it is told when it comes
                continue
            self._senders[key] = sender
            sender.connection.expect()
            core.aligner.resume(sender.connection.device, session.in_step)

    def name_for(self, owner: str, key: str, wanted: str, channels: int, longest: int) -> str:
        """The session's own name; or `wanted`, with a number if it is somebody else's."""
        if (session := self._known.get(key)) and session.device:
            return session.device
        taken, name, stem = self._taken_from(owner), wanted, re.sub(r" \(\d+\)$", "", wanted)
        numbers = (f" ({number})" for number in count(2))
        while taken & {name, *channel_names(name, channels)}:
            number = next(numbers)
            name = stem[: max(longest - len(number), 0)] + number
        return name

    def _taken_from(self, owner: str) -> set[str]:
        """The names of others' devices and channels: those that are here, or likely to be back."""
        own = [s.connection for s in self._senders.values() if s.session.owner == owner]
        here = [each.device for each in self._host.intake.connections.values() if each not in own]
        away = [self._known[key] for key in expected(self._known)]
        return {
            *(device.name for device in here),
            *(channel.name for device in here for channel in device.channels),
            *(each.device or UNNAMED for each in away if each.owner != owner),
        }

    def sender(
        self, device: str | None, stated: StreamFormat, key: str | None, owner: str | None = None
    ) -> Sender:
        """That of a session, or with no `key` one whose audio ends with its connection."""
        name, session = device or UNNAMED, self._known.get(key or "")
        present = self._host.intake.connections.get(name)
        own = self._senders.get(key or "")
        if session is not None:
            if present and present.place.counted and not (own and own.connection is present):
                raise ReplacedError(REPLACED)
            if (session.device, session.stated) != (device, stated):
                raise InputError("a session cannot change its device or its format")
        if own is not None:
            own.take_up()
            return own
        session = session or Session(
            device=device, stated=stated, actual=stated, heard=time.time(), owner=owner
        )
        sender = Sender(self._host, session, counted=key is not None)
        for other, each in self._known.items():
            if each is not session and (each.device or UNNAMED) == name:
                self._give_up(other, self._host.intake.clock.position_s(time.time()))
        if key is not None:
            self._known[key], self._senders[key] = session, sender
        return sender

    def checkpoint(self) -> dict[str, Session]:
        for sender in self._senders.values():
            sender.checkpoint()
        return self._known

    def tidy(self) -> None:
        for key, sender in list(self._senders.items()):
            if sender.written:
                self._senders.pop(key).retire()
        gone = [key for key in self._known if key not in self._senders]
        for key in gone:
            if time.time() - self._known[key].heard > KEPT_S:
                self._give_up(key, None)
        for key in sorted(gone, key=lambda key: self._known[key].heard)[:-_REMEMBERED]:
            del self._known[key]

    def _give_up(self, key: str, until_s: float | None) -> None:
        """If it broke off, what its sender heard after that is a gap."""
        session, sender = self._known[key], self._senders.get(key)
        start_s = sender.heard_until_s if sender else session.written_s
        broke_off, session.over = not session.over and session.position_s is not None, True
        broke_off &= sender is None or sender.connection.trouble == UNREACHABLE
        if broke_off and (until_s is None or until_s - start_s > _LEAST_GAP_S):
            self._host.report_gap(session.device or UNNAMED, start_s, until_s)
