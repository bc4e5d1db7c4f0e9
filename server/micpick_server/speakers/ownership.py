"""Whose a word is, in three steps: its turn's, not another turn's too, and one voice's."""

from bisect import bisect_right
from collections import deque
from collections.abc import Container, Sequence
from itertools import groupby, pairwise

from micpick_client.schemas import Utterance, Word
from micpick_models.timed_words import TimedWord
from micpick_server.speakers.embeddings import Embedding
from micpick_server.words import bare, text_of

# The sides of a cut time a word a little differently. The second keeps what the first may lack.
_SEAM_SLACK_S = 0.15
_REMEMBERED = 16  # lines: more than can overlap one turn, even with several talkers
_SAME_TIME_S = 0.2  # between two timings of one word. More would take a real repetition for it
# The shared words, and their share of those said meanwhile, that make an echo. With less, two
# people who say the same lose it; with more, an echo is written twice.
_LEAST_ECHO, _ECHO_SHARE = 3, 0.6


def with_own_words(
    turn: Utterance, timed: Sequence[TimedWord], zero_s: float, limit_s: float
) -> Utterance:
    """Of those heard between two times, the words that lie in a turn, or that its cut falls in."""
    words = [
        Word(
            word=word.text,
            start=round(zero_s + word.start_s, 3),
            end=round(min(zero_s + word.end_s, limit_s), 3),
            confidence=round(word.confidence, 3),
        )
        for word in timed
    ]
    words = [w for w in words if w.start < turn.end and w.end > turn.start - _SEAM_SLACK_S]
    end = max([turn.end, *(word.end for word in words)])
    return turn.model_copy(update={"end": end, "text": text_of(words), "words": words})


class RepeatFilter:
    """What two turns have both heard is left to the one that ended first."""

    def __init__(self) -> None:
        self._earlier: deque[Utterance] = deque(maxlen=_REMEMBERED)

    def __call__(
        self, utterance: Utterance, follows: str | None, rivals: Sequence[str]
    ) -> Utterance:
        """`follows` and `rivals` are as in its"""
        words, start = utterance.words, utterance.start
        for other in self._earlier:
            if other.id == follows and other.words:
                words, start = beyond(other.words[-1], words), max(start, other.end)
            elif other.end > utterance.start:
                words = _unshared(other.words, words, other.id in rivals)
        if len(words) < len(utterance.words):
            utterance = utterance.model_copy(update={"text": text_of(words), "words": words})
        start = min([start, utterance.end, *(word.start for word in words[:1])])
        self._earlier.append(utterance := utterance.model_copy(update={"start": start}))
        return utterance


def middle_s(word: Word) -> float:
    return (word.start + word.end) / 2


def same_word(one: Word, other: Word) -> bool:
    close = abs(middle_s(one) - middle_s(other)) <= _SAME_TIME_S
    return close and bare(one.word) == bare(other.word)


def beyond(last: Word, words: list[Word]) -> list[Word]:
    """Both sides of a cut have heard the talk around it."""
    return [word for word in words if middle_s(word) > last.end and not same_word(word, last)]


def _unshared(theirs: list[Word], words: list[Word], rivals: bool) -> list[Word]:
    shared = [n for n, word in enumerate(words) if any(same_word(word, other) for other in theirs)]
    # On separate tracks two people may well say "thank you" at once. More than that is an echo.
    meanwhile = sum(theirs[0].start <= middle_s(word) <= theirs[-1].end for word in words if theirs)
    if len(shared) < (1 if rivals else max(_LEAST_ECHO, _ECHO_SHARE * meanwhile)):
        return words
    first, last = shared[0], shared[-1]
    # Where most words agree it is one voice heard twice, and the rest are its mishearings.
    if 2 * len(shared) > last - first + 1 > 1:
        return words[:first] + words[last + 1 :]
    return [word for n, word in enumerate(words) if n not in shared]


def by_voice(
    utterance: Utterance, embeddings: Sequence[Embedding]
) -> list[tuple[Utterance, Embedding | None]]:
    """Each with its embedding, and none without text. The first keeps the id."""
    if len(embeddings) < 2:
        return [(utterance, embeddings[0] if embeddings else None)] if utterance.text else []
    cuts = [round((a.spoken[1] + b.spoken[0]) / 2, 3) for a, b in pairwise(embeddings)]
    voices = groupby(utterance.words, lambda word: bisect_right(cuts, middle_s(word)))
    runs = [(voice, list(words)) for voice, words in voices]
    edges = [utterance.start, *(cuts[voice - 1] for voice, _ in runs[1:]), utterance.end]
    parts: list[tuple[Utterance, Embedding | None]] = []
    for number, (voice, words) in enumerate(runs):
        fields = {
            # No turn's own id is this long and starts with a zero.
            "id": f"u0{utterance.id[1:]}{number:02}" if number else utterance.id,
            "start": min(edges[number], words[0].start),
            "end": max(edges[number + 1], words[-1].end),
            "text": text_of(words),
            "words": words,
        }
        parts.append((utterance.model_copy(update=fields), embeddings[voice]))
    return parts


def turn_of(line: str, turns: Container[str]) -> str:
    """The id of the one among `turns` from which `by_voice` made a line."""
    return line if line in turns else f"u{line[2:-2]}"


def by_line(words: Sequence[Word], lines: Sequence[Utterance]) -> list[list[Word]]:
    """New words of a turn, for the lines that `by_voice` has made of it, and within their times."""
    shares: list[list[Word]] = [[] for _ in lines]
    for word in words:
        number = bisect_right([line.start for line in lines[1:]], middle_s(word))
        line = lines[number]
        start, end = (min(max(at, line.start), line.end) for at in (word.start, word.end))
        shares[number].append(word.model_copy(update={"start": start, "end": end}))
    return shares
