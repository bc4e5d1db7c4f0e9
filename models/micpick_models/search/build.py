"""Build the large-vocabulary graph once, and map it from the cache ever after."""

import hashlib
import math
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from micpick_models import assets
from micpick_models.cache import built_once, cache_dir
from micpick_models.errors import ModelError
from micpick_models.search.graph import CONTEXT_BITS, Graph, Language, Mixture, Tree, build_tree
from micpick_models.search.lexicon import STATES, Lexicon
from micpick_models.search.ngrams import END, START, TextModel, renumbered
from micpick_models.search.trigram import read_trigrams

CONVERSATION_FILE = "conversation.npz"
# Of the general model, of conversation's and of a room's. More of the second costs read speech.
_SHARES = 0.8, 0.2, 0.0
_BUILT_BY = "build", "graph", "kernels", "ngrams", "paths", "trigram"
_SPELLED_OUT = {"mr": "mister", "mrs": "missus"}

Report = Callable[[str, float], None]
"""Told what is being done, and the share of the whole that is finished."""


def _name(conversation: Path) -> str:
    """Changes with whatever the cached files depend on."""
    code = [Path(__file__).with_name(f"{name}.py") for name in _BUILT_BY]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in (*code, conversation)))
    digest.update(metadata.version(assets.sphinx_package()).encode())
    return f"graph-{digest.hexdigest()[:12]}"


def is_built() -> bool:
    return (cache_dir() / _name(assets.weights_file(CONVERSATION_FILE))).is_dir()


def ensure_built(report: Report = lambda step, done: None, model_dir: Path | None = None) -> Path:
    conversation = assets.weights_file(CONVERSATION_FILE, model_dir)
    return built_once(_name(conversation), lambda folder: _build(folder, conversation, report))


def load_graph(model_dir: Path | None = None) -> Graph:
    return _load(ensure_built(model_dir=model_dir))


def _build(folder: Path, conversation_file: Path, report: Report) -> None:
    from micpick_models.search import paths  # numba is slow to import
    from micpick_models.search.align import align
    from micpick_models.search.decode import Lattice

    report("Reading the language models", 0.0)
    words, general = read_trigrams(assets.language_model_file())
    talk = TextModel.load(conversation_file)
    words += sorted({*talk.words} - {*words})
    conversation = renumbered(talk, {word: number for number, word in enumerate(words)})
    report("Building the pronunciation tree", 0.2)
    chances = np.zeros(len(words))
    for share, part in zip(_SHARES, (general, conversation), strict=False):
        unigrams = slice(part.first_arc[1])
        chances[part.arc_word[unigrams]] += share * np.exp(part.arc_logp[unigrams], dtype=float)
    lexicon = Lexicon()
    tree = build_tree(
        (states, number, math.log(chances[number]))
        for number, word in enumerate(words)
        if word in lexicon.entries
        for states in lexicon.pronounce(word)
    )
    for prefix, arrays in (("tree", tree), ("general", general), ("conversation", conversation)):
        for name, array in arrays._asdict().items():
            np.save(folder / f"{prefix}-{name}.npy", array)
    # The model has both forms, and a transcript of speech should have the spoken one.
    words = [_SPELLED_OUT.get(word, word) for word in words]
    (folder / "words.txt").write_text("\n".join(words), encoding="utf-8")
    report("Compiling the search", 0.4)
    silence = np.zeros((1, STATES), np.float32)
    Lattice(_load(folder), silence)
    align(silence, [])
    paths.extend(silence, np.zeros(2, np.float32), np.ones(1, np.int32), np.zeros(2, np.float32))
    report("Ready", 1.0)


def _load(folder: Path) -> Graph:
    def mapped(prefix: str, names: tuple[str, ...]) -> list[Any]:
        # Copy-on-write: processes share the pages, and numba sees an ordinary array.
        return [np.asarray(np.load(folder / f"{prefix}-{n}.npy", mmap_mode="c")) for n in names]

    try:
        words = (folder / "words.txt").read_text(encoding="utf-8").split("\n")
        general, talk = (Language(*mapped(n, Language._fields)) for n in Mixture._fields[:2])
        return Graph(
            words,
            Tree(*mapped("tree", Tree._fields)),
            Mixture(general, talk, talk, np.array(_SHARES, np.float32)),
            start_context=1 + words.index(START) | 1 << CONTEXT_BITS,
            end_word=words.index(END),
            known=len(words),
        )
    except (OSError, ValueError, EOFError) as error:
        raise ModelError(f"the cache {folder} is damaged ({error}); delete it") from error
