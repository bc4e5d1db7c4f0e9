"""A sender for tests of what only an idle worker does."""

from functools import partial
from urllib.parse import unquote

from micpick_dsp.pcm import to_s16le
from programs import until


def send_with_idle_workers(server, sender, audio):
    """A step at a time, each once the room has taken the last and its jobs are done."""
    room = unquote(sender.request.path.split("/")[3])

    def done_with(samples):
        taken = round(16_000 * server.metric("audio_seconds_total", room=room))
        return taken >= samples and server.metric("queue_depth") == 0

    for start in range(0, audio.shape[1], 1600):
        step = audio[:, start : start + 1600]
        sender.send(to_s16le(step))
        until(partial(done_with, start + step.shape[1]))
