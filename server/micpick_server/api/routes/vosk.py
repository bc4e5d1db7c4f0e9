"""The vosk-server WebSocket protocol: one reply for each frame of audio."""

import asyncio
from contextlib import ExitStack, suppress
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
from micpick_server.engine.talk.excerpt import Excerpt, Withdrawn
from micpick_server.engine.talk.partials import Settled
from micpick_server.errors import InputError
from micpick_server.service.hub import Hub
from micpick_server.transcription.lines import Line
from micpick_server.transcription.transcriber import Transcriber
from micpick_server.words import text_of

router = APIRouter()


class Config(BaseModel):
    """Other keys are ignored; `model` above all, which would name a path on the server."""

    sample_rate: float = Field(8000, ge=LOWEST_RATE, le=HIGHEST_RATE)
    words: bool = True
    max_alternatives: int = Field(0, ge=0)
    phrase_list: list[str] | None = None


class _Recognizer:
    """For one rate and one list of phrases. To make one reads files, and so blocks."""

    def __init__(self, hub: Hub, config: Config, start_s: float) -> None:
        self._hub, self._rate = hub, round(config.sample_rate)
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
        self.room = Room(settings, most_channels=1, start_s=start_s)
        self.room.wants_partials = True
        self._decode = PcmDecoder("s16le", 1)
        self._transcriber = Transcriber(self.room.policy)
        self._device: Device | None = None
        self._settled: dict[str, Settled] = {}
        self.partial = ""

    async def hear(self, chunk: bytes) -> list[Utterance]:
        # It joins with the first audio, by when a grammar may have come.
        device = self._device = self._device or self.room.join("vosk", ["1"], self._rate)
        audio, finals = self._decode(chunk), []
        for start in range(0, audio.shape[1], self._rate):
            self.room.push(device, audio[:, start : start + self._rate])
            finals += await self._transcribe()
        return finals

    async def finish(self) -> list[Utterance]:
        if self._device is not None:
            self.room.leave(self._device)
        self._device = None
        return await self._transcribe()

    async def _transcribe(self) -> list[Utterance]:
        turns = [each for each in self.room.take() if isinstance(each, Excerpt | Withdrawn)]
        finals: list[Utterance] = []
        for turn in turns:
            if isinstance(turn, Excerpt) and turn.partial:
                if turn is turns[-1] and self._hub.workers.idle:
                    await self._follow(turn)
                continue
            self._settled, self.partial = {}, ""
            if isinstance(turn, Excerpt):
                result = await self._hub.workers.run(job := self._transcriber.job_for(turn))
                result.unwrap()
                events = self._transcriber.take(job, result)
                finals += [event.utterance for event in events if isinstance(event, Line)]
        return finals

    async def _follow(self, turn: Excerpt) -> None:
        """Only the end of an open turn is decoded."""
        settled = self._settled.get(turn.id, Settled())
        job = self._transcriber.partial_job_for(turn, settled)
        heard = (await self._hub.workers.run(job)).unwrap()
        self._settled = {turn.id: settled.after(heard)}
        self.partial = _plain(text_of(settled.with_rest(heard)))


class _Session:
    """As in vosk-server, a `config` changes only the keys that it has."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._config = hub, Config()
        self._recognizer: _Recognizer | None = None
        self._finals: list[Utterance] = []

    async def configure(self, given: object) -> None:
        before = self._config
        try:
            now = Config.model_validate(dict(before) | given if isinstance(given, dict) else given)
        except ValidationError as error:
            raise InputError(f"config: {describe(error.errors())}") from None
        self._config = now
        if (now.sample_rate, now.phrase_list) != (before.sample_rate, before.phrase_list):
            await self._renew()

    async def hear(self, chunk: bytes) -> dict[str, Any]:
        recognizer = self._recognizer or await self._renew()
        self._finals += await recognizer.hear(chunk)
        return self._result() if self._finals else {"partial": recognizer.partial}

    async def finish(self) -> dict[str, Any]:
        self._finals += await self._recognizer.finish() if self._recognizer else []
        return self._result()

    async def _renew(self) -> _Recognizer:
        """What was being said is in the next reply, and the clock goes on."""
        start_s = 0.0
        if self._recognizer is not None:
            self._finals += await self._recognizer.finish()
            start_s = self._recognizer.room.now_s
        self._recognizer = await asyncio.to_thread(_Recognizer, self._hub, self._config, start_s)
        return self._recognizer

    def _result(self) -> dict[str, Any]:
        utterances, self._finals = self._finals, []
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
    with ExitStack() as place:
        with hub.transcription():
            await socket.accept()
        session, spoke = _Session(hub), False
        async for frame in frames(socket):
            if not spoke:  # sockets that never speak must not keep others out
                place.enter_context(hub.transcription())
                spoke = True
            if isinstance(frame, bytes):
                reply = await session.hear(frame)
            elif "config" in frame:
                await session.configure(frame["config"])
                continue
            elif "eof" in frame or "reset" in frame:
                reply = await session.finish()
            else:
                raise InputError("a text frame must hold `config`, `eof` or `reset`")
            with suppress(*GONE):
                await socket.send_json(reply)
            if isinstance(frame, dict) and "eof" in frame:
                return await close(socket, 1000)
