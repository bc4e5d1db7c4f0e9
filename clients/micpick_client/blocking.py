"""The blocking client: the asynchronous one, run in a thread of its own."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial, update_wrapper
from queue import SimpleQueue
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from micpick_client.client import DEFAULT_URL, AsyncClient
from micpick_client.events import Event
from micpick_client.following import Status
from micpick_client.microphone import Microphone

Value = TypeVar("Value")
Arguments = ParamSpec("Arguments")
_Calls = SimpleQueue[Callable[[], None] | None]


def _blocking(
    method: Callable[Concatenate[AsyncClient, Arguments], Awaitable[Value]],
) -> Callable[Concatenate["Client", Arguments], Value]:
    def call(self: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        return self._wait(method(self._client, *args, **kwargs))

    update_wrapper(call, method)
    return call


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

    rooms = _blocking(AsyncClient.rooms)
    channels = _blocking(AsyncClient.channels)
    ranking = _blocking(AsyncClient.ranking)
    ranking_summary = _blocking(AsyncClient.ranking_summary)
    listening = _blocking(AsyncClient.listening)
    pause = _blocking(AsyncClient.pause)
    resume = _blocking(AsyncClient.resume)
    forget_channel = _blocking(AsyncClient.forget_channel)
    control_channel = _blocking(AsyncClient.control_channel)
    meetings = _blocking(AsyncClient.meetings)
    meeting = _blocking(AsyncClient.meeting)
    start_meeting = _blocking(AsyncClient.start_meeting)
    end_meeting = _blocking(AsyncClient.end_meeting)
    rename_meeting = _blocking(AsyncClient.rename_meeting)
    gaps = _blocking(AsyncClient.gaps)
    delete_meeting = _blocking(AsyncClient.delete_meeting)
    upload = _blocking(AsyncClient.upload)
    transcribe_again = _blocking(AsyncClient.transcribe_again)
    cancel_task = _blocking(AsyncClient.cancel_task)
    draft_summary = _blocking(AsyncClient.draft_summary)
    summary = _blocking(AsyncClient.summary)
    recording = _blocking(AsyncClient.recording)
    delete_recording = _blocking(AsyncClient.delete_recording)
    transcript = _blocking(AsyncClient.transcript)
    export = _blocking(AsyncClient.export)
    search = _blocking(AsyncClient.search)
    utterances = _blocking(AsyncClient.utterances)
    edit_utterance = _blocking(AsyncClient.edit_utterance)
    strike_utterance = _blocking(AsyncClient.strike_utterance)
    delete_utterances = _blocking(AsyncClient.delete_utterances)
    restore_utterance = _blocking(AsyncClient.restore_utterance)
    replace_words = _blocking(AsyncClient.replace_words)
    words = _blocking(AsyncClient.words)
    add_word = _blocking(AsyncClient.add_word)
    remove_word = _blocking(AsyncClient.remove_word)
    speakers = _blocking(AsyncClient.speakers)
    name_speaker = _blocking(AsyncClient.name_speaker)
    merge_speakers = _blocking(AsyncClient.merge_speakers)
    assign_utterance = _blocking(AsyncClient.assign_utterance)
    delete_speaker = _blocking(AsyncClient.delete_speaker)

    def events(
        self, room: str, after: int | None = None, on_status: Callable[[Status], None] | None = None
    ) -> Generator[Event, None, None]:
        """`on_status` is called in the thread that iterates, so it may use this client."""
        calls = _Calls()
        relay = on_status and (lambda status: calls.put(partial(on_status, status)))
        return self._iterate(self._client.events(room, after, relay), calls)

    def output(self, room: str, rate: int = 16_000) -> Generator[bytes, None, None]:
        return self._iterate(self._client.output(room, rate))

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
        wait: bool = False,
    ) -> Iterator["BlockingMicrophone"]:
        microphone = self._client.microphone(
            room,
            device,
            rate=rate,
            channels=channels,
            format=format,
            live=live,
            backlog_s=backlog_s,
            wait=wait,
        )
        self._wait(microphone.__aenter__())
        try:
            yield BlockingMicrophone(self, microphone)
        except BaseException as error:
            self._wait(microphone.__aexit__(type(error), error, None))
            raise
        self._wait(microphone.__aexit__(None, None, None))

    def _wait(self, work: Awaitable[Value], calls: _Calls | None = None) -> Value:
        """Meanwhile it makes the `calls` that the work leaves for this thread."""

        async def run() -> Value:
            return await work

        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            if calls is not None:
                future.add_done_callback(lambda _: calls.put(None))
                while call := calls.get():
                    call()
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C

    def _iterate(
        self, source: AsyncGenerator[Value, None], calls: _Calls | None = None
    ) -> Generator[Value, None, None]:
        self._sources.add(source)
        try:
            while (item := self._wait(anext(source, None), calls)) is not None:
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
