"""Guess a pronunciation by analogy: each letter sounds as it does in the most similar words."""

import re
from collections import Counter
from functools import cache

import numpy as np

from micpick_models.errors import VocabularyError

_VOWELS = "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW Y W"
_SOUNDS = dict.fromkeys("aeiouy", _VOWELS) | {
    "b": "B", "c": "K S CH SH", "d": "D T JH", "f": "F V", "g": "G JH ZH F", "h": "HH",
    "j": "JH Y HH ZH", "k": "K", "l": "L", "m": "M", "n": "N NG", "p": "P F", "q": "K",
    "r": "R ER", "s": "S Z SH ZH", "t": "T TH DH SH CH", "v": "V", "w": "W V", "x": "K S G Z",
    "z": "Z S ZH T", "'": "",
}  # fmt: skip
# The neighbours that must match, nearest first, since those say most about a letter's sound.
_CONTEXT = (1, -1, 2, -2, 3, -3, 4, -4, 5, -5)
_MARGIN = " " * 5  # as wide as the context, which then never reaches into another word
_VOTERS = 15  # more outvote an odd word more surely, but each must be aligned with its phones


class Speller:
    def __init__(self, pronunciations: dict[str, str]) -> None:
        self._entries = [(w, p) for w, p in pronunciations.items() if set(w) <= _SOUNDS.keys()]
        self._letters = _codes(_MARGIN.join(word for word, _ in self._entries))
        lengths = [len(word) + len(_MARGIN) for word, _ in self._entries]
        self._starts = np.cumsum([len(_MARGIN), *lengths])

    def guess(self, word: str) -> str:
        """ARPAbet phones for a word of letters and apostrophes."""
        if not re.fullmatch(r"'*[a-z][a-z']*", word):
            raise VocabularyError(
                f"cannot guess how {word!r} sounds; write it in the letters a to z "
                "(numbers as words) or give its pronunciation"
            )
        sounds = [phone for at in range(len(word)) for phone in self._sound(word, at)]
        return " ".join(sounds) or "AH"

    def _sound(self, word: str, at: int) -> tuple[str, ...]:
        letters, centre = _codes(word), at + len(_MARGIN)
        places = np.flatnonzero(self._letters == letters[centre])
        for step in _CONTEXT:
            alike = places[self._letters[places + step] == letters[centre + step]]
            places = alike if len(alike) else places
        votes: Counter[tuple[str, ...]] = Counter()
        for place in places[:: -(-len(places) // _VOTERS)]:
            entry = int(np.searchsorted(self._starts, place, "right")) - 1
            similar, phones = self._entries[entry]
            votes[_share_out(similar, tuple(phones.split()))[place - self._starts[entry]]] += 1
        return votes.most_common(1)[0][0]


def _codes(text: str) -> np.typing.NDArray[np.uint8]:
    return np.frombuffer(f"{_MARGIN}{text}{_MARGIN}".encode(), np.uint8)


def _share_out(word: str, phones: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
    """Give each letter none, one or two of the phones, as plausibly as can be."""

    @cache
    def best(letter: int, phone: int) -> tuple[float, tuple[tuple[str, ...], ...]]:
        if letter == len(word):
            return (0.0 if phone == len(phones) else np.inf), ()
        options = []
        for count in (1, 0, 2):
            share = phones[phone : phone + count]
            odd = sum(sound not in _SOUNDS[word[letter]].split() for sound in share)
            cost, rest = best(letter + 1, phone + len(share))
            options.append((cost + 3 * odd + (len(share) != 1), (share, *rest)))
        return min(options, key=lambda option: option[0])

    return best(0, 0)[1]
