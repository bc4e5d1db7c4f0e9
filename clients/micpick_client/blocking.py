"""The blocking client: the asynchronous one, run in a thread of its own."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Awaitable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from micpick_client.client import DEFAULT_URL, AsyncClient
from micpick_client.events import Event
from micpick_client.microphone import Microphone
from micpick_client.schemas import Channel, Meeting, Ranking, Room, Speaker, Utterance

Value = TypeVar("Value")


class Client:
    """Each method is that of `AsyncClient`."""

    def __init__(
        self, url: str = DEFAULT_URL, token: str | None = None, ca_file: str | None = None
    ) -> None:
        self._client = AsyncClient(url, token, ca_file)
        self._sources: set[AsyncGenerator[Any, None]] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._loop.is_closed():
            self._wait(self._wind_down())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _wind_down(self) -> None:
        await self._client.close()
        await asyncio.gather(*map(self._release, list(self._sources)))
        if closing := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(closing, timeout=2)

    def rooms(self) -> list[Room]:
        return self._wait(self._client.rooms())

    def channels(self, room: str) -> list[Channel]:
        return self._wait(self._client.channels(room))

    def ranking(self, room: str) -> Ranking:
        return self._wait(self._client.ranking(room))

    def meetings(self, room: str) -> list[Meeting]:
        return self._wait(self._client.meetings(room))

    def transcript(
        self,
        room: str,
        format: str = "text",
        meeting: str | None = None,
        label_speakers: bool = False,
    ) -> str:
        return self._wait(self._client.transcript(room, format, meeting, label_speakers))

    def speakers(self, room: str, meeting: str | None = None) -> list[Speaker]:
        return self._wait(self._client.speakers(room, meeting))

    def name_speaker(self, room: str, speaker: str, name: str | None) -> Speaker:
        return self._wait(self._client.name_speaker(room, speaker, name))

    def merge_speakers(self, room: str, speaker: str, into: str) -> Speaker:
        return self._wait(self._client.merge_speakers(room, speaker, into))

    def assign_utterance(self, room: str, utterance: str, speaker: str | None) -> Utterance:
        return self._wait(self._client.assign_utterance(room, utterance, speaker))

    def delete_speaker(self, room: str, speaker: str) -> None:
        self._wait(self._client.delete_speaker(room, speaker))

    def utterances(self, room: str, after: int = 0, meeting: str | None = None) -> list[Utterance]:
        return self._wait(self._client.utterances(room, after, meeting))

    def events(self, room: str, after: int | None = None) -> Generator[Event, None, None]:
        return self._iterate(self._client.events(room, after))

    def output(self, room: str) -> Generator[bytes, None, None]:
        return self._iterate(self._client.output(room))

    @contextmanager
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
    ) -> Iterator["BlockingMicrophone"]:
        microphone = self._client.microphone(
            room,
            device,
            rate=rate,
            channels=channels,
            format=format,
            live=live,
            backlog_s=backlog_s,
        )
        self._wait(microphone.__aenter__())
        try:
            yield BlockingMicrophone(self, microphone)
        except BaseException as error:
            self._wait(microphone.__aexit__(type(error), error, None))
            raise
        self._wait(microphone.__aexit__(None, None, None))

    def _wait(self, work: Awaitable[Value]) -> Value:
        async def run() -> Value:
            return await work

        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C

    def _iterate(self, source: AsyncGenerator[Value, None]) -> Generator[Value, None, None]:
        self._sources.add(source)
        try:
            while (item := self._wait(anext(source, None))) is not None:
                yield item
        finally:
            # Not waited for: the collector may run this in the loop's own thread.
            if not self._loop.is_closed():
                asyncio.run_coroutine_threadsafe(self._release(source), self._loop)

    async def _release(self, source: AsyncGenerator[Any, None]) -> None:
        self._sources.discard(source)
        with suppress(RuntimeError):  # after Ctrl-C it is still being cancelled
            await source.aclose()


class BlockingMicrophone:
    """Made by `Client.microphone`."""

    def __init__(self, client: Client, microphone: Microphone) -> None:
        self._client, self._microphone = client, microphone

    @property
    def dropped_s(self) -> float:
        return self._microphone.dropped_s

    def send(self, samples: bytes) -> None:
        self._client._wait(self._microphone.send(samples))
