"""Trigram models estimated from text, with interpolated Kneser-Ney smoothing."""

import math
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from micpick_models.errors import ModelError
from micpick_models.search.graph import Language
from micpick_models.search.lexicon import spoken_words

START, END = "<s>", "</s>"
_SAYABLE = re.compile(r"[a-z][a-z']{0,39}")
# Ney's estimate, n1 / (n1 + 2 n2), goes to 0 or 1 on a short text. At 0 nothing is left for unseen
# words, and at 1 what was seen once counts for nothing.
_LEAST_DISCOUNT, _MOST_DISCOUNT = 0.3, 0.9

Gram = tuple[str, ...]


@dataclass(frozen=True)
class TextModel:
    """Context 0 is empty, with an arc for every word; sentences begin in context 1."""

    words: list[str]
    language: Language

    def save(self, path: Path) -> None:
        arrays = {
            name: array.astype(np.float16) if array.dtype == np.float32 else array
            for name, array in self.language._asdict().items()
        }
        np.savez_compressed(path, allow_pickle=False, words=" ".join(self.words).encode(), **arrays)

    @classmethod
    def load(cls, path: Path) -> "TextModel":
        try:
            with np.load(path) as stored:
                arrays = [stored[name] for name in Language._fields]
                words = stored["words"].item().decode().split()
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise ModelError(
                f"cannot read {path} ({error}); `micpick train language` writes it"
            ) from error
        return cls(
            words, Language(*(a.astype(np.float32) if a.dtype.kind == "f" else a for a in arrays))
        )


def sentences(text: str) -> Iterator[Gram]:
    """The words of each line or sentence. What has no sound of its own, such as 12, ends one."""
    for sentence in re.split(r"\n|(?<![A-Z])(?<![DM]r)(?<!Mrs)[.?!;:]\s|\t", text):
        run: list[str] = []
        for word in (*spoken_words(sentence), ""):
            if _SAYABLE.fullmatch(word):
                run.append(word)
            elif run:
                yield tuple(run)
                run = []


def estimate(said: Iterable[Gram], least_trigrams: int = 1) -> TextModel:
    """A model of sentences. Trigrams seen fewer than `least_trigrams` times are left out."""
    counts = _counts(said)
    total = sum(counts[0].values())
    chances: dict[Gram, float] = {gram: count / total for gram, count in counts[0].items()}
    backs: dict[Gram, float] = {}
    for grams, least in zip(counts[1:], (1, least_trigrams), strict=True):
        discount = _discount(grams)
        following: dict[Gram, list[Gram]] = defaultdict(list)
        for gram in grams:
            following[gram[:-1]].append(gram)
        for history, seen in following.items():
            total = sum(grams[gram] for gram in seen)
            own = {g: (grams[g] - discount) / total for g in seen if grams[g] >= least}
            if own:
                backs[history] = back = 1 - sum(own.values())
                chances |= {gram: share + back * chances[gram[1:]] for gram, share in own.items()}
    return _automaton(chances, backs)


def _counts(said: Iterable[Gram]) -> list[Counter[Gram]]:
    """Of unigrams, bigrams and trigrams. The shorter ones count the words that they follow."""
    trigrams: Counter[Gram] = Counter()
    bigrams: Counter[Gram] = Counter()
    for sentence in said:
        words = (START, *sentence, END)
        bigrams[words[:2]] += 1
        trigrams.update(zip(words, words[1:], words[2:], strict=False))
    bigrams.update(gram[1:] for gram in trigrams)
    return [Counter(gram[1:] for gram in bigrams), bigrams, trigrams]


def _discount(grams: Counter[Gram]) -> float:
    times = Counter(grams.values())
    return min(max(times[1] / (times[1] + 2 * times[2] or 1), _LEAST_DISCOUNT), _MOST_DISCOUNT)


def _automaton(chances: dict[Gram, float], backs: dict[Gram, float]) -> TextModel:
    words = sorted(gram[0] for gram in chances if len(gram) == 1)
    numbers = {word: number for number, word in enumerate(words)}
    histories = [(), (START,), *sorted(backs.keys() - {(START,)})]
    contexts = {history: number for number, history in enumerate(histories)}

    def context_of(gram: Gram) -> int:
        return contexts.get(gram[-2:]) or contexts.get(gram[-1:], 0)

    arcs = sorted(
        (contexts[gram[:-1]], numbers[gram[-1]], math.log(chance), context_of(gram))
        for gram, chance in chances.items()
    )
    source, word, logp, target = zip(*arcs, strict=True)
    language = Language(
        first_arc=np.searchsorted(source, np.arange(len(histories) + 1)).astype(np.int32),
        arc_word=np.array(word, np.int32),
        arc_logp=np.array(logp, np.float32),
        arc_context=np.array(target, np.int32),
        back_context=np.array([context_of(h[1:]) if h else -1 for h in histories], np.int32),
        back_logp=np.log([backs.get(history, 1) for history in histories], dtype=np.float32),
    )
    return TextModel(words, language)


def renumbered(model: TextModel, numbers: dict[str, int]) -> Language:
    """The model's automaton over another numbering, which must hold all of its words."""
    language = model.language
    word = np.array([numbers[word] for word in model.words], np.int32)[language.arc_word]
    source = np.repeat(np.arange(len(language.back_logp)), np.diff(language.first_arc))
    order = np.lexsort((word, source))
    return language._replace(
        arc_word=word[order],
        arc_logp=language.arc_logp[order],
        arc_context=language.arc_context[order],
    )
