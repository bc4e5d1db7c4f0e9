"""Words put together and compared, in any script."""

import re
import unicodedata
from collections.abc import Iterable

from micpick_client.schemas import Word
from micpick_models.timed_words import UNSPACED

_NEEDLESS_SPACE = re.compile(f"(?<={UNSPACED}) (?={UNSPACED})")


def text_of(words: Iterable[Word]) -> str:
    return _NEEDLESS_SPACE.sub("", " ".join(word.word for word in words))


def bare(word: str) -> str:
    """Without case, accents and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", word.casefold())))
