"""Audio that is heard again, or late, must not be written twice."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

from micpick_client.schemas import Utterance, Word
from micpick_server.engine.talk.excerpt import utterance_id
from micpick_server.speakers.embeddings import Embedding, spoken
from micpick_server.speakers.ownership import middle_s, same_word
from micpick_server.words import text_of

REMEMBERED_S = 300
"""Longer than a sender keeps its audio."""
# Of the words said during a line. Two hearings of one talker agree on more, two talkers on fewer.
_SHARED_WORDS = 1 / 3
# In words that are right beyond those that are wrong.
_TWO_TALKERS = 1.5  # each of two that disagree has so many. Less doubles talk, more loses overlap
_BETTER_BY = 0.5  # less would revise lines for nothing


@dataclass(frozen=True)
class Late:
    """Of a turn whose audio came when the room had moved on.

    Attributes:
        shared: Its device hears the same talk as those that were there in time.
    """

    shared: bool


class Written:
    """A room's recent lines.

    Attributes:
        until_s: All talk before this was written by the room's last owner.
        reached_s: And none after this.
    """

    def __init__(self) -> None:
        self._lines: deque[Utterance] = deque()
        self.until_s = self.reached_s = 0.0

    def add(self, lines: Iterable[Utterance]) -> None:
        for line in lines:
            self._lines.append(line.model_copy(update={"ranking": []}))
            while self._lines[0].end < line.end - REMEMBERED_S:
                self._lines.popleft()

    def forget(self, start_s: float, end_s: float) -> None:
        self._lines = deque(line for line in self._lines if not start_s <= line.start < end_s)

    def restore(self, until_s: float, lines: list[Utterance]) -> None:
        self.add(lines)
        self.until_s, self.reached_s = until_s, max([until_s, *(line.end for line in lines)])

    def rest_of(self, turn: Utterance, late: Late | None) -> Utterance | None:
        """Without what is written already, and with an id of its own. None if that is all."""
        if not late and turn.start >= self.reached_s:
            return turn
        spans = [(0.0, self.until_s)] * (not late)
        spans += [(line.start, line.end) for line in self._same_talk(turn, late)]
        words = [w for w in turn.words if not any(a <= middle_s(w) < b for a, b in spans)]
        words = [w for w in words if not any(_has(line, w) for line in self._lines)]
        start, end = turn.start, turn.end
        if not words and any(a < end and start < b for a, b in spans):
            return None
        if words:
            first, last = middle_s(words[0]), middle_s(words[-1])
            start = max([start, *(min(b, words[0].start) for _, b in spans if b <= first)])
            end = min([end, *(max(a, words[-1].end) for a, _ in spans if a > last)])
        taken, number = {line.id for line in self._lines}, int(turn.id[1:])
        name = next(each for n in count(number) if (each := utterance_id(n)) not in taken)
        own = {"id": name, "start": start, "end": end, "words": words, "text": text_of(words)}
        return turn.model_copy(update=own)

    def mend(self, turn: Utterance, late: Late) -> list[Utterance]:
        """The lines in which a late turn's words have replaced others that were less sure."""
        mended, left = [], turn.words
        lines = [each for each in self._same_talk(turn, late) if not each.revised_by]
        for line in sorted(lines, key=lambda line: -sum(_has(line, word) for word in turn.words)):
            new, old = _during(line, left), _during(turn, line.words)
            left = [word for word in left if word not in new]
            if new and _worth(new) > _worth(old) + _BETTER_BY:
                kept = [w for w in line.words if w not in old and not _has(turn, w)]
                line.words = sorted([*kept, *new], key=middle_s)
                line.text = text_of(line.words)
                mended.append(line)
        return mended

    def clearer_voices(
        self, turn: Utterance, late: Late, embeddings: Sequence[Embedding]
    ) -> dict[str, Embedding]:
        """By line: that of a late turn which has heard most of it, and more surely."""
        found = {}
        for line in (each for each in self._same_talk(turn, late) if each.words):
            (start, end), old = spoken(line), _during(turn, line.words)
            for each in embeddings if _worth(_during(line, turn.words)) > _worth(old) else ():
                if min(end, each.spoken[1]) - max(start, each.spoken[0]) > (end - start) / 2:
                    own = {"spoken": (start, end), "seconds": min(each.seconds, end - start)}
                    found[line.id] = each.model_copy(update=own)
        return found

    def _same_talk(self, turn: Utterance, late: Late | None) -> list[Utterance]:
        lines = (line for line in self._lines if line.start < turn.end and turn.start < line.end)
        return [line for line in lines if _is_same_talk(line, turn, bool(late and late.shared))]


def _during(line: Utterance, words: list[Word]) -> list[Word]:
    return [word for word in words if line.start <= middle_s(word) < line.end]


def _has(line: Utterance, word: Word) -> bool:
    near = line.start - 1 < word.start < line.end + 1
    return near and any(same_word(word, other) for other in line.words)


def _worth(words: list[Word]) -> float:
    """How many more of them are likely to be right than wrong."""
    return sum(2 * word.confidence - 1 for word in words)


def _is_same_talk(line: Utterance, turn: Utterance, shared: bool) -> bool:
    new, old = _during(line, turn.words), _during(turn, line.words)
    if line.channel == turn.channel or (shared and min(_worth(new), _worth(old)) < _TWO_TALKERS):
        return True
    return sum(_has(line, word) for word in new) >= max(_SHARED_WORDS * len(new), 1)
