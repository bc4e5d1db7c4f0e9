"""A sender for tests of what only an idle worker does."""

from urllib.parse import unquote

from prometheus_client.parser import text_string_to_metric_families

from micpick_dsp.pcm import to_s16le
from programs import until


def send_with_idle_workers(server, sender, audio):
    """A step at a time, each once the room has taken the last and its jobs are done."""
    room = unquote(sender.request.path.split("/")[3])

    def taken_if_idle():
        samples = {
            (sample.name, sample.labels.get("room")): sample.value
            for family in text_string_to_metric_families(server.http.get("/metrics").text)
            for sample in family.samples
        }
        taken = round(16_000 * samples.get(("micpick_audio_seconds_total", room), 0))
        return -1 if samples["micpick_queue_depth", None] else taken

    for start in range(0, audio.shape[1], 1600):
        step = audio[:, start : start + 1600]
        sender.send(to_s16le(step))
        until(lambda sent=start + step.shape[1]: taken_if_idle() >= sent)
