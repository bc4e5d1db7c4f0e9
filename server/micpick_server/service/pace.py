"""How the arrival of a device's audio compares with the wall clock."""

import time

CLOCK_TOLERANCE = 1.02  # far more than any clock is off, and far less than a file being sent
LONGEST_CHUNK_S = 2.0  # a sender's frames may be this long, and it still counts as live
# Of each such length of audio, a sender with none waiting makes us wait for this share.
_JUDGED_S, _WAITED_SHARE = 1.5, 0.7


class Pace:
    """Attributes:
    sent_s: How much audio has come.
    chunk_s: The length of its recent frames.
    """

    def __init__(self) -> None:
        self.opened = self._asked = time.monotonic()
        self.sent_s, self.chunk_s = 0.0, 1.0
        self._waited_s = self._judged_s = 0.0
        self._steady = 0

    @property
    def ahead_s(self) -> float:
        """How much more audio it has sent than time has passed."""
        return self.sent_s - (time.monotonic() - self.opened) * CLOCK_TOLERANCE

    @property
    def live(self) -> bool:
        return self.ahead_s < LONGEST_CHUNK_S

    @property
    def current(self) -> bool:
        """Its audio comes as it is heard. Once is no proof: that may be the wait for a burst."""
        return self._steady >= 2

    def ask(self) -> None:
        """We are ready for more."""
        self._asked = time.monotonic()

    def take(self, seconds: float) -> None:
        self.chunk_s = min(max(seconds, self.chunk_s - seconds / 2), LONGEST_CHUNK_S)
        waited_s = time.monotonic() - self._asked
        if waited_s > _JUDGED_S + self.chunk_s:
            self._steady = 0
        self._waited_s += waited_s
        self._judged_s += seconds
        if self._judged_s >= _JUDGED_S:
            self._steady = (self._steady + 1) * (self._waited_s > _WAITED_SHARE * self._judged_s)
            self._waited_s = self._judged_s = 0
