"""When a live sender's next audio will have arrived, so that its reader can sleep until then."""

import math

# After the expected arrival. More wakes fewer readers too soon, and delays every text by as much.
_MARGIN_S = 0.004
# A sleeper does not see when audio came, so each sleep is this much shorter until one is too short.
_CREEP_S = 0.0005
# Audio that comes this much sooner than expected is a backlog, which must be read at full speed.
_SOONER_S = 0.06


class Rhythm:
    """Times are of one monotonic clock.

    Attributes:
        steady: The latest audio came no sooner than the pace of real time would have it.
    """

    def __init__(self) -> None:
        self._first_due, self._sent_s, self.steady = math.inf, 0.0, False

    def take(self, seconds: float, now: float, waited: bool) -> None:
        """That much more has been read; `waited` if it was seen to arrive."""
        self._sent_s += seconds
        latest, expected = now - self._sent_s + _MARGIN_S, self._first_due
        self.steady = latest > expected - _SOONER_S
        self._first_due = latest if waited else min(latest, expected - _CREEP_S)

    def wait_s(self, seconds: float, now: float) -> float:
        """Until that much more should be there, if it stays `steady`."""
        return max(self._first_due + self._sent_s + seconds - now, 0)
