"""The training speech: each recording's frames, and the chain of its words."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from micpick_dsp.spectra import FRAME, WINDOW
from micpick_dsp.types import Features, Indices
from micpick_models.corpus import Recording, read_mono
from micpick_models.errors import CorpusError, VocabularyError
from micpick_models.gaussian.chains import PAUSE, Chain, Units, renumbered, sounds_in_text
from micpick_models.gaussian.fronts import Front, loud_frames, normalized
from micpick_models.gaussian.mixtures import Mixtures
from micpick_models.search.lexicon import Lexicon, spoken_words

_LONGEST_FRAMES = 6000  # an alignment's cost grows with the square of the length
_GATED_EVERY, _GATED = 10, 20 * FRAME + WINDOW  # some get digital silence around them

Say = Callable[[str], None]


@dataclass(frozen=True)
class Transcribed:
    """`logs` are `normalized`, and `loud` spans them from the first loud frame to the last."""

    logs: Features
    features: Features
    words: list[list[Units]]
    chain: Chain
    loud: slice

    def evenly(self) -> Indices:
        """(frames,) units for a start from nothing: the words' over `loud`, and pauses outside."""
        said = [unit for variants in self.words for unit in variants[0]]
        edges = 0, self.loud.start, self.loud.stop, len(self.features)
        return np.concatenate(
            [
                np.array(run, np.int32)[np.arange(count) * len(run) // max(count, 1)]
                for run, count in zip((PAUSE, said, PAUSE), np.diff(edges), strict=True)
            ]
        )

    def aligned(self, tying: Indices, states: Mixtures) -> Indices:
        """(frames,) the units of the best path."""
        used, columns = renumbered(tying[self.chain.units])
        _, path = self.chain.best_path(states.scores(self.features, used), columns)
        return self.chain.units[path]


def energies_of(recordings: Sequence[Recording], front: Front, kept: Path) -> list[Features]:
    """(frames, BANDS) of each. They are `kept` in a file for the next time."""

    def read(number: int) -> Features:
        padding = _GATED * (number % _GATED_EVERY == 1) + 1
        return front.energies(np.pad(read_mono(recordings[number].path), padding))

    if not kept.exists():
        with ThreadPoolExecutor() as pool:
            energies = list(pool.map(read, range(len(recordings))))
        store(kept, all=np.concatenate(energies), ends=np.cumsum([*map(len, energies)]))
    with np.load(kept) as stored:
        return np.split(stored["all"], stored["ends"][:-1])


def store(path: Path, **arrays: Features | Indices) -> None:
    """Whole or not at all, so that an interrupted run can be taken up."""
    with (draft := path.with_suffix(".part")).open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    draft.replace(path)


def typical_shape(energies: Sequence[Features]) -> Features:
    means = [np.log(each[loud_frames(each)] + np.float32(1e-30)).mean(axis=0) for each in energies]
    shape = np.median(means, axis=0)
    return np.asarray(shape - shape.mean(), np.float32)


def transcribed(
    recordings: Sequence[Recording],
    energies: Sequence[Features],
    front: Front,
    typical: Features,
    say: Say,
) -> list[Transcribed]:
    """Those that can be aligned, shortest first."""
    lexicon, usable, reasons = Lexicon(), [], []
    for recording, bands in zip(recordings, energies, strict=True):
        try:
            words = _words(recording.text, len(bands), lexicon)
        except VocabularyError as error:
            reasons.append(f"{recording.path}: {error}")
            continue
        loud = np.flatnonzero(loud_frames(bands))
        logs, span = normalized(bands, typical), slice(loud[0], loud[-1] + 1)
        usable.append(Transcribed(logs, front.features(logs), words, Chain.of(words), span))
    if not usable:
        raise CorpusError(f"no recording can be used; for one, {reasons[0]}")
    if reasons:
        say(f"{len(reasons)} of {len(recordings)} recordings are left out; for one, {reasons[0]}")
    return sorted(usable, key=lambda each: len(each.features))


def _words(text: str, frames: int, lexicon: Lexicon) -> list[list[Units]]:
    written = [word for word in spoken_words(text) if word]
    if not written or any(letter.isdigit() for word in written for letter in word):
        raise VocabularyError("its text must be words, with numbers written out")
    if frames > _LONGEST_FRAMES:
        raise VocabularyError("it is over a minute long; cut it into sentences")
    words = sounds_in_text(written, lexicon.pronounce)
    if sum(len(variants[0]) for variants in words) > frames:
        raise VocabularyError("it is too short for its text")
    return words
