"""A person's changes to a line's text, which keep its words' times."""

import re
import unicodedata
from difflib import SequenceMatcher
from itertools import accumulate, pairwise

from micpick_client.schemas import Utterance, Word
from micpick_models.timed_words import UNSPACED
from micpick_server.errors import InputError
from micpick_server.words import bare

LONGEST_TEXT = 4000  # far more than a turn can hold; it bounds the cost of matching words
_LEAST_WORD_S = 0.08  # new words with less room than this share their neighbour's time
_WORD = re.compile(rf"{UNSPACED}[^\w\s]*|(?:(?!{UNSPACED})\S)+")


def as_line(text: str) -> str:
    """What was typed or pasted, on one line and without control characters."""
    if len(text) > LONGEST_TEXT:
        raise InputError(f"a line takes at most {LONGEST_TEXT} characters")
    plain = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)
    return " ".join(unicodedata.normalize("NFC", plain).split())


def retimed(line: Utterance, text: str) -> list[Word]:
    """The words of its new text. New ones take the time of those that they replace.

    Those are certain, and so are all if the text has not changed: a person has checked it.
    """
    old = [part for word in line.words for part in _spread(_WORD.findall(word.word), word)]
    new, words = _WORD.findall(text), list[Word]()
    matcher = SequenceMatcher(None, [bare(w.word) for w in old], [*map(bare, new)], False)
    steps, carried = matcher.get_opcodes(), list[str]()
    for kind, start, stop, first, end in steps:
        texts, gone = new[first:end], old[start:stop]
        if len(texts) == len(gone):
            for own, word in zip(texts, gone, strict=True):
                sure = kind != "equal" or text == line.text or own != word.word
                changes = {"confidence": 1.0} if sure else {}
                words += _spread([*carried, own], word.model_copy(update=changes))
                carried = []
            continue
        from_s = gone[0].start if gone else words[-1].end if words else line.start
        to_s = gone[-1].end if gone else old[stop].start if stop < len(old) else line.end
        if not gone and old:  # not across the silence that pads the line
            from_s = from_s if words else max(from_s, to_s - 4 * _LEAST_WORD_S * len(texts))
            to_s = to_s if stop < len(old) else min(to_s, from_s + 4 * _LEAST_WORD_S * len(texts))
        if not gone and old and to_s - from_s < _LEAST_WORD_S * len(texts):
            if not words:
                carried = texts
                continue
            from_s, texts = words[-1].start, [words.pop().word, *texts]
        words += _spread(texts, Word(word="", start=from_s, end=max(to_s, from_s), confidence=1))
    return words


def _spread(texts: list[str], over: Word) -> list[Word]:
    """Its time, shared out by their letters."""
    edges = [0, *accumulate(map(len, texts))]
    pace_s = (over.end - over.start) / max(edges[-1], 1)
    times = [round(over.start + pace_s * edge, 3) for edge in edges]
    return [
        Word(word=text, start=start, end=end, confidence=over.confidence)
        for text, (start, end) in zip(texts, pairwise(times), strict=True)
    ]


def replaced(text: str, old: str, new: str) -> str:
    """Whole words, in any letter case and with either kind of apostrophe."""
    pattern = re.sub("['\u2019]", "['\u2019]", re.escape(old))
    spaced = rf"(?!{UNSPACED})\w"
    whole = rf"(?<!{spaced})(?<!\w['\u2019]){pattern}(?!{spaced}|['\u2019](?!s\b)\w)"

    def written(found: re.Match[str]) -> str:
        opens = found[0][0].isupper() and re.search(r"(^|[.?!] )$", text[: found.start()])
        return new[:1].upper() + new[1:] if opens and new.islower() else new

    return " ".join(re.sub(whole, written, text, flags=re.IGNORECASE).split())
