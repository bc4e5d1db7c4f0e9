"""Media files with the faults that real ones have, and ways to see what is read of them."""

import os
import threading
from dataclasses import dataclass, field
from fractions import Fraction

import av
import numpy as np
import soxr
from scipy.signal import correlate

from micpick_dsp.pcm import Resampler
from micpick_server.sources.opening import InputOptions, open_audio

CODECS = {
    "webm": "libopus",
    "matroska": "aac",
    "mp4": "aac",
    "ogg": "libopus",
    "mpegts": "aac",
    "mp3": "libmp3lame",
    "adts": "aac",
    "flac": "flac",
    "caf": "alac",
}
_RATE = 48_000


@dataclass
class Stream:
    """`parts` are (samples,) at 16 kHz, by their timestamps in seconds."""

    parts: dict
    tags: dict = field(default_factory=dict)
    disposition: int = 0


def write(path, container, *streams, tags=(), **options):
    with av.open(str(path), "w", container, options) as file:
        file.metadata.update(tags)
        made = [file.add_stream(CODECS[container], _RATE, layout="mono") for _ in streams]
        for own, stream in zip(made, streams, strict=True):
            own.metadata.update(stream.tags)
            own.disposition = stream.disposition
        file.start_encoding()
        packets = [p for pair in zip(made, streams, strict=True) for p in _packets(*pair)]
        file.mux(sorted(packets, key=lambda packet: packet.pts))
    return path


def _packets(own, stream):
    """The parts are encoded as one, and their packets then moved apart."""
    parts = [soxr.resample(part, 16_000, _RATE) for part in stream.parts.values()]
    starts = np.cumsum([0, *map(len, parts)])[:-1]
    shifts = np.array([*stream.parts]) * _RATE - starts
    frame = av.AudioFrame.from_ndarray(np.concatenate(parts)[None], "fltp", "mono")
    frame.sample_rate, frame.pts, frame.time_base = _RATE, 0, Fraction(1, _RATE)
    for packet in [*own.encode(frame), *own.encode(None)]:
        if packet.pts is not None:
            shift = int(shifts[max(np.searchsorted(starts, packet.pts, "right") - 1, 0)])
            packet.pts = packet.dts = packet.pts + shift
            yield packet


def damage(path, share, size=300, seed=0):
    data = bytearray(path.read_bytes())
    at = int(len(data) * share)
    data[at : at + size] = np.random.default_rng(seed).bytes(size)
    path.write_bytes(data)


def sound(audio):
    """(channels, samples) at 16 kHz."""
    return Resampler(audio.rate, audio.channels)(np.hstack(list(audio.blocks())), last=True)


def read_with_notes(*paths, **reading):
    (audio,) = open_audio(paths, InputOptions(**reading))
    return sound(audio), "\n".join(audio.notes)


def read(*paths, **reading):
    return read_with_notes(*paths, **reading)[0]


def found_at_s(audio, part):
    """Where (samples,) has `part`, which must be there whole."""
    likeness = correlate(audio, part, "valid")
    at = int(likeness.argmax())
    assert likeness[at] / np.linalg.norm(audio[at : at + len(part)]) / np.linalg.norm(part) > 0.85
    return at / 16_000


def piped(path):
    """A named pipe through which the file comes."""
    os.mkfifo(pipe := path.with_suffix(".pipe"))
    threading.Thread(target=pipe.write_bytes, args=[path.read_bytes()], daemon=True).start()
    return pipe
