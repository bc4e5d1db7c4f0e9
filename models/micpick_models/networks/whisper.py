"""Finds, fetches and loads a faster-whisper model."""

import logging
import os
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from micpick_models.errors import ModelError

if TYPE_CHECKING:
    from faster_whisper import WhisperModel

log = logging.getLogger(__name__)

# Without the second, faster-whisper would ask the hub for one at each start.
_FILES = "model.bin", "tokenizer.json"


@lru_cache(maxsize=4)
def load(model: str) -> "WhisperModel":
    """`model` is `located`. A name is downloaded the first time. It runs on one core."""
    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    try:
        import faster_whisper
    except ImportError as error:
        raise ModelError(
            f"Whisper needs the extra: pip install 'micpick[whisper]' ({error})"
        ) from None
    folder = Path(model) if Path(model).is_absolute() else _fetched(model)
    if missing := _missing(folder):
        lacks = f"has no {' and no '.join(missing)}" if folder.is_dir() else "is not a folder"
        raise ModelError(
            f"the Whisper model {folder} {lacks}; give a name such as small, or a folder made by "
            "ct2-transformers-converter with --copy_files tokenizer.json"
        )
    try:
        return faster_whisper.WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=1)
    except Exception as error:  # its libraries' errors share no base class
        raise ModelError(f"cannot load the Whisper model {folder}: {error}") from error


def located(model: str, here: Path) -> str:
    """A name as it is, and a folder, which may be relative to `here`, as an absolute path."""
    folder = here / Path(model).expanduser()
    is_name = re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", model) and not folder.is_dir()
    return model if is_name else str(folder.absolute())


def _missing(folder: Path) -> list[str]:
    return [name for name in _FILES if not (folder / name).is_file()]


def _fetched(name: str) -> Path:
    """Once it is here, the network is left alone."""
    from faster_whisper import available_models, download_model

    if "/" not in name and name not in available_models():
        raise ModelError(
            f"{name!r} is neither a folder nor a Whisper model; "
            f"choose from {', '.join(available_models())}"
        )
    with suppress(OSError, ValueError):
        if not _missing(folder := Path(download_model(name, local_files_only=True))):
            return folder
    log.warning("downloading the Whisper model %s, which is kept for next time", name)
    try:
        return Path(download_model(name))
    except Exception as error:  # the hub's and its transport's errors share no base class
        raise ModelError(
            f"cannot download the Whisper model {name} ({type(error).__name__}); check the name "
            "and the connection, or fetch it elsewhere and give its folder"
        ) from error
