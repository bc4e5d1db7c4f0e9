"""Words as sequences of HMM states.

Each phone has two states, for use inside a word and at its end. State 0 is the blank, which
may stand between any two phones and also models silence and noise.
"""

import re
import unicodedata
from functools import cache, cached_property

from micpick_models import assets
from micpick_models.errors import VocabularyError
from micpick_models.search.dictionary import Dictionary
from micpick_models.search.spelling import Speller

_VOWELS = "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW"
_CONSONANTS = "B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH"
PHONES = sorted(f"{_VOWELS} {_CONSONANTS}".split())
FRAME_S = 0.024
"""The HMM takes one step for each frame of the encoder."""
LEAST_PHONES = 0.5
"""Expected in a sound that may be speech. The shortest answers have two."""
BLANK = 0
STATES = 1 + 2 * len(PHONES)  # the blank, and each phone within a word and at its end
SOUND, ANYTHING = STATES, STATES + 1
"""Wildcards, for words of unknown sound: any phone, and any run of phones and blanks."""
_STATE_OF = {phone: 1 + index for index, phone in enumerate(PHONES)}
_SPELLED_OUT = {"mr": "mister", "mrs": "missus", "dr": "doctor", "ok": "okay"}

States = tuple[int, ...]


def plain_words(text: str) -> list[str]:
    """Lower-case words without accents or punctuation, as the dictionary spells them."""
    folded = unicodedata.normalize("NFKD", text.lower().replace("\u2019", "'"))
    return re.findall(r"'?[a-z0-9][a-z0-9']*", re.sub("[\u0300-\u036f]", "", folded))


def spoken_words(text: str) -> list[str]:
    """`plain_words` without quotation marks, and with the common abbreviations written out."""
    return [_SPELLED_OUT.get(word, word) for word in (w.strip("'") for w in plain_words(text))]


def states_of(pronunciation: str) -> States:
    """The states of a word given as ARPAbet phones, such as "K AE T". Stress marks are ignored."""
    phones = [phone.rstrip("012") for phone in pronunciation.upper().split()]
    if not phones or not set(phones) <= _STATE_OF.keys():
        raise VocabularyError(
            f"{pronunciation!r} is not a pronunciation; use the phones {' '.join(PHONES)}"
        )
    *inner, last = (_STATE_OF[phone] for phone in phones)
    return (*inner, last + len(PHONES))


_entries_in = cache(Dictionary)


class Lexicon:
    """The CMU pronouncing dictionary, and a guess for the words that it lacks."""

    def __init__(self) -> None:
        self.entries = _entries_in(assets.dictionary_file())

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.entries.usual())

    def pronounce(self, word: str) -> list[States]:
        """Every way to say `word`, the usual one first."""
        variants = (self.entries.get(word) or self._speller.guess(word)).split("|")
        return [states_of(variant) for variant in variants]
