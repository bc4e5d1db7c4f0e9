"""Train the `learned` measure on word errors in simulated rooms."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from rapidfuzz.distance import Levenshtein
from scipy import signal

from micpick_dsp import simulate
from micpick_dsp.measures.envelope import envelope_variance
from micpick_dsp.measures.level import snr_db
from micpick_dsp.spectra import band_energies
from micpick_dsp.types import Signal, to_samples
from micpick_models.built_in import BuiltIn
from micpick_models.corpus import Recording, read_mono
from micpick_models.measures.learned import WEIGHTS_FILE, features
from micpick_models.measures.shortlist import Shortlist
from micpick_models.search.lexicon import plain_words
from micpick_models.training.data.augment import Augmenter
from micpick_models.training.data.rooms import random_room

_MICROPHONES, _SHORTLIST = 6, 4  # as in use, it ranks only the best by signal of a room's channels
_WORDS = range(6, 19)  # fewer give too coarse an error rate, and more are slow to decode
_RIDGE = 0.05  # the measures are much alike, and would get large weights of opposite sign


def collect(
    recordings: Sequence[Recording],
    augmenter: Augmenter,
    recognizer: BuiltIn,
    examples: Path,
    count: int,
) -> Iterator[int]:
    """Append features and word error rates to `examples` until it has `count` lines."""
    usable = [
        r
        for r in recordings
        if len(words := plain_words(r.text)) in _WORDS and max(map(len, words)) > 3
    ]
    usable = usable or list(recordings)
    done = examples.read_text().splitlines(keepends=True) if examples.exists() else []
    done = [line for line in done if line.endswith("\n")]
    with examples.open("w") as file:
        file.writelines(done)
        for number in range(len(done), count):
            rng = np.random.default_rng(number)
            recording = usable[rng.integers(len(usable))]
            shortlist = _contest(_room(rng, augmenter, read_mono(recording.path)), recognizer)
            said = plain_words(recording.text)
            heard = [plain_words(" ".join(each.reading.words)) for each in shortlist.decodings]
            rates = [
                min(1, Levenshtein.distance(said, words) / max(len(said), 1)) for words in heard
            ]
            values = {name: value.tolist() for name, value in features(shortlist).items()}
            print(json.dumps({"features": values, "rates": rates}), file=file, flush=True)
            yield number + 1


def _room(rng: Generator, augmenter: Augmenter, speech: Signal) -> Signal:
    speech = np.pad(speech, to_samples(0.25))
    if augmenter.measured and rng.random() < 0.25:
        responses = [
            augmenter.measured[n] for n in rng.integers(len(augmenter.measured), size=_MICROPHONES)
        ]
    else:
        responses = random_room(rng, _MICROPHONES)
    channels = []
    for response in responses:
        heard = simulate.unit_power(signal.oaconvolve(speech, response)[: len(speech)])
        heard += augmenter.noise(rng, len(speech)) * 10 ** (-rng.uniform(10, 35) / 20)
        channels.append(augmenter.device(rng, heard) if rng.random() < 0.4 else heard)
    return np.array(channels, np.float32)


def _contest(audio: Signal, recognizer: BuiltIn) -> Shortlist:
    """As in service, the ranker sees only the channels that envelope variance lets through."""
    bands = band_energies(audio)
    everywhere = np.ones(bands.shape[::2], bool)
    values = {"ev": envelope_variance(bands), "snr": snr_db(bands, everywhere, everywhere[0])}
    best = np.argsort(-values["ev"])[:_SHORTLIST]
    return Shortlist(
        [recognizer.decode(audio[row]) for row in best], {n: v[best] for n, v in values.items()}
    )


def fit_ranker(examples: Path, output: Path) -> None:
    """Ridge regression from features to how far each error rate is below its utterance's mean."""
    rows = [json.loads(line) for line in examples.read_text().splitlines()]
    names = list(rows[0]["features"])
    table = np.concatenate([np.array([row["features"][name] for name in names]).T for row in rows])
    gains = np.concatenate([np.mean(row["rates"]) - np.array(row["rates"]) for row in rows])
    scale = table.std(axis=0) + 1e-9
    table /= scale
    weights = np.linalg.solve(
        table.T @ table + _RIDGE * len(table) * np.eye(len(names)), table.T @ gains
    )
    stored = {
        name: round(weight, 5)
        for name, weight in zip(names, (weights / scale).tolist(), strict=True)
    }
    (output / WEIGHTS_FILE).write_text(json.dumps(stored, indent=1) + "\n")
