"""An OpenAI-compatible endpoint, for another language or a larger model."""

import asyncio
import io
import re
import wave
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from ssl import SSLContext

import httpx
import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from micpick_dsp.pcm import to_s16le
from micpick_dsp.types import RATE, Signal
from micpick_models.errors import ModelError
from micpick_models.recognizers.interface import ANY_LANGUAGE, Endpoint
from micpick_models.timed_words import TimedWord, untimed, whole_words

_RETRIED = {408, 409, 429, 500, 502, 503, 504}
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


class Remote:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def recognize(self, audio: Signal, language: str, hints: Sequence[str]) -> list[TimedWord]:
        """For a thread with no event loop. It fails once the retries are used up."""
        if not len(audio):
            return []
        form = {
            "model": self._endpoint.model,
            "response_format": "verbose_json",
            "timestamp_granularities[]": "word",
        }
        if language != ANY_LANGUAGE:
            form["language"] = language
        if hints:
            form["prompt"] = ", ".join(hints[:_MOST_HINTS])
        # httpx alone limits each read, and not the whole of an answer that trickles in.
        return _words(asyncio.run(self._ask(form, _wav(audio))))

    async def _ask(self, form: dict[str, str], wav: bytes) -> _Answer:
        endpoint, attempt = self._endpoint, 0
        key = {"Authorization": f"Bearer {endpoint.api_key}"} if endpoint.api_key else None
        url, files = (
            f"{endpoint.url.rstrip('/')}/audio/transcriptions",
            {"file": ("speech.wav", wav)},
        )
        async with httpx.AsyncClient(headers=key, verify=_trust(), timeout=None) as client:
            while True:
                try:
                    async with asyncio.timeout(endpoint.timeout_s):
                        response = await client.post(url, data=form, files=files)
                    if response.is_success:
                        return _Answer.model_validate_json(response.content)
                    if response.status_code == 400 and form.pop("timestamp_granularities[]", ""):
                        form["response_format"] = "json"  # some models give no times
                        continue
                    problem = f"status {response.status_code}"
                    again = response.status_code in _RETRIED
                except (httpx.HTTPError, TimeoutError) as error:
                    problem, again = type(error).__name__, True
                except ValidationError:
                    problem, again = "its answer is no transcription", False
                if not again or attempt == endpoint.retries:
                    raise ModelError(f"the recognizer at {httpx.URL(url).host} failed ({problem})")
                await asyncio.sleep(0.25 * 2**attempt)
                attempt += 1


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
