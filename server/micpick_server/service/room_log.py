"""The log of what happens in a room. Nobody's words may go into it."""

import logging
from typing import Any


class RoomLog(logging.LoggerAdapter[logging.Logger]):
    """Each line names the room: in its text, and as a field of its own in a log of JSON."""

    def __init__(self, module: str, room: str) -> None:
        super().__init__(logging.getLogger(module))
        self._room = room

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        fields = {"room": self._room} | options.pop("extra", {}).get("fields", {})
        line = f"room %r: {msg}"
        self.logger.log(level, line, self._room, *args, extra={"fields": fields}, **options)
