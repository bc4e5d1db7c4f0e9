"""The other servers that the settings name, each asked for something that leaves no trace."""

import asyncio
from collections.abc import Iterator
from dataclasses import replace

import httpx
import numpy as np

from micpick_dsp.types import RATE
from micpick_models.errors import ModelError
from micpick_models.recognizers.interface import Endpoint
from micpick_models.recognizers.remote import Remote
from micpick_server.checks.findings import Finding, without_secrets
from micpick_server.config.room_settings import Chat
from micpick_server.config.service import Nats
from micpick_server.errors import MicpickError

CONNECT_S = 5  # ample for a server that is up, and someone is waiting for the answer
MODEL_S = 30
"""For a model behind an endpoint, which may have to be loaded first."""


def check_recognizer(endpoint: Endpoint, language: str) -> Iterator[Finding]:
    """It is sent a second of silence, since only that tries its key and its model."""
    once = replace(endpoint, retries=0, timeout_s=min(endpoint.timeout_s, MODEL_S))
    try:
        Remote(once).recognize(np.zeros(RATE, np.float32), language, ())
    except ModelError as error:
        advice = "check that it runs, and its `url`, `api_key` and `model`"
        raise MicpickError(f"{error}; {advice}") from None
    yield Finding("ok", "remote recognizer", f"{httpx.URL(endpoint.url).host} transcribes")


def check_chat(chat: Chat) -> Iterator[Finding]:
    key = {"Authorization": f"Bearer {chat.api_key.get_secret_value()}"} if chat.api_key else None
    body = {"model": chat.model, "messages": [{"role": "user", "content": "Say only: ready"}]}
    url, limit_s = f"{str(chat.url).rstrip('/')}/chat/completions", min(chat.timeout_s, MODEL_S)
    try:
        response = httpx.post(url, json=body, headers=key, timeout=limit_s, trust_env=False)
        response.raise_for_status().json()["choices"][0]["message"]
    except httpx.HTTPStatusError:
        why = f"answers with status {response.status_code}; check its `url`, `api_key` and `model`"
    except httpx.TimeoutException:
        why = f"has not answered in {limit_s:g} s"
    except httpx.HTTPError:
        why = "cannot be reached; check that it runs, and its `url`"
    except (ValueError, LookupError, TypeError):
        why = "gives no chat completion; check that its `url` ends in /v1"
    else:
        yield Finding("ok", "chat endpoint", f"{chat.url.host} answers")
        return
    raise MicpickError(f"{chat.url.host} {why}")


def check_nats(options: Nats) -> Iterator[Finding]:
    yield from asyncio.run(_nats(options))


async def _nats(options: Nats) -> list[Finding]:
    """Not by `queues.connect`, which declares the streams and keeps trying."""
    from micpick_server.workers import queues  # it needs an extra

    assert options.url is not None
    urls, client, failures = options.url.get_secret_value(), queues.Client(), list[Exception]()

    async def keep(error: Exception) -> None:
        failures.append(error)

    try:
        connecting = client.connect(
            urls.split(","),
            allow_reconnect=False,
            max_reconnect_attempts=1,
            error_cb=keep,
            **queues.login(options),
        )
        await queues.within(CONNECT_S, connecting)
        stream = client.jetstream(timeout=CONNECT_S)
        try:
            await stream.account_info()
        except queues.TROUBLE:
            raise MicpickError("it has no JetStream for this user; start it with -js") from None
        return [Finding("ok", "NATS", "it takes the login, and has JetStream")]
    except (*queues.TROUBLE, ValueError) as error:
        cause = without_secrets(next(filter(str, [*failures, error]), "no answer"), urls)
        raise MicpickError(f"cannot connect ({cause}); check that it runs, and `nats`") from None
    finally:
        await queues.close(client)
