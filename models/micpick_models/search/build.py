"""Build the large-vocabulary graph once, and map it from the cache ever after."""

import hashlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from micpick_models import assets
from micpick_models.cache import built_once, cache_dir
from micpick_models.errors import ModelError
from micpick_models.search.graph import Graph, Language, Tree, build_tree
from micpick_models.search.lexicon import STATES, Lexicon
from micpick_models.search.trigram import read_trigrams

_SPELLED_OUT = {"mr": "mister", "mrs": "missus"}

Report = Callable[[str, float], None]
"""Told what is being done, and the share of the whole that is finished."""


def _name() -> str:
    """Changes with whatever the cached files depend on."""
    here = Path(__file__).parent
    code = [here / "build.py", here / "graph.py", here / "kernels.py", here / "trigram.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in code))
    digest.update(metadata.version("pocketsphinx").encode())
    return f"graph-{digest.hexdigest()[:12]}"


def is_built() -> bool:
    return (cache_dir() / _name()).is_dir()


def ensure_built(report: Report = lambda step, done: None) -> Path:
    return built_once(_name(), lambda folder: _build(folder, report))


def load_graph() -> Graph:
    return _load(ensure_built())


def _build(folder: Path, report: Report) -> None:
    from micpick_models.search.align import align  # numba is slow to import
    from micpick_models.search.decode import Lattice

    report("Reading the language model", 0.0)
    words, language = read_trigrams(assets.language_model_file())
    report("Building the pronunciation tree", 0.2)
    lexicon = Lexicon()
    tree = build_tree(
        (states, number, float(language.arc_logp[number]))
        for number, word in enumerate(words)
        if word in lexicon.entries
        for states in lexicon.pronounce(word)
    )
    # The model has both forms, and a transcript of speech should have the spoken one.
    words = [_SPELLED_OUT.get(word, word) for word in words]
    for name, array in (tree._asdict() | language._asdict()).items():
        np.save(folder / f"{name}.npy", array)
    (folder / "words.txt").write_text("\n".join(words), encoding="utf-8")
    report("Compiling the search", 0.4)
    silence = np.zeros((1, STATES), np.float32)
    Lattice(_load(folder), silence)
    align(silence, [])
    report("Ready", 1.0)


def _load(folder: Path) -> Graph:
    def mapped(name: str) -> Any:
        # Copy-on-write: processes share the pages, and numba sees an ordinary array.
        return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="c"))

    try:
        words = (folder / "words.txt").read_text(encoding="utf-8").split("\n")
        tree, language = Tree(*map(mapped, Tree._fields)), Language(*map(mapped, Language._fields))
        return Graph(words, tree, language, 1 + words.index("<s>"), words.index("</s>"), len(words))
    except (OSError, ValueError, EOFError) as error:
        raise ModelError(f"the cache {folder} is damaged ({error}); delete it") from error
