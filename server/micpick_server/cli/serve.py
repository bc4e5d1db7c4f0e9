"""`micpick serve`, `worker` and `prepare`."""

import asyncio
import logging
from contextlib import AsyncExitStack
from typing import TYPE_CHECKING

from micpick_server.cli import common
from micpick_server.cli.service_options import Nats, ServiceOptions, Workers, with_service_options
from micpick_server.errors import InputError

if TYPE_CHECKING:
    from micpick_server.config.service import Settings

log = logging.getLogger(__name__)


@with_service_options
def serve(options: ServiceOptions) -> None:
    """Run the service."""
    from micpick_server.jobs.memory import keep_one_heap

    settings = options.settings()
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
