"""Encode augmented copies of a corpus into shards on disk, once."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from numpy.random import Generator
from numpy.typing import NDArray

from micpick_dsp.types import Signal
from micpick_models.networks.encoder import Encoder
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.corpus import Recording, read_mono

Hear = Callable[[Generator, Signal], Signal]

_RECORDINGS_A_SHARD = 400
_NO_SPEECH_SHARE = 0.05


@dataclass(frozen=True)
class Example:
    encoded: NDArray[np.float16]
    text: str


def encode_corpus(
    recordings: list[Recording], copies: Sequence[Hear], augmenter: Augmenter, folder: Path
) -> Iterator[Path]:
    """Write the shards that `folder` lacks, yielding each as it is done.

    There is one copy of the corpus for each way to hear it, with some of the augmenter's noise
    among it. Several processes may share the work: each skips what another holds.
    """
    encoder = Encoder()
    folder.mkdir(parents=True, exist_ok=True)
    parts = -(-len(recordings) // _RECORDINGS_A_SHARD)
    for copy, part in np.ndindex(len(copies), parts):
        index = folder / f"{copy:02}-{part:04}.json"
        try:
            with FileLock(index.with_suffix(".lock"), timeout=0):
                if not index.exists():
                    rng = np.random.default_rng([copy, part])
                    decodings = _hearings(rng, recordings[part::parts], copies[copy], augmenter)
                    _write_shard(index, decodings, encoder)
                    yield index
        except Timeout:
            continue


def _hearings(
    rng: Generator, recordings: list[Recording], hear: Hear, augmenter: Augmenter
) -> Iterator[tuple[Signal, str]]:
    for recording in recordings:
        yield hear(rng, read_mono(recording.path)), recording.text
        if rng.random() < _NO_SPEECH_SHARE:
            yield augmenter.no_speech(rng), ""


def _write_shard(index: Path, decodings: Iterator[tuple[Signal, str]], encoder: Encoder) -> None:
    examples = [Example(encoder(audio).astype(np.float16), text) for audio, text in decodings]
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
