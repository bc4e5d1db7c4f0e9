"""WebSockets whose route can see that frames are waiting, and can leave the socket unread.

ASGI offers neither. To wake for each frame of 20 ms costs more than to analyse its audio.
"""

import asyncio
from typing import Protocol, cast

from starlette.websockets import WebSocket
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_EXTENSION = "micpick.inbox"


class Inbox(Protocol):
    @property
    def has_frames(self) -> bool:
        """The next `receive` will not wait."""

    async def nap(self, seconds: float) -> None:
        """Meanwhile what comes is left with the system. Only while it has no frames."""


class InboxProtocol(WebSocketsSansIOProtocol):
    async def run_asgi(self) -> None:
        self.scope["extensions"][_EXTENSION] = {"inbox": self}
        await super().run_asgi()

    @property
    def has_frames(self) -> bool:
        return not self.queue.empty()

    async def nap(self, seconds: float) -> None:
        if self.transport.is_closing():
            return
        self.transport.pause_reading()
        try:
            await asyncio.sleep(seconds)
        finally:
            if not (self.read_paused or self.transport.is_closing()):
                self.transport.resume_reading()


def inbox_of(socket: WebSocket) -> Inbox:
    return cast(Inbox, socket.scope["extensions"][_EXTENSION]["inbox"])
