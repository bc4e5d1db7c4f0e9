"""What a recognizer is given, and what it gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from micpick_models.decoding import Decoding, TimedWord

ENGLISH, ANY_LANGUAGE = "en", "auto"


@dataclass(frozen=True)
class Options:
    """`language` is a code such as "fr"; `model` is a folder or a name, for those who take one."""

    language: str = ENGLISH
    model: str | None = None

    @property
    def english(self) -> bool:
        return self.language == ENGLISH


@dataclass(frozen=True)
class Writer:
    """Attributes:
    write: The words of a decoding. Further decodings of the utterance may get a vote.
    prepare: Fetches and loads what it needs ahead of any speech, or says what is missing.
    stoppable: `stop_runs` ends it at once, so that it may be started on a guess.
    """

    write: Callable[["Decoding", Sequence["Decoding"], Options], list["TimedWord"]]
    prepare: Callable[[Options], object] = lambda options: None
    multilingual: bool = False
    stoppable: bool = True
