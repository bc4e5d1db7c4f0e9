"""The vosk-server WebSocket protocol: one reply for each frame of audio."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from fastapi import APIRouter, WebSocket
from pydantic import BaseModel, Field, ValidationError

from micpick_client.schemas import Utterance
from micpick_dsp.pcm import PcmDecoder
from micpick_server.api.context import Caller, TheHub
from micpick_server.api.refusals import GONE, close
from micpick_server.api.routes.audio import frames
from micpick_server.config.load import describe
from micpick_server.config.policy import Policy, checked_room, without_remote
from micpick_server.config.room_settings import HIGHEST_RATE, LOWEST_RATE
from micpick_server.engine.devices.timeline import Device
from micpick_server.engine.room import Room
from micpick_server.engine.talk.excerpt import Excerpt
from micpick_server.errors import InputError
from micpick_server.service.hub import Hub
from micpick_server.transcription.lines import Line
from micpick_server.transcription.transcriber import Transcriber

router = APIRouter()


class Config(BaseModel):
    """Other keys are ignored; `model` above all, which would name a path on the server."""

    sample_rate: float = Field(8000, ge=LOWEST_RATE, le=HIGHEST_RATE)
    words: bool = True
    max_alternatives: int = Field(0, ge=0)
    phrase_list: list[str] | None = None


class _Session:
    def __init__(self, hub: Hub, config: Config) -> None:
        self._hub, self._config, self._rate = hub, config, round(config.sample_rate)
        # "[unk]" asks for other speech to be left out, which a grammar does anyway.
        phrases = [
            text for p in config.phrase_list or () if (text := p.replace("[unk]", "").strip())
        ]
        defaults = without_remote(hub.settings.defaults)
        policy = Policy(defaults)
        model = policy.acoustic_model
        # Its protocol cannot take a word back, so nothing is revised.
        settings = checked_room(
            selector="ev",
            enhance="auto" if model.automatic else "none",
            recognizer=defaults.recognizer,
            whisper_model=defaults.whisper_model,
            language=defaults.language if policy.first_model and not phrases else None,
            extra_words=defaults.extra_words,
            texts=defaults.texts,
            grammar=phrases or (defaults.grammar if model.needs_grammar else []),
            grammar_any_order=bool(phrases) or defaults.grammar_any_order,
            split_turns=False,
            speakers=False,
        )
        self._room = Room(settings, most_channels=1)
        self._room.wants_partials = True
        self._decode = PcmDecoder("s16le", 1)
        self._transcriber = Transcriber(self._room.policy)
        self._partial = ""

    @cached_property
    def _device(self) -> Device:
        """It joins with the first audio, by when a grammar may have come."""
        return self._room.join("vosk", ["1"], self._rate)

    async def hear(self, chunk: bytes) -> dict[str, Any]:
        audio, finals = self._decode(chunk), []
        for start in range(0, audio.shape[1], self._rate):
            self._room.push(self._device, audio[:, start : start + self._rate])
            finals += await self._transcribe()
        return self._result(finals) if finals else {"partial": self._partial}

    async def finish(self) -> dict[str, Any]:
        self._room.leave(self._device)
        finals = await self._transcribe()
        del self._device
        return self._result(finals)

    async def _transcribe(self) -> list[Utterance]:
        excerpts = [product for product in self._room.take() if isinstance(product, Excerpt)]
        finals: list[Utterance] = []
        for job in [
            self._transcriber.job_for(excerpt)
            for excerpt in excerpts
            if not excerpt.partial or excerpt is excerpts[-1]
        ]:
            if job.spec.partial and not self._hub.workers.idle:
                continue
            result = await self._hub.workers.run(job)
            text = result.unwrap().text
            self._partial = _plain(text) if job.spec.partial else ""
            events = [] if job.spec.partial else self._transcriber.take(job, result)
            finals += [event.utterance for event in events if isinstance(event, Line)]
        return finals

    def _result(self, utterances: list[Utterance]) -> dict[str, Any]:
        words = [
            {"word": _plain(w.word), "start": w.start, "end": w.end, "conf": w.confidence}
            for utterance in utterances
            for w in utterance.words
        ]
        result: dict[str, Any] = {"text": " ".join(_plain(u.text) for u in utterances)}
        if words and self._config.words:
            result["result"] = words
        if not self._config.max_alternatives:
            return result
        confidences = [w.confidence for utterance in utterances for w in utterance.words] or [0]
        return {"alternatives": [result | {"confidence": sum(confidences) / len(confidences)}]}


def _plain(text: str) -> str:
    """vosk's clients match on lower-case words without punctuation."""
    return " ".join(word.strip('.,?!;:"') for word in text.lower().split())


@router.websocket("/vosk")
async def vosk(socket: WebSocket, hub: TheHub, caller: Caller) -> None:
    caller.require("audio", None)
    with hub.transcription():
        await socket.accept()
        session = _Session(hub, Config())
        async for frame in frames(socket):
            if isinstance(frame, bytes):
                reply = await session.hear(frame)
            elif "config" in frame:
                try:
                    session = _Session(hub, Config.model_validate(frame["config"]))
                except ValidationError as error:
                    raise InputError(f"config: {describe(error.errors())}") from None
                continue
            elif "eof" in frame or "reset" in frame:
                reply = await session.finish()
            else:
                raise InputError("a text frame must hold `config`, `eof` or `reset`")
            with suppress(*GONE):
                await socket.send_json(reply)
            if isinstance(frame, dict) and "eof" in frame:
                return await close(socket, 1000)
