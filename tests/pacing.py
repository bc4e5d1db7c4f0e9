"""A sender for tests of what only an idle worker does."""

import time

from micpick_dsp.pcm import to_s16le
from programs import until


def send_with_idle_workers(server, sender, audio):
    """A step at a time, each once the jobs of the last are done."""
    for start in range(0, audio.shape[1], 1600):
        sender.send(to_s16le(audio[:, start : start + 1600]))
        time.sleep(0.02)
        until(lambda: "micpick_queue_depth 0.0" in server.http.get("/metrics").text)
