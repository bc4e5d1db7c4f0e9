"""The transcription route of OpenAI's API."""

import asyncio
import base64
import json
import math
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, Request, Response, UploadFile
from fastapi.responses import JSONResponse

from micpick_client.schemas import Utterance, Word
from micpick_models.recognizers.interface import ANY_LANGUAGE, ENGLISH
from micpick_server.api.access import Grant
from micpick_server.api.admission import admitted_by
from micpick_server.api.context import TheHub
from micpick_server.api.cursors import WARNINGS_HEADER
from micpick_server.api.routes.uploads import Streams, received
from micpick_server.config.policy import Policy, without_remote
from micpick_server.config.room_settings import (
    AUTO,
    MOST_SPEAKERS,
    RoomSettings,
    language_code,
    parse_streams,
)
from micpick_server.engine.room import Room
from micpick_server.errors import InputError
from micpick_server.exports import EXPORTS, UNKNOWN_SPEAKER, Page, who
from micpick_server.service.hub import Hub
from micpick_server.service.scratch import not_kept
from micpick_server.service.uploads import transcribe_upload
from micpick_server.sources.files import AudioFile
from micpick_server.sources.opening import InputOptions
from micpick_server.sources.voice_samples import embeddings_in
from micpick_server.speakers.embeddings import Known

_WARNINGS_IN_A_HEADER = 8  # proxies and clients refuse headers of more than a few kB
# A speaker's reference is a field, of up to 10 s: in base64, 10.2 MB of stereo floats at 96 kHz.
_FIELD_BYTES = 12 << 20
_UNKNOWN_LANGUAGE = "unknown"


async def _admit(hub: Hub, caller: Grant, path: dict[str, str]) -> None:
    caller.require("audio", None)


router = APIRouter(tags=["compatibility"], route_class=admitted_by(_admit, _FIELD_BYTES))


@router.post(
    "/audio/transcriptions",
    responses={
        200: {"content": {EXPORTS[x].media_type: {} for x in ("json", "text", "srt", "vtt")}}
    },
)
async def transcriptions(
    request: Request,
    hub: TheHub,
    file: UploadFile,
    response_format: Annotated[
        Literal["json", "text", "verbose_json", "diarized_json", "srt", "vtt"], Form()
    ] = "json",
    names: Annotated[list[str] | None, Form(alias="known_speaker_names[]")] = None,
    references: Annotated[list[str] | None, Form(alias="known_speaker_references[]")] = None,
    granularities: Annotated[
        list[Literal["word", "segment"]] | None, Form(alias="timestamp_granularities[]")
    ] = None,
    language: Annotated[str | None, Form()] = None,
    languages: Annotated[list[str] | None, Form(alias="languages[]")] = None,
    stream: Annotated[bool, Form()] = False,
    streams: Streams = None,
) -> Response:
    """Selects among the file's channels. Nothing is stored.

    `model`, `prompt` and `keywords` are ignored.
    """
    if language and languages:
        raise InputError("give `language` or `languages`, not both")
    possible = [each for each in (language, *(languages or ())) if each]
    settings = _in_language(without_remote(hub.settings.defaults), possible)
    if stream:
        raise InputError("stream=true is not supported; for live text, use a room's WebSockets")
    diarized = response_format == "diarized_json"
    if diarized and not settings.speakers:
        raise InputError("diarized_json is not available: this service has `speakers` off")
    wanted = diarized or Policy(settings).adapts_to_speakers
    room = Room(settings.model_copy(update={"speakers": wanted}), hub.settings.limits.channels)
    reading = InputOptions(False, parse_streams(streams or AUTO), room.policy.english)
    async with received(hub, [file], reading) as (recordings, (path,)):
        samples = (names or [], references or []) if diarized else ([], [])
        given = await asyncio.to_thread(_known, hub, *samples, path.with_name("reference"))
        known = {**hub.known(settings), **given}
        utterances, code = await transcribe_upload(
            hub.workers, recordings, room, known, request.is_disconnected
        )
    notes = recordings.notes
    body: dict[str, Any] = {"text": " ".join(utterance.text for utterance in utterances)}
    headers = {WARNINGS_HEADER: json.dumps(notes[:_WARNINGS_IN_A_HEADER])} if notes else None
    if response_format in ("text", "srt", "vtt"):
        export = EXPORTS[response_format]
        text = (body["text"] + "\n").encode(errors="replace")
        if response_format != "text":
            page = Page("", end_s=recordings.length_s(room.now_s))
            text = await asyncio.to_thread(export.whole, utterances, page)
        return Response(text, headers=headers, media_type=export.media_type)
    if response_format == "json" and languages:
        body["languages"] = [{"code": code}] if code else []
    if response_format != "json":
        body |= {"task": "transcribe", "duration": recordings.length_s(room.now_s)}
    if diarized:
        body["segments"] = [_diarized(utterance) for utterance in utterances]
    elif response_format == "verbose_json":
        body["language"] = "english" if code == ENGLISH else code or _UNKNOWN_LANGUAGE
        body["segments"] = [_segment(*each) for each in enumerate(utterances)]
        if "word" in (granularities or ()):
            body["words"] = [_word(word) for utterance in utterances for word in utterance.words]
    return JSONResponse(body | ({"warnings": notes} if notes else {}), headers=headers)


def _in_language(settings: RoomSettings, possible: list[str]) -> RoomSettings:
    """Of several, the model finds the one that is spoken."""
    if not (codes := {ENGLISH if tag.lower() == "eng" else language_code(tag) for tag in possible}):
        return settings
    if Policy(settings).multilingual:
        code = codes.pop() if len(codes) == 1 else ANY_LANGUAGE
        return settings.model_copy(update={"language": code})
    if ENGLISH not in codes:
        raise InputError(
            f"language {', '.join(map(repr, possible))} is not supported: this service's "
            "recognizer knows English. For others, start it with `--quality best`"
        )
    return settings


def _known(hub: Hub, names: list[str], references: list[str], path: Path) -> Known:
    """Each reference is a sample of one person's voice, as a data URL. `path` is for scratch."""
    if len(names) != len(references) or len(names) > MOST_SPEAKERS:
        raise InputError(
            f"give one of known_speaker_references for each of up to {MOST_SPEAKERS} "
            "known_speaker_names"
        )
    if not names:
        return {}
    from micpick_models.networks.voiceprint import Voiceprinter  # slow to import

    known, network = {}, Voiceprinter(hub.settings.voiceprint_model)
    for name, reference in zip(names, references, strict=True):
        label = f"the reference for {hub.settings.limits.checked_name('speaker', name)!r}"
        try:
            sample = base64.b64decode(reference.partition(";base64,")[2], validate=True)
        except ValueError:
            sample = b""
        if not sample:
            raise InputError(f"{label} is no data URL, such as data:audio/wav;base64,...")
        try:
            path.write_bytes(sample)
        except OSError as error:
            raise not_kept(error) from error
        known[name] = embeddings_in(AudioFile(path, label), network)
    return known


def _diarized(utterance: Utterance) -> dict[str, Any]:
    return {
        "type": "transcript.text.segment",
        "id": utterance.id,
        "start": utterance.start,
        "end": utterance.end,
        "text": utterance.text,
        "speaker": who(utterance) or UNKNOWN_SPEAKER,
        "channel": utterance.channel,
    }


def _word(word: Word) -> dict[str, Any]:
    return {"word": word.word, "start": word.start, "end": word.end, "probability": word.confidence}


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
