"""Encode augmented copies of a corpus into shards on disk, once."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from micpick_dsp.types import Signal
from micpick_models.encoder import Encoder
from micpick_models.training.augment import Augmenter
from micpick_models.training.corpus import Recording, read_mono

_RECORDINGS_A_SHARD = 400
_NO_SPEECH_SHARE = 0.05


@dataclass(frozen=True)
class Example:
    encoded: NDArray[np.float16]
    text: str


def encode_corpus(
    recordings: list[Recording], augmenter: Augmenter, folder: Path, copies: int
) -> Iterator[Path]:
    """Write the shards that `folder` lacks, yielding each as it is done.

    Copy 0 is nearly clean. Several processes may share the work: each skips what another holds.
    """
    encoder = Encoder()
    folder.mkdir(parents=True, exist_ok=True)
    parts = -(-len(recordings) // _RECORDINGS_A_SHARD)
    for copy, part in np.ndindex(copies, parts):
        index = folder / f"{copy:02}-{part:04}.json"
        try:
            with FileLock(index.with_suffix(".lock"), timeout=0):
                if not index.exists():
                    hearings = _hearings(recordings[part::parts], augmenter, copy, part)
                    _write_shard(index, hearings, encoder)
                    yield index
        except Timeout:
            continue


def _hearings(
    recordings: list[Recording], augmenter: Augmenter, copy: int, part: int
) -> Iterator[tuple[Signal, str]]:
    rng = np.random.default_rng([copy, part])
    for recording in recordings:
        yield augmenter.speech(rng, read_mono(recording.path), 1.0 if copy else 0.1), recording.text
        if rng.random() < _NO_SPEECH_SHARE:
            yield augmenter.no_speech(rng), ""


def _write_shard(index: Path, hearings: Iterator[tuple[Signal, str]], encoder: Encoder) -> None:
    examples = [Example(encoder(audio).astype(np.float16), text) for audio, text in hearings]
    np.save(index.with_suffix(".npy"), np.concatenate([e.encoded for e in examples]))
    # The index appears last and whole, so a shard that has one is complete.
    draft = index.with_suffix(".part")
    draft.write_text(json.dumps([(len(e.encoded), e.text) for e in examples]))
    draft.replace(index)


def load_examples(folder: Path) -> list[Example]:
    """Every example of every complete shard, mapped from disk."""
    examples = []
    for index in sorted(folder.glob("*.json")):
        frames, at = np.load(index.with_suffix(".npy"), mmap_mode="r"), 0
        for length, text in json.loads(index.read_text()):
            examples.append(Example(frames[at : at + length], text))
            at += length
    return examples
