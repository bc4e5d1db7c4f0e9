"""The transcription route of OpenAI's API."""

import asyncio
import math
import zlib
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response, UploadFile
from fastapi.responses import JSONResponse

from micpick_client.schemas import Utterance
from micpick_server.api.context import Caller, TheHub
from micpick_server.api.routes.uploads import received
from micpick_server.engine.plan import plan
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.engine.talk.repeats import RepeatFilter
from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS

router = APIRouter(tags=["compatibility"])


@router.post(
    "/audio/transcriptions",
    responses={200: {"content": {export.media_type: {} for export in EXPORTS.values()}}},
)
async def transcriptions(
    request: Request,
    hub: TheHub,
    caller: Caller,
    file: UploadFile,
    response_format: Annotated[
        Literal["json", "text", "verbose_json", "srt", "vtt"], Form()
    ] = "json",
    granularities: Annotated[
        list[Literal["word", "segment"]] | None, Form(alias="timestamp_granularities[]")
    ] = None,
    language: Annotated[str, Form()] = "en",
    stream: Annotated[bool, Form()] = False,
) -> Response:
    """Selects among the file's channels. Nothing is stored; `model` and `prompt` are ignored."""
    caller.require("audio", None)
    if not language.lower().startswith("en"):
        raise InputError(f"language {language!r} is not supported: the recognizer knows English")
    if stream:
        raise InputError("stream=true is not supported; for live text, use a room's WebSockets")
    settings, utterances, without_repeats = hub.settings.defaults, [], RepeatFilter()
    async with received(hub, [file]) as recordings:
        room = Room(settings, hub.settings.limits.channels)
        jobs = (
            plan(excerpt, settings)
            for excerpt in recordings.play(room)
            if isinstance(excerpt, Excerpt)
        )
        while (
            job := await asyncio.to_thread(next, jobs, None)
        ) and not await request.is_disconnected():
            if (utterance := without_repeats(job.spec, (await hub.workers.run(job)).unwrap())).text:
                utterances.append(utterance)
    utterances.sort(key=lambda utterance: utterance.start)
    text = " ".join(utterance.text for utterance in utterances)
    if response_format == "json":
        return JSONResponse({"text": text})
    if response_format == "text":
        return Response(text + "\n", media_type=EXPORTS["text"].media_type)
    if response_format != "verbose_json":
        export = EXPORTS[response_format]
        return Response(export.whole(utterances), media_type=export.media_type)
    body: dict[str, Any] = {"task": "transcribe", "language": "english", "text": text}
    body["duration"] = round(recordings.seconds or room.now_s, 3)
    body["segments"] = [_segment(number, utterance) for number, utterance in enumerate(utterances)]
    if "word" in (granularities or ()):
        body["words"] = [
            {
                "word": word.word,
                "start": word.start,
                "end": word.end,
                "probability": word.confidence,
            }
            for utterance in utterances
            for word in utterance.words
        ]
    return JSONResponse(body)


def _segment(number: int, utterance: Utterance) -> dict[str, Any]:
    logps = [math.log(max(word.confidence, 1e-3)) for word in utterance.words]
    text = utterance.text.encode()
    return {
        "id": number,
        "start": utterance.start,
        "end": utterance.end,
        "text": utterance.text,
        "channel": utterance.channel,
        "avg_logprob": sum(logps) / len(logps),
        "compression_ratio": len(text) / len(zlib.compress(text)),
        # The client library requires these, and they mean nothing here.
        "seek": 0,
        "tokens": [],
        "temperature": 0.0,
        "no_speech_prob": 0.0,
    }
