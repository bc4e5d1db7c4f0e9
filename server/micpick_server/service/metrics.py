"""Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

# Finest around a second, where the usual latencies lie. Each bucket is one more time series.
_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.2, 2, 4, 8, 16, 60)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, namespace="micpick", registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, namespace="micpick", registry=registry)

        self.latency = Histogram(
            "micpick_job_latency_seconds",
            "From cutting an utterance to having its text, final or partial.",
            ["kind"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.real_time_factor = Histogram(
            "micpick_real_time_factor",
            "Worker CPU seconds per second of an utterance.",
            buckets=(0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1),
            registry=registry,
        )
        self.utterances = counter("utterances", "Utterances announced.", "room")
        self.switches = counter("switches", "Changes of the channel on air.", "room")
        self.audio = counter("audio_seconds", "Audio received, summed over devices.", "room")
        self.dropped = counter("dropped_audio_seconds", "Audio that went unused.", "room")
        self.shed = counter(
            "shed", "Left out under overload: separation, partials or decoder-measures.", "what"
        )
        self.head_starts = counter(
            "head_starts",
            "Jobs begun before their turn ended: used, or dropped as talk went on.",
            "outcome",
        )
        self.failed = counter("failed_jobs", "Utterances that no worker could transcribe.")
        self.revisions = counter("revisions", "Lines that the reviser has written.")
        self.revision_delay = gauge(
            "revision_delay_seconds", "How long the oldest turn has waited for the reviser.", "room"
        )
        self.slow = counter("slow_subscribers", "Subscribers closed for falling behind.")
        self.queue_depth = gauge(
            "queue_depth", "Jobs of first text that are waiting or being done."
        )
        self.overload = gauge("overload", "1 without partials, 2 without decoder measures.", "room")
        self.store_failing = gauge("store_failing", "1 while events cannot be stored.", "room")
        self.subscribers = gauge("subscribers", "Open event and output streams.", "room")
        whose = "kind", "destination"
        self.destination_failing = gauge("destination_failing", "1 while it fails.", *whose)
        self.destination_backlog = gauge("destination_backlog", "Events that wait for it.", *whose)
        self.health = gauge(
            "channel_health", "1 for each channel's state.", "room", "channel", "health"
        )
        self.snr = gauge("channel_snr_db", "In the last turn that it heard.", "room", "channel")
        self.share = gauge(
            "channel_share", "Of the turns since the start, those it has won.", "room", "channel"
        )
        self.listening = gauge("listening", "1 while talk is transcribed.", "room")
        self.paused = gauge("paused", "1 while someone has paused the room.", "room")
        self.of_rooms = [self.revision_delay, self.overload, self.store_failing, self.subscribers]
        self.of_rooms += [self.health, self.snr, self.share, self.listening, self.paused]

    def forget(self, room: str) -> None:
        """Drop a closed room's series, or every name ever used would stay for good."""
        for counter in (self.utterances, self.switches, self.audio, self.dropped):
            counter.labels(room)  # before 0.22, removing a series that is not there raises
            counter.remove(room)
