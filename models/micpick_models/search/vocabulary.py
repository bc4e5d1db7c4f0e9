"""Graphs for a room's own words: a grammar, or the full model with words added."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from micpick_models.errors import VocabularyError
from micpick_models.search.graph import Graph, Language, build_tree, graft
from micpick_models.search.lexicon import Lexicon, States, plain_words, states_of

MOST_WORDS = 10_000
_OUT_OF_ORDER_LOGP = -1.0
_LOOKAHEAD_OF_EXTRA_WORDS = -8.0


@dataclass(frozen=True)
class Vocabulary:
    """What may be said.

    Attributes:
        phrases: A grammar, any number of these in a row. Empty for open speech.
        any_order: The words of the phrases may also come in any other order.
        extra_words: Pairs of a word and its ARPAbet phones, or "" to look up or guess them.
    """

    phrases: tuple[str, ...] = ()
    any_order: bool = False
    extra_words: tuple[tuple[str, str], ...] = ()

    def check(self) -> None:
        """Raise VocabularyError for what could not be compiled, without loading a dictionary."""
        if sum(len(text.split()) for text in self.phrases) + len(self.extra_words) > MOST_WORDS:
            raise VocabularyError(f"a vocabulary takes at most {MOST_WORDS} words")
        given = {word.lower() for word, phones in self.extra_words if phones and states_of(phones)}
        for text in (*self.phrases, *(word for word, _ in self.extra_words)):
            for token in text.lower().split() or [""]:
                letters = "".join(plain_words(token))
                if token not in given and not re.fullmatch(r"[a-z']{1,40}", letters):
                    raise VocabularyError(
                        f"cannot tell how {token!r} in {text!r} sounds; write it in at most 40 "
                        "letters (numbers as words) or give its pronunciation"
                    )


class Words:
    """A vocabulary's search graph and pronunciations."""

    def __init__(self, vocabulary: Vocabulary, lexicon: Lexicon, full: Graph) -> None:
        self.closed = bool(vocabulary.phrases)
        self._vocabulary, self._lexicon, self.full = vocabulary, lexicon, full
        self.extra = {
            word: [states_of(phones)] if phones else self._look_up(word)
            for word, phones in vocabulary.extra_words
        }

    def pronounce(self, word: str) -> list[States]:
        return self.extra.get(word) or self._look_up(word)

    def _look_up(self, word: str) -> list[States]:
        if word in self._lexicon.entries:
            return self._lexicon.pronounce(word)
        # The recognizer writes "x-ray" and "New York" as one word; a user may, too.
        parts = [self._lexicon.pronounce(part) for part in plain_words(word)]
        if not parts:
            raise VocabularyError(f"cannot guess how {word!r} sounds; give its pronunciation")
        return parts[0] if len(parts) == 1 else [sum((part[0] for part in parts), ())]

    @cached_property
    def graph(self) -> Graph:
        if self.closed:
            return self._grammar()
        if not self.extra:
            return self.full
        branch = build_tree(
            (states, self.full.known + number, _LOOKAHEAD_OF_EXTRA_WORDS)
            for number, variants in enumerate(self.extra.values())
            for states in variants
        )
        spelled = {word.lower(): word for word in self.extra}
        words = [*(spelled.get(word, word) for word in self.full.words), *self.extra]
        return replace(self.full, words=words, tree=graft(self.full.tree, branch))

    def _grammar(self) -> Graph:
        """Context 0 holds every word, 1 the phrases' first words, the rest their continuations."""
        phrases = [self._split(phrase) for phrase in self._vocabulary.phrases]
        words = sorted({word for phrase in phrases for word in phrase})
        number = {word: index for index, word in enumerate(words)}
        end_word, loose = len(words), self._vocabulary.any_order
        arcs: list[dict[int, int]] = [dict.fromkeys(range(end_word + 1), 1), {end_word: 1}]
        complete = set()
        for phrase in phrases:
            context = 1
            for word in phrase:
                context = arcs[context].setdefault(number[word], len(arcs))
                if context == len(arcs):
                    arcs.append({})
            complete.add(context)
        back = [1 if c in complete else 0 if loose and c else -1 for c in range(len(arcs))]
        rows = [(w, -math.log(len(out)), to) for out in arcs for w, to in sorted(out.items())]
        arc_word, arc_logp, arc_context = zip(*rows, strict=True)
        language = Language(
            first_arc=np.cumsum([0, *map(len, arcs)], dtype=np.int32),
            arc_word=np.array(arc_word, np.int32),
            arc_logp=np.array(arc_logp, np.float32),
            arc_context=np.array(arc_context, np.int32),
            back_context=np.array(back, np.int32),
            back_logp=np.array([0 if to else _OUT_OF_ORDER_LOGP for to in back], np.float32),
        )
        tree = build_tree((s, number[word], 0.0) for word in words for s in self.pronounce(word))
        return Graph(words, tree, language, 1, end_word, end_word + 1)

    def _split(self, phrase: str) -> list[str]:
        given = {word.lower(): word for word in self.extra}
        return [
            word
            for token in phrase.lower().split()
            for word in ([given[token]] if token in given else plain_words(token))
        ]
