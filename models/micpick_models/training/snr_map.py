"""Measure which condition's network does best at each estimated SNR."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from micpick_dsp.measures.level import snr_db
from micpick_dsp.spectra import band_energies
from micpick_models.built_in import BuiltIn
from micpick_models.conditions import SNR_MAP_FILE
from micpick_models.corpus import Recording, read_mono
from micpick_models.search.lexicon import plain_words
from micpick_models.training.data.augment import Augmenter

_TRIED_DB = (0, 5, 10, 15, 20, 30)  # closest where the best network changes


def measure_snr_map(
    recordings: Sequence[Recording],
    augmenter: Augmenter,
    conditions: Iterable[str],
    recognizer: BuiltIn,
    output: Path,
) -> None:
    """By the log likelihood of the true words, which a few recordings show better than errors."""
    rows = []
    for true_db in _TRIED_DB:
        rng = np.random.default_rng(0)  # the same noises at each level
        estimates, fits = [], dict.fromkeys(conditions, 0.0)
        for recording in recordings:
            audio = augmenter.noisy(rng, read_mono(recording.path), true_db, true_db)
            bands = band_energies(audio[None])
            everywhere = np.ones(bands.shape[::2], bool)
            estimates.append(snr_db(bands, everywhere, everywhere[0])[0])
            decoding = recognizer.decode(audio)
            for name in fits:
                matched = decoding.on(decoding.acoustics.under(name))
                if (alignment := matched.first_pass.align(plain_words(recording.text))).possible:
                    logps = matched.acoustics.log_posteriors[
                        np.arange(len(alignment.states)), alignment.states
                    ]
                    fits[name] += float(logps.mean()) / len(recordings)
        rows.append(
            {
                "snr_db": true_db,
                "estimated_snr_db": round(float(np.median(estimates)), 1),
                "condition": max(fits, key=fits.__getitem__),
                "log_posterior": {name: round(fit, 4) for name, fit in fits.items()},
            }
        )
    (output / SNR_MAP_FILE).write_text(json.dumps(rows, indent=1) + "\n")
