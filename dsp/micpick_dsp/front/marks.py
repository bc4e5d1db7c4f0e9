"""What is known about each 10 ms frame of each channel, as bits."""

import numpy as np
from numpy.typing import NDArray

Marks = NDArray[np.uint16]

ACTIVE = 1 << 0
"""Above the noise floor, and speech to webrtcvad."""
VOICED = 1 << 1
"""A pitch was heard in the last 800 ms."""
VOICE = ACTIVE | VOICED
FLAT = 1 << 2
"""Digital silence: the samples do not move."""

# Faults, most of which `front.health` raises by its thresholds.
OFFLINE = 1 << 3
DEAD = 1 << 4
MUTED = 1 << 5
DROPOUTS = 1 << 6
HUM = 1 << 7
IMPULSIVE = 1 << 8
CLIPPING = 1 << 9
NARROW_BAND = 1 << 10

FAULTS = {
    OFFLINE: "offline",
    DEAD: "dead",
    MUTED: "muted",
    HUM: "hum",
    IMPULSIVE: "impulsive",
    DROPOUTS: "dropouts",
    CLIPPING: "clipping",
    NARROW_BAND: "narrow-band",
}
"""Names of the faults, worst first."""
ANY_FAULT = sum(FAULTS)
SILENT = OFFLINE | DEAD | MUTED
NO_SOUND = DEAD | MUTED | DROPOUTS
"""What a channel seems to have while its talker is silent, if it hears nobody else."""

_GRADES = (NARROW_BAND, CLIPPING, DROPOUTS | HUM | IMPULSIVE, SILENT)
GRADE_OF = [
    max((grade for grade, bits in enumerate(_GRADES, 1) if marks & bits), default=0)
    for marks in range(2 * NARROW_BAND)
]
"""The `severity` of one frame's marks."""
_SEVERITY = np.array(GRADE_OF)


def severity(marks: Marks) -> NDArray[np.int64]:
    """0 for a healthy channel, up to 4 for one that gives no sound at all."""
    return _SEVERITY[marks]


def health(marks: int) -> str:
    """The name of the worst fault, or "ok"."""
    if not marks:
        return "ok"
    return next((name for bit, name in FAULTS.items() if marks & bit), "ok")
