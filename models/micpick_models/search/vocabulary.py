"""Graphs for a room's own words: a grammar, or the full model with words added."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from micpick_models.errors import VocabularyError
from micpick_models.search.graph import Graph, Language, Mixture, build_tree, graft
from micpick_models.search.lexicon import (
    ANYTHING,
    SOUND,
    Lexicon,
    States,
    plain_words,
    spoken_words,
    states_of,
)
from micpick_models.search.own_text import with_text

# These two bound the time and memory that each worker spends on a room's own graph.
MOST_WORDS = 10_000
MOST_TEXT_WORDS = 50_000
# For leaving a phrase before its end. Nearer 0 the phrases count for no more than their words; far
# below, words in another order are forced into a phrase.
_OUT_OF_ORDER_LOGP = -1.0
_LOOKAHEAD_OF_EXTRA_WORDS = -7.0  # what they will cost: `kernels.EXTRA_WORD_LOGP`
# The decoder may write what the language model lacks. A word costs as much as a very rare one, or
# misspellings would win; a figure costs less, since numbers are common and it has none.
_UNKNOWN_WORD_LOGP, _FIGURE_LOGP = -15.0, -8.0
_MOST_WILDCARDS = 4  # one for three letters. More would demand phones that a long word may lack


@dataclass(frozen=True)
class Vocabulary:
    """What may be said.

    Attributes:
        phrases: A grammar, any number of these in a row. Empty for open speech.
        any_order: The words of the phrases may also come in any other order.
        extra_words: Pairs of a word and its ARPAbet phones, or "" to look up or guess them.
        text: Writing whose words and phrases are likely to be said.
    """

    phrases: tuple[str, ...] = ()
    any_order: bool = False
    extra_words: tuple[tuple[str, str], ...] = ()
    text: str = ""

    def check(self) -> None:
        """Raise VocabularyError for what could not be compiled, without loading a dictionary."""
        if sum(len(text.split()) for text in self.phrases) + len(self.extra_words) > MOST_WORDS:
            raise VocabularyError(f"a vocabulary takes at most {MOST_WORDS} words")
        if len(self.text.split()) > MOST_TEXT_WORDS:
            raise VocabularyError(
                f"`texts` take at most {MOST_TEXT_WORDS} words together; "
                "for more, use `micpick train language`"
            )
        given = {word.lower() for word, phones in self.extra_words if phones and states_of(phones)}
        for text in (*self.phrases, *(word for word, _ in self.extra_words)):
            for token in text.lower().split() or [""]:
                letters = "".join(plain_words(token))
                if token not in given and not re.fullmatch(r"[a-z']{1,40}", letters):
                    raise VocabularyError(
                        f"cannot tell how {token!r} in {text!r} sounds; write it in at most 40 "
                        "letters (numbers as words) or give its pronunciation"
                    )


def _joined(parts: list[list[States]]) -> list[States]:
    return parts[0] if len(parts) == 1 else [sum((part[0] for part in parts), ())]


class Words:
    """A vocabulary's search graph and pronunciations.

    Attributes:
        own: The words that the room has added or made far likelier, and how it writes them.
    """

    def __init__(self, vocabulary: Vocabulary, lexicon: Lexicon, full: Graph) -> None:
        self.closed = bool(vocabulary.phrases)
        self._vocabulary, self._lexicon = vocabulary, lexicon
        self.extra = {
            word: [states_of(phones)] if phones else self._look_up(word)
            for word, phones in vocabulary.extra_words
        }
        self._own_text = with_text(full, "" if self.closed else vocabulary.text, self.pronounce)
        self.own = self._own_text.spellings | {word.lower(): word for word in self.extra}

    def pronounce(self, word: str) -> list[States]:
        return self.extra.get(word) or self._look_up(word)

    def sounds(self, word: str) -> list[States]:
        """Of one of `spoken_words`: wildcards for a figure or a stranger, as a guess is slow."""
        if word in self.own:
            return self.pronounce(self.own[word] if self.own[word] in self.extra else word)
        if word in self._lexicon.entries:
            return self._lexicon.pronounce(word)
        return [(SOUND, ANYTHING) * min(max(len(word) // 3, 1), _MOST_WILDCARDS) + (SOUND,)]

    def sounds_as_written(self, written: str) -> list[States]:
        """Of a word that may be several, such as "x-ray" or "3.5", or in another script."""
        if (bare := written.rstrip(".,?!;:")) in self.extra:
            return self.extra[bare]
        return _joined([self.sounds(part) for part in spoken_words(written) or [""]])

    def follow(self, context: int, word: str) -> tuple[float, int]:
        """The log probability of a lower-case word in open speech, and the context after it."""
        from micpick_models.search import kernels  # only workers load numba

        graph = self._own_text.graph
        number = graph.known if self.own.get(word) in self.extra else graph.numbers.get(word)
        if number is None:
            return _FIGURE_LOGP if word[:1].isdigit() else _UNKNOWN_WORD_LOGP, 0
        return kernels.follow(graph.language, context, number, graph.known)

    def _look_up(self, word: str) -> list[States]:
        if word in self._lexicon.entries:
            return self._lexicon.pronounce(word)
        # The recognizer writes "x-ray" and "New York" as one word; a user may, too.
        parts = [self._lexicon.pronounce(part) for part in plain_words(word)]
        if not parts:
            raise VocabularyError(f"cannot guess how {word!r} sounds; give its pronunciation")
        return _joined(parts)

    @cached_property
    def graph(self) -> Graph:
        if self.closed:
            return self._grammar()
        graph = self._own_text.graph
        if not self.extra:
            return graph
        branch = build_tree(
            (states, graph.known + number, _LOOKAHEAD_OF_EXTRA_WORDS)
            for number, variants in enumerate(self.extra.values())
            for states in variants
        )
        spelled = {word.lower(): word for word in self.extra}
        words = [*(spelled.get(word, word) for word in graph.words), *self.extra]
        return replace(graph, words=words, tree=graft(graph.tree, branch))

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
        return Graph(words, tree, Mixture.of(language), 1, end_word, end_word + 1)

    def _split(self, phrase: str) -> list[str]:
        given = {word.lower(): word for word in self.extra}
        return [
            word
            for token in phrase.lower().split()
            for word in ([given[token]] if token in given else plain_words(token))
        ]
