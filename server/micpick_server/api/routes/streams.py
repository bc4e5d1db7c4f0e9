"""Events and the output stream, out over WebSocket."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket

from micpick_dsp.types import RATE
from micpick_server.api.context import SEQ, TheHub, Watched
from micpick_server.api.cursors import warnings_for
from micpick_server.api.refusals import GONE, close
from micpick_server.config.room_settings import HIGHEST_RATE, LOWEST_RATE
from micpick_server.service.broadcast import TRY_AGAIN, Message, Subscription
from micpick_server.service.hub import Hub

router = APIRouter(prefix="/rooms/{room}")

_RATE = Query(ge=LOWEST_RATE, le=HIGHEST_RATE)


@router.websocket("/events")
async def events(
    socket: WebSocket, hub: TheHub, live: Watched, after: Annotated[int | None, SEQ] = None
) -> None:
    # Even with no `after`, events may be announced while the handshake is under way.
    after = live.journal.seq if after is None else after
    warnings, after = warnings_for(live, after), min(after, live.journal.seq)
    await socket.accept(headers=[(b"x-micpick-seq", str(after).encode())])
    with suppress(*GONE):
        for warning in warnings:
            await socket.send_text(warning.model_dump_json())
        async for record in live.journal.replay(after):
            await socket.send_text(record.body)
        with live.journal.subscribers.subscribe() as subscription:
            await _serve(socket, hub, subscription, socket.send_text)


@router.websocket("/output")
async def output(
    socket: WebSocket, hub: TheHub, live: Watched, rate: Annotated[int, _RATE] = RATE
) -> None:
    with live.output.subscribe(rate) as subscription:
        await socket.accept()
        await _serve(socket, hub, subscription, socket.send_bytes)


async def _serve(
    socket: WebSocket,
    hub: Hub,
    subscription: Subscription[Message],
    send: Callable[[Message], Awaitable[None]],
) -> None:
    async def forward() -> None:
        with suppress(*GONE):
            while (message := await subscription.next()) is not None:
                await send(message)
        if subscription.closing is not None:
            await close(socket, *subscription.closing)

    sender = asyncio.create_task(forward())
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        sender.cancel()
        if subscription.closing is not None and subscription.closing[0] == TRY_AGAIN:
            hub.metrics.slow.inc()
