"""A live stream, brought to the clock of the sound card that plays it."""

from threading import Lock

import numpy as np
import soxr

from micpick_dsp.types import Signal, to_samples

MARGIN_S = 0.025
"""What is still to be played when the latest of chunks comes: a card's block, a fade, and slack."""
MOST_RESERVE_S = 0.2
"""Kept on top of that for a stream that falters. More delay would make callers interrupt."""

_FADE_S = 0.005  # shorter is heard as a click; longer needs more margin, and so more delay
# Seconds of reserve given up each second. It must exceed the drift between two clocks; more
# would forget a hitch sooner, and the next would be heard.
_FORGETTING = 0.001
_STEERING_S = 4  # in which an error of the fill is made good; sooner would bend the pitch more
_MOST_STEERING = 0.005  # a twelfth of a semitone
_BACKLOG_S = 0.5  # for which too much has to be waiting: a long chunk may come in pieces
# A backlog beyond this is skipped at once. It bounds the delay, and has to hold a long chunk.
_CAPACITY_S = 1.5
_DROPOUT_S = 2.0  # a longer silence is taken for a source that has left
_FLUSH_S = 0.1  # more than the resampler holds, at any rate


def _fade_in(rate: int) -> Signal:
    return np.sin(np.linspace(0, np.pi / 2, to_samples(_FADE_S, rate), dtype=np.float32)) ** 2


class Playout:
    """A jitter buffer between the thread that writes chunks and a card's callback.

    It resamples so that the buffer's lowest fill stays at `MARGIN_S`. That follows any drift,
    and suits any length of chunk. Where it runs dry or skips a backlog, it fades.

    Attributes:
        dropouts: How often the stream has come too late to be played without a break.
    """

    def __init__(self, rate: int, card_rate: int, channels: int = 1) -> None:
        self._rate, self._card_rate, self._channels = rate, card_rate, channels
        self._resampler = soxr.ResampleStream(rate * (1 + _MOST_STEERING), card_rate, 1, vr=True)
        self._resampler.set_io_ratio(rate, card_rate)
        self._rise, self._onset = _fade_in(card_rate)[:, None], _fade_in(rate)
        # Bytes, since numpy lets go of the interpreter's lock to copy, and has to wait for it.
        self._buffer, self._lock, self._width = bytearray(), Lock(), 4 * channels
        self._dry = True
        self._played_s = self._backlog_from_s = 0.0
        self._dry_at_s = -_DROPOUT_S
        self._lowest_s, self._least_backlog_s = MARGIN_S, np.inf
        self.dropouts = 0

    @property
    def waiting_s(self) -> float:
        return len(self._buffer) / self._width / self._card_rate

    def write(self, audio: Signal) -> None:
        """Take (samples,) of the stream. This never waits for the card."""
        with self._lock:
            if self._dry:
                self._resume()
            if onset := min(len(self._onset), len(audio)):
                audio = np.concatenate([audio[:onset] * self._onset[:onset], audio[onset:]])
                self._onset = self._onset[onset:]
            self._lowest_s = min(self._lowest_s, self.waiting_s)
            self._skip_backlog()
            haste = (self._lowest_s - MARGIN_S) / _STEERING_S
            haste = min(max(haste, -_MOST_STEERING), _MOST_STEERING)
            self._resampler.set_io_ratio(self._rate * (1 + haste), self._card_rate)
            self._buffer += self._resampler.resample_chunk(audio).repeat(self._channels).tobytes()
            self._lowest_s += len(audio) / self._rate * (_FORGETTING - haste)

    def read(self, samples: int) -> bytearray:
        """Exactly that many, as interleaved float32, and silence where there are none."""
        size, fade = samples * self._width, len(self._rise) * self._width
        with self._lock:
            if not self._dry and len(self._buffer) < size + fade:
                self._buffer[-fade:] = (self._edge(-fade) * self._rise[::-1]).tobytes()
                self._dry, self._dry_at_s = True, self._played_s
            block = self._buffer[:size]
            del self._buffer[:size]
            self._played_s += samples / self._card_rate
        return block.ljust(size, b"\0")

    def _bytes(self, seconds: float) -> int:
        return to_samples(seconds, self._card_rate) * self._width

    def _edge(self, at: int) -> Signal:
        """(samples, channels) as long as a fade, from that byte of the buffer on."""
        data = self._buffer[at : at + len(self._rise) * self._width or None]
        return np.frombuffer(data, np.float32).reshape(-1, self._channels)

    def _resume(self) -> None:
        self.dropouts += self._played_s - self._dry_at_s < _DROPOUT_S
        self._buffer += bytes(max(0, self._bytes(MARGIN_S) - len(self._buffer)))
        # The resampler still has the end of what went before, which need not fit what comes.
        self._resampler.resample_chunk(np.zeros(to_samples(_FLUSH_S, self._rate), np.float32))
        self._onset = _fade_in(self._rate)
        self._dry, self._lowest_s = False, MARGIN_S

    def _skip_backlog(self) -> None:
        """What has piled up after a stall would take minutes to make good by resampling."""
        waiting_s = self.waiting_s
        if waiting_s <= MARGIN_S + MOST_RESERVE_S:
            self._backlog_from_s, self._least_backlog_s = self._played_s, np.inf
            return
        lasted_s = self._played_s - self._backlog_from_s
        if lasted_s > _BACKLOG_S / 2:  # at first it is still growing
            self._least_backlog_s = min(self._least_backlog_s, waiting_s)
        if waiting_s > _CAPACITY_S:
            skipped_s = waiting_s - _CAPACITY_S / 2
        elif lasted_s > _BACKLOG_S:
            skipped_s = self._least_backlog_s - MARGIN_S
        else:
            return
        at = self._bytes(skipped_s)
        joint = self._edge(0) * self._rise[::-1] + self._edge(at) * self._rise
        self._buffer[: at + joint.nbytes] = joint.tobytes()
        self._lowest_s, self._least_backlog_s = MARGIN_S, np.inf
        self._backlog_from_s = self._played_s
