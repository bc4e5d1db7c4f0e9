"""The MQTT broker and the webhooks' receivers, none of which is sent an event."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

from micpick_server.checks.findings import Finding
from micpick_server.checks.running import Service
from micpick_server.config.service import Settings
from micpick_server.errors import MicpickError
from micpick_server.service.signals.probes import probe_broker, probe_receiver


def check_signals(settings: Settings, service: Service | None) -> Iterator[Finding]:
    if settings.mqtt:
        why = asyncio.run(probe_broker(settings.mqtt))
        yield _judged("MQTT broker", why, "it takes the login, and the topics may be written")
    refused = _refusals(service) if service and settings.webhooks else {}
    for name, hook in zip(settings.webhook_names, settings.webhooks, strict=True):
        why = refused.get(name) or asyncio.run(probe_receiver(hook))
        text = "its receiver answers; only an event will try the path and the secret"
        yield _judged(f"webhook {name}", why, text)


def _refusals(service: Service) -> dict[str, str | None]:
    """By webhook. A service has sent real events, and so knows more than a probe finds."""
    with suppress(MicpickError):  # the token may be for some rooms only
        found = service.get("/v1/health")["destinations"]
        return {each["name"]: each["problem"] for each in found if each["kind"] == "webhook"}
    return {}


def _judged(subject: str, problem: str | None, otherwise: str) -> Finding:
    return Finding("fault" if problem else "ok", subject, problem or otherwise)
