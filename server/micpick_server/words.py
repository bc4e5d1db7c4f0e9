"""Words put together and compared, in any script."""

import re
import unicodedata
from collections.abc import Iterable

from micpick_client.schemas import Word

# Thai, Lao, Tibetan, Burmese, Khmer, Chinese and Japanese, with their punctuation.
_UNSPACED = "[\u0e00-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uff9f]"
_NEEDLESS_SPACE = re.compile(f"(?<={_UNSPACED}) (?={_UNSPACED})")


def text_of(words: Iterable[Word]) -> str:
    return _NEEDLESS_SPACE.sub("", " ".join(word.word for word in words))


def bare(word: str) -> str:
    """Without case, accents and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", word.casefold())))
