"""Text as the search index has it: stems with no case, accents or punctuation.

The stems are made here, not by the database, so that SQLite and PostgreSQL find the same.
"""

import hashlib
import re
import threading
import unicodedata
from functools import cache, lru_cache
from typing import Any

from micpick_models.timed_words import UNSPACED

Phrase = tuple[str, ...]

MOST_TERMS = 32
"""Of a query; the rest are ignored. Each is a look-up, and a pasted page must not be slow."""
_LONGEST_TERM = 64  # letters: longer than any word, and far within what PostgreSQL indexes
# Letters that Unicode does not take apart, and what people type for an apostrophe.
_PLAIN = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "\u0131": "i"}
    | dict.fromkeys("\u2018\u2019\u02bc\u00b4`\u2032", "'")
)
_QUOTES = re.compile('["\u201c\u201d\u201e\u201f\u00ab\u00bb\u300c\u300d\uff02]')
_ELISION = re.compile(r"\b([cdjlmnst]|qu)'(?=\w\w)")
_WORD = re.compile(rf"(?=\w){UNSPACED}|(?:(?!{UNSPACED})[^\W_]|(?<=\w)'(?=\w))+")
_STEMMING = threading.Lock()  # a stemmer keeps the word that it works on


def folded(text: str) -> str:
    if text.isascii():
        return text.lower().replace("`", "'")
    apart = unicodedata.normalize("NFKD", text.translate(_PLAIN)).casefold().translate(_PLAIN)
    return "".join(c for c in apart if unicodedata.category(c) not in ("Mn", "Mc", "Me", "Cf"))


def terms(text: str) -> Phrase:
    """In a script without spaces, each letter is one."""
    return tuple(filter(None, map(_stem, _WORD.findall(_ELISION.sub(r"\1 ", folded(text))))))


def indexed(room: str, text: str) -> str:
    """Each term between spaces, so that LIKE finds a phrase too."""
    return f" {' '.join((room_term(room), *terms(text)))} "


@lru_cache(maxsize=1024)
def room_term(room: str) -> str:
    """Lets the index narrow a search to rooms. No text has this term."""
    return "\u00a7" + hashlib.sha256(room.encode()).hexdigest()[:10]


def phrases(query: str) -> list[Phrase]:
    """All that a line must hold: what stands in quotes, and each word outside them."""
    found, left = dict[Phrase, None](), MOST_TERMS
    for number, part in enumerate(_QUOTES.split(query)):
        for phrase in map(terms, [part] if number % 2 else part.split()):
            if phrase[:left]:
                found[phrase[:left]] = None
                left = max(left - len(phrase), 0)
    return [*found]


def matching_words(text: str, wanted: list[Phrase]) -> list[str]:
    """Those of a text, as it has them, that hold a term of the phrases."""
    stems = {term for phrase in wanted for term in phrase}
    words = re.findall(rf"{UNSPACED}|(?:(?!{UNSPACED})\S)+", text)
    return [*dict.fromkeys(word for word in words if not stems.isdisjoint(terms(word)))]


@lru_cache(maxsize=1 << 16)
def _stem(word: str) -> str:
    with _STEMMING:
        stem: str = _stemmer().stemWord(word[:_LONGEST_TERM])
    return stem.replace("'", "")


@cache
def _stemmer() -> Any:
    from snowballstemmer.english_stemmer import EnglishStemmer

    return EnglishStemmer()
