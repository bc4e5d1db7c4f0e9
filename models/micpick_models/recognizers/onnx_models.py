"""The models of onnx-asr: Parakeet, Canary, GigaAM and others."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from micpick_dsp.spectra import FRAME
from micpick_dsp.types import RATE, Signal
from micpick_models.errors import ModelError, needs_extra
from micpick_models.recognizers.interface import ANY_LANGUAGE
from micpick_models.timed_words import TimedWord, untimed, whole_words

_NAMES = re.compile(r"(nemo|gigaam)-.*|alphacep/.*|t-tech/.*|whisper-base|.*/.*onnx.*", re.I)
_TOKEN_S = 0.24  # the longest that a token is taken to last: only its start is given
_SHORTEST = 10 * FRAME  # less holds no word, and leaves the encoder hardly a frame


def is_name(model: str) -> bool:
    return bool(_NAMES.fullmatch(model))


def is_folder(folder: Path) -> bool:
    return any(folder.glob("*.onnx")) or (
        (folder / "config.json").exists() and any(folder.glob("*/*.onnx"))
    )


class OnnxModel:
    """By its name, or a folder with its `config.json`. In 8 bits if it comes so; on one core."""

    def __init__(self, model: str) -> None:
        from micpick_models.networks.runtime import session_options

        with needs_extra(f"the model {model}", "onnx-asr"):
            import onnx_asr
            from onnx_asr.loader import AsrNames, Manager
        folder = model if Path(model).is_absolute() else None
        if folder is None and "/" not in model and model not in get_args(AsrNames):
            raise ModelError(f"onnx-asr has no model {model!r}; it has {get_args(AsrNames)}")
        manager = Manager(session_options(), ["CPUExecutionProvider"])
        name = None if folder else model
        try:
            try:
                loaded = manager.create_asr(name, folder, quantization="int8")
            except onnx_asr.utils.ModelFileNotFoundError:
                loaded = manager.create_asr(name, folder)
        except Exception as error:  # the hub's and the runtime's errors share no base class
            advice = (
                "it needs a config.json with its `model_type`, as onnx-asr's own have"
                if folder
                else "check the name and the connection, or fetch it elsewhere and give its folder"
            )
            cause = str(error).partition("\n")[0]
            raise ModelError(f"cannot load the model {model} ({cause}); {advice}") from error
        self._model = loaded.with_timestamps()

    def recognize(self, audio: Signal, language: str, hints: Sequence[str]) -> list[TimedWord]:
        """These models take no hints, and most find the language by themselves or know only one."""
        if len(audio) < _SHORTEST:
            return []
        options: dict[str, Any] = {} if language == ANY_LANGUAGE else {"language": language}
        result = self._model.recognize(audio, **options)
        if not (result.tokens and result.timestamps):
            return untimed(result.text)
        starts_s, logps = result.timestamps, result.logprobs or [0] * len(result.tokens)
        return whole_words(
            TimedWord(token, start_s, min(start_s + _TOKEN_S, next_s), min(math.exp(logp), 1))
            for token, start_s, next_s, logp in zip(
                result.tokens, starts_s, [*starts_s[1:], len(audio) / RATE], logps, strict=True
            )
            if not re.fullmatch(r"\s*<.*>", token)
        )
