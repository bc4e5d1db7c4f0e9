import io

import av
import numpy as np

from micpick_dsp import sniffing
from micpick_dsp.enhance.dither import dither
from support import scene


def through_mp3(audio):
    file = io.BytesIO()
    with av.open(file, "w", "mp3") as container:
        stream = container.add_stream("mp3", 16_000, bit_rate=16_000, layout="mono")
        frame = av.AudioFrame.from_ndarray(audio[None], "fltp", "mono")
        frame.sample_rate = 16_000
        container.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file) as container:
        return np.concatenate([frame.to_ndarray()[0] for frame in container.decode()])[: len(audio)]


def test_a_codec_is_noticed_and_its_holes_are_filled():
    speech = scene(1)[0]
    coded = through_mp3(speech)
    assert [sniffing.bandwidth_and_loss(x)[1] for x in (speech, coded, dither(coded))] == [
        False,
        True,
        False,
    ]
