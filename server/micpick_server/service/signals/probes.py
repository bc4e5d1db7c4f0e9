"""Whether a broker or a receiver can be used. Each gives what is wrong, or None."""

from micpick_server.config.signals import Mqtt, Webhook
from micpick_server.errors import MicpickError
from micpick_server.service.signals.receiver import Receiver


async def probe_broker(settings: Mqtt) -> str | None:
    """Logs in, and publishes an empty message where no room does. A service is not disturbed."""
    prefixes = [settings.topic, *[f"{settings.discovery_prefix}/micpick"] * settings.discovery]
    try:
        from micpick_server.service.signals import broker  # it needs an extra

        async with broker.Broker(settings).connect(broker.own_client_id()) as connection:
            messages = [broker.Publication(f"{prefix}/check", "") for prefix in prefixes]
            answers = await connection.publish(messages)
    except MicpickError as error:
        return str(error)
    return next((str(broker.refusal(topic, why)) for topic, why in answers.items() if why), None)


async def probe_receiver(hook: Webhook) -> str | None:
    """It is sent no event, so a wrong secret or path goes unnoticed."""
    try:
        receiver = Receiver(hook)
        try:
            await receiver.probe()
        finally:
            await receiver.close()
    except MicpickError as error:
        return str(error)
    return None
