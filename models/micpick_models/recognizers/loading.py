"""From a model's name, folder or address to its recognizer."""

import os
import re
from functools import lru_cache
from pathlib import Path

from micpick_models.errors import ModelError
from micpick_models.recognizers import onnx_models, whisper, whisper_download
from micpick_models.recognizers.interface import Endpoint, Model, Recognizer

# The hub's library reads it at import, which comes with the first download.
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")


def located(model: str, here: Path) -> str:
    """A name as it is, and a folder, which may be relative to `here`, as an absolute path."""
    folder = here / Path(model).expanduser()
    is_name = re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", model) and not folder.is_dir()
    return model if is_name else str(folder.absolute())


@lru_cache(maxsize=4)
def load(model: Model) -> Recognizer:
    """A name is downloaded the first time. After that the network is left alone."""
    if isinstance(model, Endpoint):
        from micpick_models.recognizers.remote import Remote  # httpx is slow to import

        return Remote(model)
    if not (folder := Path(model)).is_absolute():
        if onnx_models.is_name(model):
            return onnx_models.OnnxModel(model)
        return whisper.Whisper(whisper_download.fetched(model))
    if not (missing := [name for name in whisper.FILES if not (folder / name).is_file()]):
        return whisper.Whisper(folder)
    if onnx_models.is_folder(folder):
        return onnx_models.OnnxModel(model)
    lacks = f"has no {' and no '.join(missing)}" if folder.is_dir() else "is not a folder"
    raise ModelError(
        f"the model {folder} {lacks}; give a name such as small, a folder of onnx-asr, or one "
        "made by ct2-transformers-converter with --copy_files tokenizer.json"
    )


def fetch(model: Model) -> None:
    """Download what `load` would, for a process that will not keep the model in memory."""
    if isinstance(model, str) and not (Path(model).is_absolute() or onnx_models.is_name(model)):
        whisper_download.fetched(model)
