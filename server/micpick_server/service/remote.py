"""Hand an utterance to an OpenAI-compatible endpoint, for another language or a larger model."""

import asyncio
from functools import cache
from ssl import SSLContext

import httpx
from pydantic import BaseModel, ConfigDict, ValidationError

from micpick_client.schemas import Utterance, Word
from micpick_dsp.types import Signal
from micpick_models.recognizers.interface import ANY_LANGUAGE
from micpick_server.config.room_settings import RoomSettings
from micpick_server.errors import JobError
from micpick_server.jobs.stages import SEPARATION
from micpick_server.sources.files import encode

_RETRIED = {408, 409, 429, 500, 502, 503, 504}


class _RemoteWord(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    word: str
    start: float
    end: float
    probability: float = 1.0


class _Answer(BaseModel):
    text: str
    words: list[_RemoteWord] | None = None


@cache
def _trust() -> SSLContext:
    return httpx.create_ssl_context()


async def transcribe_remotely(room: RoomSettings, utterance: Utterance, audio: Signal) -> Utterance:
    """`utterance` with the endpoint's text. Raises JobError once the retries are used up."""
    remote = room.remote
    assert remote is not None
    form = {
        "model": remote.model,
        "response_format": "verbose_json",
        "timestamp_granularities[]": "word",
    }
    if (language := remote.language or room.language) and language != ANY_LANGUAGE:
        form["language"] = language
    key = remote.api_key and {"Authorization": f"Bearer {remote.api_key.get_secret_value()}"}
    url, files = (
        f"{str(remote.url).rstrip('/')}/audio/transcriptions",
        {"file": ("speech.wav", encode(audio, "WAV"))},
    )
    attempt = 0
    async with httpx.AsyncClient(headers=key or None, verify=_trust(), timeout=None) as client:
        while True:
            try:
                async with asyncio.timeout(remote.timeout_s):
                    response = await client.post(url, data=form, files=files)
                if response.is_success:
                    return _merged(utterance, _Answer.model_validate_json(response.content))
                if response.status_code == 400 and form.pop("timestamp_granularities[]", ""):
                    form["response_format"] = "json"  # some models give no times
                    continue
                problem, again = f"status {response.status_code}", response.status_code in _RETRIED
            except (httpx.HTTPError, TimeoutError) as error:
                problem, again = type(error).__name__, True
            except ValidationError:
                problem, again = "its answer is no transcription", False
            if not again or attempt == remote.retries:
                instead = "the built-in text is used" if room.own_recognizer else "there is no text"
                raise JobError(
                    f"the recognizer at {remote.url.host} failed ({problem}), so {instead}"
                )
            await asyncio.sleep(0.25 * 2**attempt)
            attempt += 1


def _merged(utterance: Utterance, answer: _Answer) -> Utterance:
    def at(seconds: float) -> float:
        return min(round(utterance.start + max(seconds, 0), 3), utterance.end)

    words = [
        Word(word=w.word.strip(), start=at(w.start), end=at(w.end), confidence=w.probability)
        for w in answer.words or ()
    ]
    text = " ".join(answer.text.split())
    # Of all the stages, only separation is behind the audio that is sent.
    applied = [SEPARATION] * (SEPARATION in utterance.applied) + ["remote"]
    return utterance.model_copy(update={"text": text, "words": words, "applied": applied})
