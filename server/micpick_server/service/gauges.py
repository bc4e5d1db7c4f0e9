"""The metrics that say how things are now."""

from collections.abc import Mapping
from contextlib import suppress

from micpick_client.schemas import Listening
from micpick_server.errors import StoreError
from micpick_server.service.checkpoint import OFFLINE, Checkpoint
from micpick_server.service.hub import Hub
from micpick_server.service.live_room import LiveRoom
from micpick_server.service.metrics import Metrics
from micpick_server.service.presence import LEFT, health_or_left


class Gauges:
    """Rooms that are not open are measured too, or a restart would clear their alerts."""

    def __init__(self, hub: Hub) -> None:
        self._hub, self._stored = hub, dict[str, str]()

    async def measure(self) -> None:
        hub, metrics = self._hub, self._hub.metrics
        with suppress(StoreError):  # then they are as last read
            self._stored = await hub.registry.checkpoints()
        metrics.queue_depth.set(hub.workers.depth)
        for gauge in metrics.of_rooms:
            gauge.clear()
        for each in hub.senders.health():
            metrics.destination_failing.labels(each.kind, each.name).set(bool(each.problem))
            metrics.destination_backlog.labels(each.kind, each.name).set(each.backlog)
        for room in hub.rooms.values():
            _measure_open(metrics, room)
        for name in self._stored.keys() - hub.rooms.keys():
            checkpoint = Checkpoint.model_validate_json(self._stored[name])
            known = checkpoint.channels or {}
            healths = {key: LEFT if each.left else OFFLINE for key, each in known.items()}
            _measure_any(metrics, name, checkpoint.listening, healths)


def _measure_any(metrics: Metrics, room: str, state: Listening, healths: Mapping[str, str]) -> None:
    metrics.listening.labels(room).set(state.listening)
    metrics.paused.labels(room).set(state.paused)
    for channel, health in healths.items():
        metrics.health.labels(room, channel, health).set(1)


def _measure_open(metrics: Metrics, room: LiveRoom) -> None:
    name, channels = room.name, room.channels()
    metrics.overload.labels(name).set(room.pipeline.overload)
    metrics.revision_delay.labels(name).set(room.revising.behind_s)
    metrics.store_failing.labels(name).set(room.journal.failing)
    metrics.subscribers.labels(name).set(len(room.journal.subscribers) + len(room.output))
    healths = {each.name: health_or_left(each) for each in channels}
    _measure_any(metrics, name, room.listening.state, healths)
    for channel in channels:
        metrics.share.labels(name, channel.name).set(channel.share)
        if channel.snr_db is not None:
            metrics.snr.labels(name, channel.name).set(channel.snr_db)
