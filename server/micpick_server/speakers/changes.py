"""What can happen to a meeting's speakers. Memory, store and subscribers each follow these."""

import re
from dataclasses import dataclass


def speaker_id(number: int) -> str:
    return f"S{number}"


def speaker_number(text: str) -> int | None:
    return int(text[1:]) if re.fullmatch(r"S[1-9][0-9]{0,8}", text) else None


@dataclass
class Voice:
    """Utterances that sound alike. A speaker is one voice, or those that a person has merged.

    Attributes:
        speaker: The number of the speaker's own voice, which alone has the rest.
        named_by_person: The name, or the lack of one, is not the machine's to change.
        held: A person has corrected this speaker, so the machine never merges them away.
    """

    number: int
    speaker: int
    name: str | None = None
    named_by_person: bool = False
    held: bool = False


@dataclass(frozen=True)
class Appeared:
    speaker: int


@dataclass(frozen=True)
class Named:
    """`anchor` is an utterance that stays the speaker's, so that the name stays with its voice."""

    speaker: int
    name: str | None
    by_person: bool = False
    anchor: str | None = None


@dataclass(frozen=True)
class Merged:
    """A person's merge leaves both voices, so that later talk in either finds the speaker."""

    speaker: int
    into: int
    by_person: bool = False


@dataclass(frozen=True)
class Assigned:
    """With no `voice`, to nobody. A person's is final, and holds the speakers on both sides."""

    utterances: tuple[str, ...]
    voice: int | None
    by_person: bool = False


@dataclass(frozen=True)
class Deleted:
    speaker: int


Change = Appeared | Named | Merged | Assigned | Deleted
