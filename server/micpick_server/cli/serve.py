"""`micpick serve`, `worker` and `prepare`."""

import asyncio
import logging
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from micpick_server.cli import common
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_server.config.service import Settings

log = logging.getLogger(__name__)

Nats = Annotated[
    str | None, Option(metavar="URL", help="A NATS server with JetStream, to share out jobs.")
]
Workers = Annotated[int | None, Option(help="Decoding processes, one core each (default 1).")]


def serve(
    config: common.Config = None,
    host: Annotated[str | None, Option(help="Default 127.0.0.1. Any other needs a token.")] = None,
    port: Annotated[int | None, Option(help="Default 8000; 0 takes a free one.")] = None,
    data_dir: Annotated[Path | None, Option(help="Where transcripts are stored.")] = None,
    device: Annotated[
        list[str] | None, Option(help="A sound card, by index or name. Repeatable.")
    ] = None,
    output_device: Annotated[
        str | None, Option(metavar="NAME", help="Play the output stream to this sound card.")
    ] = None,
    room: Annotated[str, Option(help="The room of --device and --output-device.")] = "default",
    quality: common.Quality = None,
    reviser: common.Reviser = None,
    selector: common.Selector = None,
    recognizer: common.Recognizer = None,
    whisper_model: common.WhisperModel = None,
    language: common.Language = None,
    enhance: common.Enhance = None,
    output_mode: common.OutputMode = None,
    max_speakers: common.MaxSpeakers = None,
    speaker_count: common.SpeakerCount = None,
    voices: common.Voices = None,
    model_dir: common.ModelDir = None,
    workers: Workers = None,
    nats: Nats = None,
    tls_cert: Annotated[Path | None, Option(help="A PEM certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its key.")] = None,
    tls_self_signed: Annotated[
        bool, Option("--tls-self-signed", help="Make and use a certificate.")
    ] = False,
) -> None:
    """Run the service."""
    from micpick_server.config.load import load_settings
    from micpick_server.jobs.memory import keep_one_heap

    settings = load_settings(
        config,
        {
            "host": host,
            "port": port,
            "data_dir": data_dir,
            "model_dir": model_dir,
            "workers": workers,
            "nats": {"url": nats},
            "tls": {"cert": tls_cert, "key": tls_key, "self_signed": tls_self_signed or None},
            "rooms": {room: {"devices": device, "output_device": output_device}},
        },
        {
            "selector": selector,
            **common.recognizer_flags(recognizer, whisper_model, language),
            **common.quality_flags(quality, reviser),
            "enhance": enhance,
            "output_mode": output_mode,
            "max_speakers": max_speakers,
            "speaker_count": speaker_count,
            "voices": common.named_files(voices),
        },
    )
    common.set_up_logging(settings.log_format)
    if settings.nats.url is None:
        common.prepare_models(settings.all_rooms)
    keep_one_heap()
    asyncio.run(_serve(settings))


async def _serve(settings: "Settings") -> None:
    from micpick_server.api.server import serving, stop_signal
    from micpick_server.workers.stopping import StoppedError, unless_stopped

    stopping = stop_signal()
    async with AsyncExitStack() as stack:
        try:
            running = await unless_stopped(stopping, stack.enter_async_context(serving(settings)))
        except StoppedError:
            return
        log.info("listening on %s", running.url, extra={"fields": {"url": running.url}})
        if running.token_file is not None:
            log.info("the administrator's token is in %s", running.token_file)
            if common.output.is_terminal:
                print(f"Dashboard: {running.url}/#token={running.token}")
        await stopping.wait()
        log.info("stopping")


def worker(
    config: common.Config = None,
    nats: Nats = None,
    workers: Workers = None,
    model_dir: common.ModelDir = None,
) -> None:
    """Decode utterances for the gateways of a NATS cluster."""
    from micpick_server.api.server import stop_signal
    from micpick_server.config.load import load_settings
    from micpick_server.workers.consumer import work

    settings = load_settings(
        config, {"nats": {"url": nats}, "workers": workers, "model_dir": model_dir}
    )
    if settings.nats.url is None:
        raise InputError(
            "a worker needs --nats URL; without a broker, `serve` runs its own workers"
        )
    common.set_up_logging(settings.log_format)
    common.prepare_models(settings.all_rooms)

    async def run() -> None:
        await work(settings, stop_signal())

    asyncio.run(run())


def prepare(
    config: common.Config = None, quality: common.Quality = None, reviser: common.Reviser = None
) -> None:
    """Build the search graph and fetch the models now, instead of at the first start."""
    import numpy as np

    from micpick_models.cache import cache_dir
    from micpick_models.networks import attention, voiceprint
    from micpick_models.recognizers.loading import load
    from micpick_models.search import build
    from micpick_server.config.load import load_settings
    from micpick_server.config.policy import Policy
    from micpick_server.workers.pool import needs_of

    common.set_up_logging()
    settings = load_settings(config, {}, common.quality_flags(quality, reviser))
    common.prepare_models(settings.all_rooms)
    build.ensure_built(model_dir=settings.model_dir)
    attention.ensure_built(settings.moonshine_dir)
    voiceprint.ensure_built()
    print(f"The search graph is in {cache_dir()}")
    for model, language in needs_of(settings, map(Policy, settings.all_rooms), True, True).models:
        load(model).recognize(np.zeros(0, np.float32), language, ())
        print(f"The model {model} is ready, and needs no network")
