"""When talk that is still going on is worth a partial result."""

from micpick_dsp.front.activity import STEP_FRAMES
from micpick_dsp.front.segmenter import Segmenter

_FIRST_PARTIAL, _PARTIAL_EVERY = 25, 20


class PartialPacer:
    def __init__(self) -> None:
        self._next = -1

    def reset(self) -> None:
        self._next = -1

    def due(self, segmenter: Segmenter) -> bool:
        if segmenter.start is None or not segmenter.speaking:
            return False
        due = max(self._next, segmenter.onset + _FIRST_PARTIAL)
        # In a pause the worker is kept free for the final text.
        if segmenter.at < due or segmenter.at - segmenter.last_speech >= 2 * STEP_FRAMES:
            return False
        # Each partial encodes the utterance from its start, so long ones get fewer.
        self._next = segmenter.at + max(_PARTIAL_EVERY, (segmenter.at - segmenter.start) // 5)
        return True
