"""That the models are here and load. Nothing is downloaded or built."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from micpick_models import assets, conditions
from micpick_models.cache import cache_dir, is_whole
from micpick_models.errors import ModelError, needs_extra
from micpick_models.networks.bundle import Networks
from micpick_models.networks.segmentation import Segmentation
from micpick_models.recognizers import onnx_models, whisper
from micpick_models.recognizers.loading import load
from micpick_models.search import build
from micpick_server.checks.findings import EXPLAINED, Finding
from micpick_server.checks.store import why_unwritable
from micpick_server.config.policy import Policy
from micpick_server.config.service import Settings
from micpick_server.workers.pool import needs_of

_SUBJECT = "models"


def check_models(settings: Settings) -> Iterator[Finding]:
    os.environ["HF_HUB_OFFLINE"] = "1"  # read when the hub's library is imported
    decodes = settings.nats.url is None
    faults = [*dict.fromkeys(filter(None, map(_failure, _loaders(settings, decodes))))]
    yield from (Finding("fault", _SUBJECT, text) for text in faults)
    if not decodes:
        yield Finding("note", _SUBJECT, "with NATS the workers hold the recognizers, unchecked")
        return
    if not faults:
        yield _built_in()
    for model, language in needs_of(settings, map(Policy, settings.all_rooms), True, True).models:
        if failure := _failure(partial(_try_out, model, language)):
            yield Finding("fault", _SUBJECT, failure)
        else:
            yield Finding("ok", _SUBJECT, f"{model} is here, and loads")


def _failure(loader: Callable[[], object]) -> str | None:
    try:
        loader()
    except EXPLAINED as error:
        return " ".join(str(error).split())
    return None


def _loaders(settings: Settings, decodes: bool) -> Iterator[Callable[[], object]]:
    networks = Networks(*settings.models)
    yield partial(conditions.noise_types, settings.model_dir)
    for path in {room.segmentation_model for room in settings.all_rooms if room.split_turns}:
        yield partial(Segmentation, path)
    if any(room.speakers for room in settings.all_rooms):
        own = settings.voiceprint_model
        yield (lambda: networks.voiceprinter) if own else assets.voiceprint_network
    if decodes:
        yield from (lambda: networks.encoder, lambda: networks.acoustic)
        yield from (assets.dictionary_file, assets.language_model_file)
        for name in (assets.DECODER, assets.TOKENIZER):
            yield partial(assets.moonshine_file, name, settings.moonshine_dir)


def _built_in() -> Finding:
    if build.is_built():
        return Finding("ok", _SUBJECT, "the built-in recognizer is ready")
    if why := why_unwritable(cache_dir()):
        text = f"the search graph cannot be built, since {why}; set MICPICK_CACHE_DIR"
        return Finding("fault", _SUBJECT, text)
    text = "the first start will build the search graph; `micpick prepare` does that now"
    return Finding("note", _SUBJECT, text)


def _try_out(model: str, language: str) -> None:
    if not (Path(model).is_absolute() or onnx_models.is_name(model)):
        model = str(_kept(model))
    try:
        load(model).recognize(np.zeros(0, np.float32), language, ())
    except ModelError as error:
        if onnx_models.is_name(model) and isinstance(error.__cause__, FileNotFoundError):
            raise _not_fetched(model) from None
        raise


def _kept(name: str) -> Path:
    """The folder into which a Whisper model has been fetched."""
    with needs_extra("Whisper", "whisper"):
        from faster_whisper import download_model
    folders = [cache_dir() / each.replace("/", "--") for each in (name, f"openai/whisper-{name}")]
    with suppress(OSError, ValueError):
        folders.insert(0, Path(download_model(name, local_files_only=True)))
    if folder := next((each for each in folders if is_whole(each, whisper.FILES)), None):
        return folder
    raise _not_fetched(name)


def _not_fetched(name: str) -> ModelError:
    return ModelError(
        f"the model {name} is not on this machine; `micpick prepare` with these settings fetches it"
    )
