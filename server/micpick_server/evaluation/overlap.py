"""Which words answer which, where talk overlaps and has no one order."""

import logging
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

log = logging.getLogger(__name__)

Said = tuple[float, float, list[str]]
"""A start and an end in seconds, and the words between."""

_MOST_LANES = 3  # the search's memory grows exponentially with them
_PADDING_S = 0.6  # turns are cut with silence around them, so less overlap than this is none
COLLAR_S = 5  # as in CHiME's tcpWER: forgives rough word times, but not a match from afar


def lanes_of(spans: Sequence[tuple[float, float]]) -> list[int]:
    """A lane for each of spans in order of start, so that those in a lane follow one another."""
    ends: list[float] = []
    lanes = []
    for start, end in spans:
        free = [lane for lane, before in enumerate(ends) if before - _PADDING_S < start]
        if free:
            # The two parts of a turn that was cut must stay together.
            lanes.append(min(free, key=lambda lane: abs(ends[lane] - start)))
        else:
            lanes.append(len(ends) if len(ends) < _MOST_LANES else ends.index(min(ends)))
        ends[lanes[-1] : lanes[-1] + 1] = [end]
    return lanes


@cache
def can_assign() -> bool:
    if find_spec("meeteval") is None:
        log.warning(
            "the talk overlaps, and is scored in order of start, which counts too many errors; "
            "to score it properly: pip install 'micpick[evaluate]'"
        )
        return False
    return True


def segments(items: Sequence[Said], streams: Sequence[int]) -> Any:
    """As meeteval takes them."""
    from meeteval.io import SegLST

    logging.getLogger("preprocess").setLevel(logging.ERROR)  # its remarks on our padding
    return SegLST(
        [
            {
                "session_id": "0",
                "speaker": str(stream),
                "start_time": start,
                "end_time": end,
                "words": " ".join(words),
            }
            for (start, end, words), stream in zip(items, streams, strict=True)
            if words
        ]
    )


def assign(said: Sequence[Said], heard: Sequence[Said], lanes: Sequence[int]) -> list[int]:
    """The lane of `heard` against which each of `said` has the fewest errors (tcORC-WER)."""
    from meeteval.wer.wer.time_constrained_orc import time_constrained_orc_wer

    spoken = [number for number, (_, _, words) in enumerate(said) if words]
    if not spoken or not any(words for _, _, words in heard):
        return [0] * len(said)
    best = time_constrained_orc_wer(
        segments(said, range(len(said))), segments(heard, lanes), COLLAR_S
    )
    chosen = dict(zip(spoken, map(int, best.assignment), strict=True))
    return [chosen.get(number, 0) for number in range(len(said))]
