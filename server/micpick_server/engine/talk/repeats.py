"""No word twice: what two utterances have both heard is left to the one that came first."""

from collections import deque

from micpick_client.schemas import Utterance, Word
from micpick_server.jobs.job import JobSpec
from micpick_server.words import bare, text_of

_REMEMBERED = 16
_SAME_TIME_S = 0.2
_LEAST_ECHO, _ECHO_SHARE = 3, 0.6


class RepeatFilter:
    """Give it a room's utterances in the order in which their turns ended."""

    def __init__(self) -> None:
        self._earlier: deque[Utterance] = deque(maxlen=_REMEMBERED)

    def __call__(self, spec: JobSpec, utterance: Utterance) -> Utterance:
        words, start = utterance.words, utterance.start
        for other in self._earlier:
            if other.id == spec.follows and other.words:
                words, start = beyond(other.words[-1], words), max(start, other.end)
            elif other.end > utterance.start:
                words = _unshared(other.words, words, other.id in spec.rivals)
        if len(words) < len(utterance.words):
            utterance = utterance.model_copy(update={"text": text_of(words), "words": words})
        start = min([start, utterance.end, *(word.start for word in words[:1])])
        self._earlier.append(utterance := utterance.model_copy(update={"start": start}))
        return utterance


def _middle_s(word: Word) -> float:
    return (word.start + word.end) / 2


def _same(one: Word, other: Word) -> bool:
    close = abs(_middle_s(one) - _middle_s(other)) <= _SAME_TIME_S
    return close and bare(one.word) == bare(other.word)


def beyond(last: Word, words: list[Word]) -> list[Word]:
    """Both sides of a cut have heard the talk around it."""
    return [word for word in words if _middle_s(word) > last.end and not _same(word, last)]


def _unshared(theirs: list[Word], words: list[Word], rivals: bool) -> list[Word]:
    shared = [n for n, word in enumerate(words) if any(_same(word, other) for other in theirs)]
    # On separate tracks two people may well say "thank you" at once. More than that is an echo.
    meanwhile = sum(
        theirs[0].start <= _middle_s(word) <= theirs[-1].end for word in words if theirs
    )
    if len(shared) < (1 if rivals else max(_LEAST_ECHO, _ECHO_SHARE * meanwhile)):
        return words
    first, last = shared[0], shared[-1]
    # Where most words agree it is one voice heard twice, and the rest are its mishearings.
    if 2 * len(shared) > last - first + 1 > 1:
        return words[:first] + words[last + 1 :]
    return [word for n, word in enumerate(words) if n not in shared]
