"""What every recognizer gives."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

UNSPACED = "[\u0e00-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uff9f]"
"""Thai, Lao, Tibetan, Burmese, Khmer, Chinese and Japanese, with their punctuation."""
_BETWEEN_UNSPACED = re.compile(UNSPACED * 2)
_OPENING = re.compile("[([\u00a1\u00bf\u00ab\u201c\u201e]+")


@dataclass(frozen=True)
class TimedWord:
    """Times are seconds from the start of the audio; confidence is from 0 to 1.

    `language` is the code of the one in which it was written, if the recognizer tells.
    """

    text: str
    start_s: float
    end_s: float
    confidence: float
    language: str = ""

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def moved(self, by_s: float) -> "TimedWord":
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s)


def whole_words(pieces: Iterable[TimedWord]) -> list[TimedWord]:
    """From pieces of a text, each with the space that stands before it, if one does.

    "c" and "'est" are one word. A mark that stands alone joins its word, with its space.
    """
    words: list[TimedWord] = []
    before = ""
    for piece in pieces:
        text, before = before + piece.text, ""
        if not text.strip() or _OPENING.fullmatch(text.strip()):
            before = text
        elif not any(map(str.isalnum, text)):
            if words and not (text[0].isspace() and text.strip() == "-"):  # a change of speaker
                words[-1] = replace(words[-1], text=words[-1].text + text)
        elif not words or text[0].isspace() or _BETWEEN_UNSPACED.match(words[-1].text[-1] + text):
            words.append(replace(piece, text=text))
        else:
            last = words[-1]
            confidence = min(last.confidence, piece.confidence)
            words[-1] = replace(
                last, text=last.text + text, end_s=piece.end_s, confidence=confidence
            )
    return [replace(word, text=" ".join(word.text.split())) for word in words]


def untimed(text: str) -> list[TimedWord]:
    """Of a recognizer that gives only text."""
    return whole_words(TimedWord(f" {word}", math.nan, math.nan, 1.0) for word in text.split())


def languages_of(words: Iterable[TimedWord]) -> dict[str, int]:
    """How many are in each."""
    return Counter(word.language for word in words if word.language)


def letters_of(text: str) -> str:
    """What two writings of a word have in common."""
    return "".join(filter(str.isalnum, text.casefold()))
