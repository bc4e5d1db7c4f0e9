"""Trained descriptions of acoustic conditions: clean speech, types of noise, ranges of SNR."""

import json
from functools import cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from micpick_dsp.mixture import GaussianMixture
from micpick_models import assets
from micpick_models.errors import ModelError

CLEAN_SPEECH_FILE = "clean_speech.npy"
NOISE_TYPES_FILE = "noise_types.npz"
SNR_MAP_FILE = "snr_map.json"


@cache
def clean_speech(model_dir: Path | None = None) -> GaussianMixture:
    return GaussianMixture.from_array(np.load(assets.weights_file(CLEAN_SPEECH_FILE, model_dir)))


@cache
def noise_types(model_dir: Path | None = None) -> dict[str, GaussianMixture]:
    path = assets.weights_file(NOISE_TYPES_FILE, model_dir)
    try:
        with np.load(path) as stored:
            tables = zip(stored["names"].tolist(), stored["mixtures"], strict=True)
            return {name: GaussianMixture.from_array(table) for name, table in tables}
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        raise ModelError(f"{path} is not a file from `micpick train noise`: {error}") from error


def condition_for(snr_db: float, model_dir: Path | None = None) -> str:
    """The condition whose network did best at the nearest measured SNR estimate.

    That need not be the one trained at this SNR (EURASIP JASMP 2013:12).
    """
    return min(_snr_map(model_dir), key=lambda row: abs(row[0] - snr_db))[1]


@cache
def _snr_map(model_dir: Path | None) -> list[tuple[float, str]]:
    rows = json.loads(assets.weights_file(SNR_MAP_FILE, model_dir).read_text())
    return [(row["estimated_snr_db"], row["condition"]) for row in rows]
