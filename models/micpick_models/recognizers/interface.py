"""What a recognizer from outside micpick is given, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from micpick_dsp.types import Signal
from micpick_models.timed_words import TimedWord

ENGLISH, ANY_LANGUAGE = "en", "auto"


class Recognizer(Protocol):
    def recognize(self, audio: Signal, language: str, hints: Sequence[str]) -> list[TimedWord]:
        """The words of (samples,), as they are spelled. Times that it cannot tell are NaN.

        Args:
            language: A code such as "fr", or ANY_LANGUAGE.
            hints: Names and terms that may come up, the likeliest first.

        Raises:
            ModelError: It has failed, or does not know the language.
        """


@dataclass(frozen=True)
class Endpoint:
    """An OpenAI-compatible transcription service; `url` ends in /v1."""

    url: str
    model: str
    timeout_s: float
    retries: int
    api_key: str | None = field(default=None, repr=False)


Model = str | Endpoint
"""A name to download, an absolute path, or a service."""
