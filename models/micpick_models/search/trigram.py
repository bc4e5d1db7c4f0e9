"""Read the trigram model in pocketsphinx's binary trie format.

After a header come three tables of 65,536 quantised values (bigram probability, bigram back-off,
trigram probability), the unigrams, bit-packed bigrams and trigrams, and the words. The trie runs
backwards: the children of an n-gram are the words that may stand before it.
"""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from micpick_models.errors import ModelError
from micpick_models.search.graph import Language

_MAGIC = b"Trie Language Model\x03"
_TO_NATURAL_LOG = np.float32(np.log(1.0001))  # pocketsphinx's logarithms are to this base
_UNIGRAM = np.dtype([("logp", "<f4"), ("back", "<f4"), ("child", "<u4")])

_Numbers = NDArray[np.int64]


def read_trigrams(path: Path) -> tuple[list[str], Language]:
    """The words and their automaton. Context 0 is empty, and context 1 + w follows word w."""
    data = path.read_bytes()
    if not data.startswith(_MAGIC):
        raise ModelError(f"{path} is not a trigram model in pocketsphinx's binary trie format")
    vocabulary, bigram_slots, trigram_slots = struct.unpack_from("<3I", data, len(_MAGIC))
    at = len(_MAGIC) + 16
    tables = np.frombuffer(data, "<f4", 3 << 16, at).reshape(3, -1) * _TO_NATURAL_LOG
    at += tables.nbytes
    unigrams = np.frombuffer(data, _UNIGRAM, vocabulary + 1, at)
    at += unigrams.nbytes
    word_bits = vocabulary.bit_length()
    widths = (word_bits, 16, 16, trigram_slots.bit_length())
    (before, back, logp, child), at = _unpack(data, at, bigram_slots + 1, widths)
    (oldest, trigram_logp), at = _unpack(data, at, trigram_slots + 1, (word_bits, 16))
    words = data[at + 4 :].decode("latin-1").split("\0")[:vocabulary]

    # The header counts a few more n-grams than the trie holds.
    everyone = np.arange(vocabulary)
    children = unigrams["child"].astype(np.int64)
    last = np.repeat(everyone, children[1:] - children[:-1])
    before, back, logp = before[: len(last)], back[: len(last)], logp[: len(last)]
    ending = np.repeat(np.arange(len(last)), np.diff(child[: len(last) + 1]))
    oldest, trigram_logp = oldest[: len(ending)], trigram_logp[: len(ending)]

    # A bigram is a context of its own only if a trigram continues it. For the others the
    # back-off weight is paid on arrival, which lets many more hypotheses merge.
    pairs, context_of = np.unique(oldest * vocabulary + before[ending], return_inverse=True)
    keys = last + before * vocabulary
    place = np.minimum(np.searchsorted(pairs, keys), len(pairs) - 1)
    continued = pairs[place] == keys
    arrival = np.where(continued, 1 + vocabulary + place, 1 + last)
    toll = np.where(continued, 0, tables[1][back])
    pair_back = np.zeros(len(pairs), np.float32)
    pair_back[place[continued]] = tables[1][back[continued]]

    source = np.concatenate([0 * everyone, 1 + before, 1 + vocabulary + context_of])
    order = np.argsort(source, kind="stable")
    arc_logp = [
        unigrams["logp"][:-1] * _TO_NATURAL_LOG,
        tables[0][logp] + toll,
        tables[2][trigram_logp] + toll[ending],
    ]
    back_logp = [[0], unigrams["back"][:-1] * _TO_NATURAL_LOG, pair_back]
    return words, Language(
        first_arc=np.concatenate([[0], np.bincount(source).cumsum()]).astype(np.int32),
        arc_word=np.concatenate([everyone, last, last[ending]], dtype=np.int32)[order],
        arc_logp=np.concatenate(arc_logp, dtype=np.float32)[order],
        arc_context=np.concatenate([1 + everyone, arrival, arrival[ending]], dtype=np.int32)[order],
        back_context=np.concatenate([[-1], 0 * everyone, 1 + pairs % vocabulary], dtype=np.int32),
        back_logp=np.concatenate(back_logp, dtype=np.float32),
    )


def _unpack(
    data: bytes, at: int, count: int, widths: tuple[int, ...]
) -> tuple[list[_Numbers], int]:
    """The columns of `count` bit-packed records, and the offset of what follows them."""
    size = (count * sum(widths) + 7) // 8
    windows = np.ndarray((size,), "<i8", data, at, strides=(1,))
    bit, columns = np.arange(count) * sum(widths), []
    for width in widths:
        columns.append((windows[bit >> 3] >> (bit & 7)) & ((1 << width) - 1))
        bit += width
    return columns, at + size + 8
