"""What a recognizer is given, and what it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from micpick_models.hearing import Hearing, Learner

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
    decoding: Its own in place of the networks' one, which has not been computed.
    neural: It stands on the encoder and the acoustic network.
    partials: The recognizer for its partial results.
    methods: Names in `--enhance` that it applies itself, being given them in a `Hearing`.
    automatic: Those of them that `auto` then stands for.
    defaults: Room settings that it changes, unless they are set.
    """

    write: Callable[["Decoding", Sequence["Decoding"], Options], list["TimedWord"]]
    prepare: Callable[[Options], object] = lambda options: None
    multilingual: bool = False
    stoppable: bool = True
    decoding: Callable[["Decoding", Hearing], "Decoding"] = lambda plain, hearing: plain
    neural: bool = True
    needs_grammar: bool = False
    partials: str = "hmm"
    methods: tuple[str, ...] = ()
    automatic: tuple[str, ...] = ()
    learner: Callable[[], Learner] | None = None
    defaults: Mapping[str, object] = field(default_factory=dict)
