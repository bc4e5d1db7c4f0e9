"""What a check has found, and how one that fails is kept from hiding the others."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal
from urllib.parse import unquote

from micpick_models.errors import ModelError, VocabularyError
from micpick_server.errors import MicpickError

Grade = Literal["ok", "note", "fault"]
"""A note is advice, or something that could not be checked. Only a fault fails the command."""

EXPLAINED = (MicpickError, ModelError, VocabularyError, OSError)
"""Errors whose text is meant for the user."""


@dataclass(frozen=True)
class Finding:
    """Attributes:
    subject: A part of the installation, a room or a microphone.
    condition: Of a microphone, in a word.
    room: That of the subject, unless it belongs to the whole service or to given files.
    """

    grade: Grade
    subject: str
    text: str
    condition: str | None = None
    room: str | None = None


def guarded(subject: str, findings: Iterable[Finding]) -> Iterator[Finding]:
    """An error that ends a check is its last finding."""
    try:
        yield from findings
    except EXPLAINED as error:
        yield Finding("fault", subject, " ".join(str(error).split()))


def without_secrets(error: object, address: str) -> str:
    """A library's complaint about a URL or a connection string.

    A password with an unescaped @ or / is taken apart, and its pieces are quoted as a host or port.
    """
    secrets = re.findall(r"password\s*=\s*('[^']*'|[^\s&]+)", address)
    for url in re.split(r",\s*(?=\w+://)", address):
        login = url.split("://", 1)[-1].rpartition("@")[0]
        secrets.append(login.split(":", 1)[-1])
    pieces = {piece for each in secrets for piece in (each, *re.split(r"[@/:?#,']", each)) if piece}
    text = str(error).strip()
    for piece in sorted(pieces | {*map(unquote, pieces)}, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(piece)}(?!\w)", "***", text, flags=re.IGNORECASE)
    return text
