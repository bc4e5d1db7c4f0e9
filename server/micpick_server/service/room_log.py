"""The log of what happens in a room. Nobody's words may go into it."""

import logging
from typing import Any

from micpick_client.events import DeletionEvent, GapEvent, MeetingEvent, NoticeEvent, StoredEvent

_GOOD_NEWS = ("-recovered", "-ended", "-caught-up")  # how such a notice's code ends


class RoomLog(logging.LoggerAdapter[logging.Logger]):
    """Each line names the room: in its text, and as a field of its own in a log of JSON."""

    def __init__(self, module: str, room: str) -> None:
        super().__init__(logging.getLogger(module))
        self._room = room

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        fields = {"room": self._room} | options.pop("extra", {}).get("fields", {})
        line = f"room %r: {msg}"
        self.logger.log(level, line, self._room, *args, extra={"fields": fields}, **options)

    def event(self, event: StoredEvent) -> None:
        """If an operator would look for it. A meeting's name is left out: a log outlasts it."""
        match event:
            case NoticeEvent(code=code, message=message):
                level = logging.INFO if code.endswith(_GOOD_NEWS) else logging.WARNING
                self.log(level, "%s: %s", code, message, extra={"fields": {"code": code}})
            case MeetingEvent(change=change, meeting=meeting):
                kind = "upload" if meeting.uploaded else "meeting"
                self.info(
                    "%s %s is %s%s", kind, meeting.id, change, ", recorded" * meeting.recording
                )
            case DeletionEvent(count=count, since=since, until=until):
                edges = (
                    at.isoformat(timespec="seconds") if at else "any time" for at in (since, until)
                )
                self.info("%d lines are deleted, from %s until %s", count, *edges)
            case GapEvent(device=device, start=start, end=end):
                lost = "audio" if end is None else f"{end - start:.1f} s of audio"
                self.warning(
                    "the transcript lacks %s of %s", lost, repr(device) if device else "the room"
                )
