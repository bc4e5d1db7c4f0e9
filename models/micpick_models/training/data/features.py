"""Encode augmented copies of a corpus into shards on disk, once."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from numpy.random import Generator
from numpy.typing import NDArray

from micpick_dsp.types import Signal, to_samples
from micpick_models.built_in import BuiltIn
from micpick_models.corpus import Recording, read_mono
from micpick_models.decoding import Decoding
from micpick_models.networks.encoder import Encoder
from micpick_models.search.lexicon import FRAME_S
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.fragments import Cutter

Hear = Callable[[Generator, Signal], Signal]

_RECORDINGS_A_SHARD = 400  # a stopped run loses one shard's work; fewer make more files
_NO_SPEECH_SHARE = 0.05  # teaches that noise has no words. More would cost faint speech
_PARTS_TO_SPARE_ONE = 10  # so that no more than about a tenth is held out


@dataclass(frozen=True)
class Example:
    encoded: NDArray[np.float16]
    text: str

    def decoded_by(self, recognizer: BuiltIn) -> Decoding:
        silence = np.zeros(to_samples(len(self.encoded) * FRAME_S), np.float32)
        decoding = recognizer.decode(silence)
        decoding.acoustics.encoded = self.encoded.astype(np.float32)
        return decoding


def encode_corpus(
    recordings: list[Recording],
    copies: Sequence[Hear],
    augmenter: Augmenter,
    cutter: Cutter | None,
    folder: Path,
) -> Iterator[Path]:
    """Write the shards that `folder` lacks, yielding each as it is done.

    There is one copy of the corpus for each way to hear it, with some of the augmenter's noise
    and the cutter's fragments among it. Several processes may share the work: each skips what
    another holds, and waits for it at the end.
    """
    encoder = Encoder()
    folder.mkdir(parents=True, exist_ok=True)
    parts = _parts(recordings)
    for wait_s, copy, part in product((0, -1), range(len(copies)), range(parts)):
        index = folder / f"{copy:02}-{part:04}.json"
        try:
            with FileLock(index.with_suffix(".lock"), timeout=wait_s):
                if not index.exists():
                    rng = np.random.default_rng([copy, part])
                    hearings = _hearings(rng, recordings[part::parts], copies[copy], augmenter)
                    _write_shard(index, list(_examples(rng, hearings, encoder, cutter)))
                    yield index
        except Timeout:
            continue


def _parts(recordings: list[Recording]) -> int:
    return -(-len(recordings) // _RECORDINGS_A_SHARD)


@dataclass(frozen=True)
class Split:
    """The patterns of the shards to learn from and to judge by, and the latter's recordings."""

    learning: str
    judging: str
    spared: list[Recording]

    @classmethod
    def of(cls, recordings: list[Recording]) -> "Split":
        """A small corpus can spare nothing, and is judged by what was learned from."""
        if (parts := _parts(recordings)) < _PARTS_TO_SPARE_ONE:
            return cls("*", "*", recordings)
        return cls("*-*[1-9]*", "*-0000", recordings[::parts])


def _hearings(
    rng: Generator, recordings: list[Recording], hear: Hear, augmenter: Augmenter
) -> Iterator[tuple[Signal, str]]:
    for recording in recordings:
        yield hear(rng, read_mono(recording.path)), recording.text
        if rng.random() < _NO_SPEECH_SHARE:
            yield augmenter.no_speech(rng), ""


def _examples(
    rng: Generator, hearings: Iterator[tuple[Signal, str]], encoder: Encoder, cutter: Cutter | None
) -> Iterator[Example]:
    for audio, text in hearings:
        encoded = encoder(audio)
        yield Example(encoded.astype(np.float16), text)
        for piece, words in cutter(rng, audio, encoded, text) if cutter else ():
            yield Example(encoder(piece).astype(np.float16), words)


def _write_shard(index: Path, examples: list[Example]) -> None:
    np.save(index.with_suffix(".npy"), np.concatenate([e.encoded for e in examples]))
    # The index appears last and whole, so a shard that has one is complete.
    draft = index.with_suffix(".part")
    draft.write_text(json.dumps([(len(e.encoded), e.text) for e in examples]))
    draft.replace(index)


def load_examples(folder: Path, shards: str = "*") -> list[Example]:
    """Every example of every complete shard, mapped from disk."""
    examples = []
    for index in sorted(folder.glob(f"{shards}.json")):
        frames, at = np.load(index.with_suffix(".npy"), mmap_mode="r"), 0
        for length, text in json.loads(index.read_text()):
            examples.append(Example(frames[at : at + length], text))
            at += length
    return examples
