"""Fetches a Whisper model from the Hugging Face hub, once."""

import errno
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from micpick_models.cache import built_once, cache_dir, is_whole, run_apart
from micpick_models.errors import ModelError, needs_extra
from micpick_models.recognizers.whisper import FILES

log = logging.getLogger(__name__)

_OPENAI = "openai/whisper-"
_OPENAI_SIZES = "tiny", "base", "small", "medium", "large-v1", "large-v2", "large-v3"
_ORIGINALS = "config.json", "generation_config.json", "tokenizer.json", "model.safetensors"
_CONVERTED = *FILES, "config.json", "vocabulary.json", "preprocessor_config.json"
_ROOM_NEEDED = 1.3  # times the download, which is deleted once it is converted
_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class _RefusedError(ModelError):
    """The hub has answered, but does not give that model."""


def fetched(name: str) -> Path:
    """The folder of one of OpenAI's own repositories, or of a name that faster-whisper knows."""
    if name.startswith(_OPENAI):
        return _converted(name)
    with needs_extra("Whisper", "whisper"):
        from faster_whisper import available_models, download_model
    if "/" not in name and name not in available_models():
        raise ModelError(
            f"{name!r} is neither a folder nor a model; choose from "
            f"{', '.join(available_models())}, or a name of onnx-asr"
        )
    with suppress(OSError, ValueError):
        if is_whole(folder := Path(download_model(name, local_files_only=True)), FILES):
            return folder
    original = _OPENAI + name if name.removesuffix(".en") in _OPENAI_SIZES else None
    if original and is_whole(cache_dir() / _folder_name(original), _CONVERTED):
        return _converted(original)
    log.warning("downloading the Whisper model %s, which is kept for next time", name)
    try:
        with _explained(name):
            folder = Path(download_model(name))
    except _RefusedError:
        if original is None:
            raise
        return _converted(original)  # a mirror may carry only the publisher's own
    if not is_whole(folder, FILES):
        raise ModelError(
            f"{name} did not come with {' and '.join(FILES)}: it is no faster-whisper model, "
            "or the connection is down"
        )
    return folder


def _folder_name(repository: str) -> str:
    return repository.replace("/", "--")


def _converted(repository: str) -> Path:
    def build(draft: Path) -> None:
        with needs_extra("Whisper", "whisper"):
            for library in ("faster_whisper", "safetensors"):
                import_module(library)
        # Beside the draft, so that the files that are whole outlast a broken download.
        downloads = draft.with_suffix(".download")
        try:
            originals = _originals(repository, downloads)
        except ModelError:
            for piece in downloads.rglob("*.incomplete"):
                piece.unlink()
            raise
        log.warning("converting %s", repository)
        try:
            run_apart("micpick_models.recognizers.whisper_conversion", draft, bytes(originals))
        finally:  # kept, a damaged download would fail for ever
            shutil.rmtree(downloads, ignore_errors=True)

    return built_once(_folder_name(repository), build, _CONVERTED)


def _originals(repository: str, downloads: Path) -> Path:
    """The folder with OpenAI's files, which another program may have fetched already."""
    from huggingface_hub import (
        get_hf_file_metadata,
        hf_hub_download,
        hf_hub_url,
        try_to_load_from_cache,
    )

    theirs = try_to_load_from_cache(repository, _ORIGINALS[-1])
    if isinstance(theirs, str) and is_whole(Path(theirs).parent, _ORIGINALS):
        return Path(theirs).parent
    log.warning("downloading the Whisper model %s, which is kept in %s", repository, cache_dir())
    with _explained(repository):
        # Asked first, since this fails at once, where a download tries again for half a minute.
        size = get_hf_file_metadata(hf_hub_url(repository, _ORIGINALS[-1])).size or 0
        if shutil.disk_usage(downloads.parent).free < _ROOM_NEEDED * size:
            raise OSError(errno.ENOSPC, f"{_ROOM_NEEDED * size / 1e9:.1f} GB must be free")
        for name in _ORIGINALS:
            if not (downloads / name).is_file():
                hf_hub_download(repository, name, local_dir=downloads)
    return downloads


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Turns the failure of a download into advice, in place of the hub's own complaints."""
    logging.getLogger("huggingface_hub").setLevel(logging.ERROR)
    try:
        yield
    except Exception as error:  # the hub's and its transport's errors share no base class
        causes: list[BaseException] = [error]
        while (cause := causes[-1].__cause__) and cause not in causes:
            causes.append(cause)
        failed = f"cannot download the Whisper model {name}"
        if full := [each for each in causes if isinstance(each, OSError) and each.errno in _FULL]:
            raise ModelError(
                f"{failed} ({full[0].strerror}); free some space, "
                "or set MICPICK_CACHE_DIR and HF_HOME to a larger disk"
            ) from error
        statuses = {getattr(getattr(each, "response", None), "status_code", 0) for each in causes}
        if refusals := statuses & {401, 403, 404}:
            raise _RefusedError(
                f"{failed}: the hub answers {min(refusals)}; check the name, or give its folder"
            ) from error
        raise ModelError(
            f"{failed} ({type(causes[-1]).__name__}); check the connection and try again. For a "
            "machine that is offline, run `micpick prepare --quality best` on another, and copy "
            f"its cache folder to {cache_dir()}"
        ) from error
