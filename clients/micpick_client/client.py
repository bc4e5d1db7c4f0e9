"""The asynchronous client."""

import asyncio
import io
import json
import wave
from collections.abc import AsyncGenerator, Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK

from micpick_client.connection import Endpoint, ServiceError, closure, pauses_s, refusal, room_path
from micpick_client.events import Event
from micpick_client.following import Status, follow
from micpick_client.microphone import Microphone
from micpick_client.schemas import (
    Channel,
    Controls,
    Gap,
    Hit,
    Listening,
    Meeting,
    Ranking,
    RankingSummary,
    Room,
    Speaker,
    Summary,
    Utterance,
)

DEFAULT_URL = "http://127.0.0.1:8000"
_PAGE = 500  # lines. Fewer take more requests, and the service gives 1,000 at most
_LONG_S = 300  # for a large file to be taken in or written
_NAME_LENGTH = 64  # the service's default `limits.name_length`
_WAV_HEADER, _RATE = 44, 16_000  # of a meeting's recording, as the service writes it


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

    async def ranking_summary(
        self,
        room: str,
        meeting: str | None = None,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> RankingSummary:
        path = room_path(room, "ranking/summary")
        response = await self._get(path, meeting=meeting, since=since, until=until)
        return RankingSummary(**response.json())

    async def forget_channel(self, room: str, channel: str) -> None:
        """One that is away, with its controls."""
        await self._request("DELETE", _item_path(room, "channels", channel))

    async def listening(self, room: str) -> Listening:
        return Listening(**(await self._get(room_path(room, "listening"))).json())

    async def pause(self, room: str) -> Listening:
        return Listening(**await self._post(room_path(room, "pause")))

    async def resume(self, room: str) -> Listening:
        return Listening(**await self._post(room_path(room, "resume")))

    async def delete_utterances(
        self, room: str, *, since: datetime | None = None, until: datetime | None = None
    ) -> int:
        """For good, with the sound recorded in that span. Returns how many there were."""
        path, span = room_path(room, "utterances"), _given(since=since, until=until)
        response = await self._request("DELETE", path, params=span, timeout=_LONG_S)
        return int(response.json()["deleted"])

    async def meetings(self, room: str) -> list[Meeting]:
        return [
            Meeting(**m) for m in (await self._get(room_path(room, "meetings"))).json()["meetings"]
        ]

    async def gaps(self, room: str, meeting: str | None = None) -> list[Gap]:
        """Where audio was lost, in order of start."""
        response = await self._get(room_path(room, "gaps"), meeting=meeting)
        return [Gap(**gap) for gap in response.json()["gaps"]]

    async def control_channel(self, /, room: str, channel: str, **changes: Any) -> Controls:
        """Any of `pinned`, `muted`, `weight` and `label`."""
        return Controls(**await self._patch(room, "channels", channel, **changes))

    async def meeting(self, room: str, meeting: str) -> Meeting:
        return Meeting(**(await self._get(_item_path(room, "meetings", meeting))).json())

    async def start_meeting(
        self, room: str, name: str = "Meeting", record: bool | None = None
    ) -> Meeting:
        """Ends the open one. By default the room's setting says whether it is recorded."""
        body = _given(name=name, record=record)
        return Meeting(**await self._post(room_path(room, "meetings"), body))

    async def end_meeting(self, room: str, meeting: str) -> Meeting:
        return Meeting(**await self._post(_item_path(room, "meetings", meeting, "end")))

    async def rename_meeting(self, room: str, meeting: str, name: str) -> Meeting:
        return Meeting(**await self._patch(room, "meetings", meeting, name=name))

    async def delete_meeting(self, room: str, meeting: str) -> None:
        await self._request("DELETE", _item_path(room, "meetings", meeting), timeout=_LONG_S)

    async def upload(
        self,
        room: str,
        *files: str | PathLike[str],
        name: str | None = None,
        started: datetime | None = None,
        quality: str | None = None,
        record: bool | None = None,
        sequence: bool = False,
        streams: str | None = None,
        wait: bool = True,
    ) -> Meeting:
        """Make a meeting of one multi-channel file, or of one file a device.

        Unless told to `wait`, it returns as soon as the work has begun: see `Meeting.task`.
        """
        if not (paths := [*map(Path, files)]):
            raise ValueError("give at least one file")
        form = _given(
            name=name or paths[0].stem[:_NAME_LENGTH],
            started=started,
            modified=datetime.fromtimestamp(max(path.stat().st_mtime for path in paths), UTC),
            quality=quality,
            record=record,
            sequence=sequence,
            streams=streams,
        )
        with ExitStack() as stack:
            parts = [("files", (path.name, stack.enter_context(path.open("rb")))) for path in paths]
            return await self._task(
                room, room_path(room, "recordings"), wait, data=form, files=parts
            )

    async def transcribe_again(self, room: str, meeting: str, wait: bool = True) -> Meeting:
        """A recorded meeting, at quality `best`. Names and corrections stay."""
        return await self._task(room, _item_path(room, "meetings", meeting, "transcribe"), wait)

    async def cancel_task(self, room: str, meeting: str) -> Meeting:
        path = _item_path(room, "meetings", meeting, "task")
        return Meeting(**(await self._request("DELETE", path)).json())

    async def draft_summary(self, room: str, meeting: str) -> Summary:
        """By the room's `chat` endpoint. That may take minutes."""
        await self._task(room, _item_path(room, "meetings", meeting, "summary"), wait=True)
        return await self.summary(room, meeting)

    async def summary(self, room: str, meeting: str) -> Summary:
        """The latest draft."""
        return Summary(**(await self._get(_item_path(room, "meetings", meeting, "summary"))).json())

    async def recording(
        self, room: str, meeting: str, start_s: float = 0, end_s: float | None = None
    ) -> bytes:
        """As a WAV file. Times count from the meeting's `start`."""
        first, stop = (_WAV_HEADER + 2 * round(max(at, 0) * _RATE) for at in (start_s, end_s or 0))
        if end_s is not None and stop <= first:
            raise ValueError("end_s must come after start_s")
        wanted = {"Range": f"bytes={first}-{'' if end_s is None else stop - 1}"}
        path = _item_path(room, "meetings", meeting, "audio")
        samples = (await self._request("GET", path, headers=wanted)).content
        with wave.open(file := io.BytesIO(), "wb") as writer:
            writer.setparams((1, 2, _RATE, 0, "NONE", ""))
            writer.writeframes(samples)
        return file.getvalue()

    async def delete_recording(self, room: str, meeting: str) -> None:
        await self._request("DELETE", _item_path(room, "meetings", meeting, "audio"))

    async def transcript(
        self,
        room: str,
        format: str = "text",
        meeting: str | None = None,
        label_speakers: bool = False,
    ) -> str:
        if format == "docx":
            raise ValueError("docx is no text: use `export`")
        return (await self.export(room, format, meeting, label_speakers=label_speakers)).decode()

    async def export(
        self,
        room: str,
        format: str,
        meeting: str | None = None,
        *,
        label_speakers: bool = False,
        names: bool = True,
        summary: bool = False,
        timezone: str | None = None,
    ) -> bytes:
        """A file in any format, such as `docx` or `html`."""
        query = _given(format=format, meeting=meeting, label_speakers=label_speakers, names=names)
        query |= _given(summary=summary, timezone=timezone)
        path = room_path(room, "transcript")
        return (await self._request("GET", path, params=query, timeout=_LONG_S)).content

    async def search(
        self,
        query: str,
        room: str | None = None,
        *,
        speaker: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        limit: int = 50,
    ) -> list[Hit]:
        """In all rooms that the token may read; the latest first."""
        response = await self._get(
            "/v1/search", q=query, room=room, speaker=speaker, since=since, until=until, limit=limit
        )
        return [Hit(**hit) for hit in response.json()["hits"]]

    async def edit_utterance(self, room: str, utterance: Utterance | str, text: str) -> Utterance:
        """Given the line and not its id, it is refused if another person has changed that since."""
        name, was = _seen(utterance)
        return Utterance(
            **await self._patch(room, "utterances", name, **_given(text=text, was=was))
        )

    async def strike_utterance(self, room: str, utterance: Utterance | str) -> None:
        """Refused as `edit_utterance` is."""
        name, was = _seen(utterance)
        await self._request("DELETE", _item_path(room, "utterances", name), params=_given(was=was))

    async def restore_utterance(
        self, room: str, utterance: Utterance, was: str | None = None
    ) -> Utterance:
        """Undo: the line is again as given. `was` is the text that it should have now."""
        body = utterance.model_dump(include={"text", "words", "speaker"}) | _given(was=was)
        path = _item_path(room, "utterances", utterance.id)
        return Utterance(**(await self._request("PUT", path, json=body)).json())

    async def replace_words(self, room: str, meeting: str, old: str, new: str) -> list[Utterance]:
        """Throughout a meeting. Returns the lines that have changed."""
        path = _item_path(room, "meetings", meeting, "replace")
        answer = await self._post(path, {"old": old, "new": new})
        return [Utterance(**fields) for fields in answer["utterances"]]

    async def words(self, room: str) -> list[str]:
        """Those that people have added to the room's `extra_words`."""
        return list((await self._get(room_path(room, "words"))).json()["words"])

    async def add_word(self, room: str, word: str) -> None:
        await self._post(room_path(room, "words"), {"word": word})

    async def remove_word(self, room: str, word: str) -> None:
        await self._request("DELETE", _item_path(room, "words", word))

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
        self,
        room: str,
        after: int = 0,
        meeting: str | None = None,
        *,
        speaker: str | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> list[Utterance]:
        """All that are stored after a `seq`, oldest first."""
        found: list[Utterance] = []
        only = _given(meeting=meeting, speaker=speaker, since=since, until=until)
        while True:
            response = await self._get(
                room_path(room, "utterances"), after=after, limit=_PAGE, **only
            )
            found += (page := [Utterance(**fields) for fields in response.json()["utterances"]])
            if len(page) < _PAGE:
                return found
            after = page[-1].seq or 0

    def events(
        self, room: str, after: int | None = None, on_status: Callable[[Status], None] | None = None
    ) -> AsyncGenerator[Event, None]:
        """From now, or from after a `seq`. Reconnects with neither gap nor repeat.

        `on_status` is told when the connection is made or lost, and the service's warnings; without
        it they are logged. A broken connection ends each open partial with empty text.
        """
        return follow(self._endpoint, room, after, on_status)

    async def output(self, room: str, rate: int = 16_000) -> AsyncGenerator[bytes, None]:
        """The output stream, as mono s16le, for as long as the connection lasts."""
        async with await self._endpoint.socket(room_path(room, "output"), rate=rate) as socket:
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
        wait: bool = False,
    ) -> Microphone:
        """With a full backlog `send` waits, or if `live` gives up the oldest audio.

        By default the backlog is 3 s, or if `live` 120 s. What has been sent is kept until its
        text is stored, up to 120 s in all. With `wait`, a service that is not up yet is waited
        for, as after a broken connection.
        """
        form = rate, channels, format
        return Microphone(self._endpoint, room, device, *form, live, backlog_s, wait)

    async def _get(self, path: str, **query: Any) -> httpx.Response:
        return await self._request("GET", path, params=_given(**query))

    async def _post(self, path: str, body: dict[str, Any] | None = None) -> Any:
        return (await self._request("POST", path, json=body)).json()

    async def _task(self, room: str, path: str, wait: bool, **options: Any) -> Meeting:
        """Start one. It goes on if the connection breaks, so from then on the meeting is asked."""
        meeting = None
        try:
            async with self._http.stream("POST", path, timeout=_LONG_S, **options) as response:
                if not response.is_success:
                    raise refusal(response.status_code, await response.aread())
                async for line in response.aiter_lines():
                    meeting = json.loads(line)["meeting"]
                    if not wait:
                        break
        except (httpx.HTTPError, ValueError, KeyError) as error:
            if meeting is None:
                raise ServiceError(f"cannot reach {self._endpoint.url}: {error}") from error
        if meeting is None:
            raise ServiceError(f"{self._endpoint.url} gave an empty answer")
        for pause_s in pauses_s():
            task = (found := await self.meeting(room, meeting)).task
            if not wait or task is None or task.over:
                break
            await asyncio.sleep(pause_s)
        if wait and task is not None and task.state != "done":
            raise ServiceError(task.error or "the task was cancelled", 409)
        return found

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


def _item_path(room: str, kind: str, item: str, *rest: str) -> str:
    return room_path(room, "/".join((kind, quote(item, safe=""), *rest)))


def _given(**fields: Any) -> dict[str, Any]:
    """A time with no zone is this machine's."""
    return {
        key: value.astimezone().isoformat() if isinstance(value, datetime) else value
        for key, value in fields.items()
        if value is not None
    }


def _seen(utterance: Utterance | str) -> tuple[str, str | None]:
    """Its id, and the text that the caller knows."""
    return (utterance, None) if isinstance(utterance, str) else (utterance.id, utterance.text)
