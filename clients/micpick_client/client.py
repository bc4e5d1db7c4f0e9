"""The asynchronous client."""

import asyncio
import logging
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any, Self
from urllib.parse import quote

import httpx
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, refusal, room_path
from micpick_client.events import Event, UnknownEventError, parse_event
from micpick_client.microphone import Microphone
from micpick_client.schemas import Channel, Meeting, Ranking, Room, Speaker, Utterance

log = logging.getLogger(__name__)

DEFAULT_URL = "http://127.0.0.1:8000"
_PAGE = 500
_PING_S = 4


class AsyncClient:
    """All methods raise ServiceError. `ca_file` is a certificate to trust."""

    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, ca_file: str | None = None
    ) -> None:
        self._endpoint = endpoint = Endpoint.of(url, token, ca_file)
        self._http = httpx.AsyncClient(
            base_url=endpoint.url,
            headers=endpoint.headers,
            verify=endpoint.tls or True,
            timeout=30,
            trust_env=False,
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def rooms(self) -> list[Room]:
        return [Room(**room) for room in (await self._get("/v1/rooms")).json()["rooms"]]

    async def channels(self, room: str) -> list[Channel]:
        return [
            Channel(**c) for c in (await self._get(room_path(room, "channels"))).json()["channels"]
        ]

    async def ranking(self, room: str) -> Ranking:
        return Ranking(**(await self._get(room_path(room, "ranking"))).json())

    async def meetings(self, room: str) -> list[Meeting]:
        return [
            Meeting(**m) for m in (await self._get(room_path(room, "meetings"))).json()["meetings"]
        ]

    async def transcript(
        self,
        room: str,
        format: str = "text",
        meeting: str | None = None,
        label_speakers: bool = False,
    ) -> str:
        path = room_path(room, "transcript")
        return (
            await self._get(path, format=format, meeting=meeting, label_speakers=label_speakers)
        ).text

    async def speakers(self, room: str, meeting: str | None = None) -> list[Speaker]:
        response = await self._get(room_path(room, "speakers"), meeting=meeting)
        return [Speaker(**speaker) for speaker in response.json()["speakers"]]

    async def name_speaker(self, room: str, speaker: str, name: str | None) -> Speaker:
        """None takes the name away."""
        return Speaker(**await self._patch(room, "speakers", speaker, name=name))

    async def merge_speakers(self, room: str, speaker: str, into: str) -> Speaker:
        """The one that is left."""
        return Speaker(**await self._patch(room, "speakers", speaker, merge_into=into))

    async def assign_utterance(self, room: str, utterance: str, speaker: str | None) -> Utterance:
        """Give it to a speaker, to a further one with "new", or with None to nobody."""
        return Utterance(**await self._patch(room, "utterances", utterance, speaker=speaker))

    async def delete_speaker(self, room: str, speaker: str) -> None:
        """With their name and voiceprints. Their utterances stay, with no speaker."""
        await self._request("DELETE", _item_path(room, "speakers", speaker))

    async def utterances(
        self, room: str, after: int = 0, meeting: str | None = None
    ) -> list[Utterance]:
        """All that are stored after a `seq`, oldest first."""
        found: list[Utterance] = []
        while True:
            response = await self._get(
                room_path(room, "utterances"), after=after, limit=_PAGE, meeting=meeting
            )
            found += (page := [Utterance(**fields) for fields in response.json()["utterances"]])
            if len(page) < _PAGE:
                return found
            after = page[-1].seq or 0

    async def events(self, room: str, after: int | None = None) -> AsyncGenerator[Event, None]:
        """From now, or from after a `seq`. Reconnects with neither gap nor repeat."""
        path = room_path(room, "events")
        socket = await self._endpoint.socket(path, _PING_S, after=after)
        while True:
            if after is None and socket.response and "x-micpick-seq" in socket.response.headers:
                after = int(socket.response.headers["x-micpick-seq"])
            try:
                while True:
                    with suppress(UnknownEventError):
                        event = parse_event(await socket.recv())
                        after = getattr(event, "seq", None) or after
                        yield event
            except ConnectionClosed as error:
                trouble = closure(error)
            finally:
                await socket.close()
            log.info("%s", trouble)
            for pause_s in pauses_s():
                if trouble.lasting:
                    raise trouble
                await asyncio.sleep(pause_s)
                try:
                    socket = await self._endpoint.socket(path, _PING_S, after=after)
                    break
                except ServiceError as error:
                    trouble = error

    async def output(self, room: str) -> AsyncGenerator[bytes, None]:
        """The switched stream, 16 kHz mono s16le, for as long as the connection lasts."""
        async with await self._endpoint.socket(room_path(room, "output")) as socket:
            try:
                while True:
                    if isinstance(audio := await socket.recv(), bytes):
                        yield audio
            except ConnectionClosedOK:
                return
            except ConnectionClosed as error:
                raise closure(error) from None

    def microphone(
        self,
        room: str,
        device: str | None = None,
        *,
        rate: int = 16_000,
        channels: int = 1,
        format: str = "s16le",
        live: bool = False,
        backlog_s: float | None = None,
    ) -> Microphone:
        """With a full backlog `send` waits, or if `live` gives up the oldest audio.

        By default the backlog is 3 s, but a live one keeps 30 s for a room that has kept its place.
        """
        return Microphone(self._endpoint, room, device, rate, channels, format, live, backlog_s)

    async def _get(self, path: str, **query: Any) -> httpx.Response:
        given = {key: value for key, value in query.items() if value is not None}
        return await self._request("GET", path, params=given)

    async def _patch(self, room: str, kind: str, item: str, **changes: Any) -> Any:
        return (await self._request("PATCH", _item_path(room, kind, item), json=changes)).json()

    async def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            response = await self._http.request(method, path, **options)
        except httpx.HTTPError as error:
            raise ServiceError(f"cannot reach {self._endpoint.url}: {error}") from error
        if not response.is_success:
            raise refusal(response.status_code, response.content)
        return response


def _item_path(room: str, kind: str, item: str) -> str:
    return room_path(room, f"{kind}/{quote(item, safe='')}")
