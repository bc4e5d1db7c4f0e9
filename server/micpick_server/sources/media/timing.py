"""Decoded sound, put where the container's timestamps say, so that times match a player's.

A jump that is soon taken back is closed up, but not in a pipe, where to wait for that would delay
the text.
"""

from collections.abc import Callable, Iterator

import numpy as np

from micpick_dsp.types import Signal
from micpick_server.sources.media.audio import Gap, Piece

# A browser's timestamps jitter by less, and silence put into a word would spoil it.
_TOLERANCE_S = 0.1
_LOST_S = 0.006  # enough, where timestamps have been exact
# Of a packet's length. Less is no lost packet: where Vorbis changes its block size, FFmpeg's
# timestamps are up to 0.78 late.
_LOST_SHARE = 0.85
# A timestamp that is further off may be damage, so its sound is held until later ones tell. With
# less, ordinary jitter would be held too.
_JUMP_S = 1.0
_ABSURD_S = 24 * 3600  # no recording pauses for longer, so such a jump is closed up
_QUIET_SHARE = 0.05  # of the mean power. More drops soft speech to catch up, less finds no pause


class Placer:
    """Attributes:
    end_s: Of all that it has given out.
    after_loss: A packet has been lost, so the next timestamp counts exactly.
    """

    def __init__(self, rate: int, patience_s: float, note: Callable[[str], None]) -> None:
        """Args:
        patience_s: A jump is believed once this much sound has followed it. One damaged
            timestamp is followed by right ones.
        """
        self._rate, self._patience_s, self._note = rate, patience_s, note
        self.end_s = self._shift_s = self._held_s = self._power = self._exact_s = 0.0
        self._held: list[tuple[Signal, float | None]] = []
        self.after_loss = False

    def add(self, audio: Signal, at_s: float | None) -> Iterator[Piece]:
        """(channels, samples) and their timestamp, if they have one."""
        if at_s is not None and abs(self._late_s(at_s) - self._held_s) < _JUMP_S:
            self._held = [(held, None) for held, _ in self._held]
            yield from self.flush()
        elif self._held or at_s is not None:
            self._held.append((audio, at_s))
            self._held_s += audio.shape[1] / self._rate
            if self._held_s > self._patience_s:
                yield from self.flush()
            return
        yield from self._place(audio, at_s)

    def flush(self) -> Iterator[Piece]:
        held, self._held, self._held_s = self._held, [], 0
        for audio, at_s in held:
            yield from self._place(audio, at_s)

    def wait_until(self, at_s: float) -> Iterator[Gap]:
        """There is no sound before this timestamp."""
        if _TOLERANCE_S < (late_s := self._late_s(at_s)) < _ABSURD_S:
            yield self.gap(late_s)

    def gap(self, seconds: float) -> Gap:
        self.end_s += seconds
        return Gap(seconds)

    def _late_s(self, at_s: float) -> float:
        return at_s - self._shift_s - self.end_s

    def _place(self, audio: Signal, at_s: float | None) -> Iterator[Piece]:
        late_s = 0 if at_s is None else self._late_s(at_s)
        seconds = audio.shape[1] / self._rate
        exact = self.after_loss or (self._exact_s > _JUMP_S and late_s > _LOST_SHARE * seconds)
        if not -_JUMP_S < late_s < _ABSURD_S:
            self._shift_s += late_s
            if late_s > 0:
                self._note(f"jumps by {late_s / 3600:.0f} hours, which is taken for a mistake")
        elif late_s > (_LOST_S if exact else _TOLERANCE_S):
            yield self.gap(late_s)
        elif late_s < -_TOLERANCE_S / 2 and self._spares(audio) and late_s < -_TOLERANCE_S:
            return
        elif abs(late_s) > _LOST_S / 2:
            self._exact_s = 0
        self.after_loss = False
        self.end_s += seconds
        self._exact_s += seconds
        yield audio

    def _spares(self, audio: Signal) -> bool:
        """A sound card that runs fast gives too many samples. They are taken out of pauses."""
        power = float(np.var(audio))
        self._power += (power - self._power) * min(audio.shape[1] / self._rate / 5, 1)
        return power <= _QUIET_SHARE * self._power
