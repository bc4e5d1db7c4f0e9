"""The metrics that say how things are now."""

from micpick_dsp.front import marks
from micpick_server.service.hub import Hub


async def measure(hub: Hub) -> None:
    """Bring the gauges up to date."""
    metrics = hub.metrics
    metrics.queue_depth.set(hub.workers.depth)
    for gauge in (metrics.health, metrics.overload, metrics.store_failing, metrics.subscribers):
        gauge.clear()
    metrics.revision_delay.clear()
    for each in hub.senders.health():
        metrics.destination_failing.labels(each.kind, each.name).set(bool(each.problem))
        metrics.destination_backlog.labels(each.kind, each.name).set(each.backlog)
    for name, room in hub.rooms.items():
        metrics.overload.labels(name).set(room.pipeline.overload)
        metrics.revision_delay.labels(name).set(room.revising.behind_s)
        metrics.store_failing.labels(name).set(room.journal.failing)
        metrics.subscribers.labels(name).set(len(room.journal.subscribers) + len(room.output))
        for channel in room.core.timeline.channels:
            metrics.health.labels(name, channel.name, marks.health(channel.faults)).set(1)
