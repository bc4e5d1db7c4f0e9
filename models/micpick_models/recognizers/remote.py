"""An OpenAI-compatible endpoint, for another language or a larger model."""

import asyncio
import io
import re
import wave
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from ssl import SSLContext
from typing import Self

import httpx
import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from micpick_dsp.pcm import to_s16le
from micpick_dsp.types import RATE, Signal
from micpick_models.errors import ModelError
from micpick_models.recognizers.interface import ANY_LANGUAGE, Endpoint
from micpick_models.timed_words import TimedWord, untimed, whole_words

# If no model is named. The first gives times, and most servers of Whisper answer to its name, but
# OpenAI ends it on 2027-02-26.
_USUAL, _SUCCESSOR = "whisper-1", "gpt-transcribe"
# Statuses that may pass by themselves, and those that may object to the model or to an option.
_RETRIED, _REFUSED = {408, 409, 429, 500, 502, 503, 504}, {400, 403, 404, 410, 422}
_ABOUT_TIMES = re.compile("verbose_json|response_format|timestamp_granularities")
_ABOUT_LANGUAGES = re.compile(rf"[`'\"]languages\b|{_SUCCESSOR}")
_ABOUT_MODEL = re.compile(rf"{_USUAL}|model_not_found|invalid model|\"param\": ?\"model\"")
_BEFORE_A_WORD = re.compile(r"\s(?:\u00ab\s)?\S*\Z")
_MOST_HINTS = 30  # Whisper's prompt takes 224 tokens


class _Word(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    word: str
    start: float
    end: float
    probability: float = 1.0


class _Answer(BaseModel):
    text: str
    words: list[_Word] | None = None


@cache
def _trust() -> SSLContext:
    return httpx.create_ssl_context()


@dataclass(frozen=True)
class _Dialect:
    """How an endpoint is asked.

    Attributes:
        timed: For the words' times, which some models refuse to give.
        listed: With `languages[]` in place of `language`.
    """

    model: str
    timed: bool
    listed: bool

    @classmethod
    def likely_for(cls, model: str) -> Self:
        # A proxy puts the provider before a name, and a snapshot has its date after it.
        return cls(model, timed=_SUCCESSOR not in model, listed=_SUCCESSOR in model)

    def form(self, language: str, hints: Sequence[str]) -> dict[str, str]:
        form = {"model": self.model, "response_format": "json"}
        if self.timed:
            form |= {"response_format": "verbose_json", "timestamp_granularities[]": "word"}
        if language != ANY_LANGUAGE:
            form["languages[]" if self.listed else "language"] = language
        if hints:
            form["prompt"] = ", ".join(hints[:_MOST_HINTS])
        return form


class Remote:
    """It learns from refusals what the endpoint takes, and keeps what was answered."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._answered: _Dialect | None = None

    def recognize(self, audio: Signal, language: str, hints: Sequence[str]) -> list[TimedWord]:
        """For a thread with no event loop. It fails once the retries are used up."""
        if not len(audio):
            return []
        # httpx alone limits each read, and not the whole of an answer that trickles in.
        return _words(asyncio.run(self._ask(_wav(audio), language, hints)))

    async def _ask(self, wav: bytes, language: str, hints: Sequence[str]) -> _Answer:
        key = self._endpoint.api_key
        headers = {"Authorization": f"Bearer {key}"} if key else None
        dialect = self._answered or _Dialect.likely_for(self._endpoint.model or _USUAL)
        async with httpx.AsyncClient(headers=headers, verify=_trust(), timeout=None) as client:
            while True:
                response = await self._post(client, dialect.form(language, hints), wav)
                if response.is_success:
                    break
                refused, dialect = dialect, self._after(dialect, response)
                if dialect == refused:
                    raise self._failure(f"status {response.status_code}")
        try:
            answer = _Answer.model_validate_json(response.content)
        except ValidationError:
            raise self._failure("its answer is no transcription") from None
        self._answered = dialect
        return answer

    def _after(self, refused: _Dialect, refusal: httpx.Response) -> _Dialect:
        """The next to try, or the same if there is none. No step is ever taken back."""
        status, said = refusal.status_code, refusal.text.lower()
        if status not in _REFUSED:
            return refused
        dialect = replace(
            refused,
            timed=refused.timed and not _ABOUT_TIMES.search(said),
            listed=refused.listed or bool(_ABOUT_LANGUAGES.search(said)),
        )
        if dialect != refused:
            return dialect
        if not self._endpoint.model and refused.model == _USUAL and _ABOUT_MODEL.search(said):
            return _Dialect.likely_for(_SUCCESSOR)
        # Not all say why. But what has been answered before is refused for its audio.
        unproven = refused != self._answered and status in (400, 422)
        return replace(refused, timed=False) if unproven else refused

    async def _post(
        self, client: httpx.AsyncClient, form: dict[str, str], wav: bytes
    ) -> httpx.Response:
        """An answer or a refusal. A fault that may pass is tried again."""
        endpoint, files = self._endpoint, {"file": ("speech.wav", wav)}
        url = f"{endpoint.url.rstrip('/')}/audio/transcriptions"
        for attempt in range(endpoint.retries + 1):
            if attempt:
                await asyncio.sleep(0.25 * 2 ** (attempt - 1))
            try:
                async with asyncio.timeout(endpoint.timeout_s):
                    response = await client.post(url, data=form, files=files)
                if response.status_code not in _RETRIED:
                    return response
                problem = f"status {response.status_code}"
            except (httpx.HTTPError, TimeoutError) as error:
                problem = type(error).__name__
        raise self._failure(problem)

    def _failure(self, problem: str) -> ModelError:
        host = httpx.URL(self._endpoint.url).host
        return ModelError(f"the recognizer at {host} failed ({problem})")


def _wav(audio: Signal) -> bytes:
    """At a good level: 16 bits would leave little of a far microphone's talk."""
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 2, RATE, 0, "NONE", ""))
        writer.writeframes(to_s16le(audio * (0.7 / (np.abs(audio).max(initial=0) + 1e-9))))
    return file.getvalue()


def _words(answer: _Answer) -> list[TimedWord]:
    """The text has the spelling and the punctuation, which the timed words may lack."""
    text, found, at = answer.text, list[tuple[int, _Word]](), 0
    lower = text.lower() if len(text.lower()) == len(text) else text
    for word in answer.words or ():
        if (key := word.word.strip().lower()) and (start := lower.find(key, at)) >= 0:
            # Each piece begins with the space before its word, and so with any opening mark.
            space = _BEFORE_A_WORD.search(text, at, start)
            found.append((0 if not found else space.start() if space else start, word))
            at = start + len(key)
    if 2 * len(found) <= len(answer.words or ()):
        return untimed(text)
    edges = pairwise([*(start for start, _ in found), len(text)])
    return whole_words(
        TimedWord(text[start:stop], word.start, max(word.start, word.end), word.probability)
        for (start, stop), (_, word) in zip(edges, found, strict=True)
    )
