"""Measures from where the talker and the microphones are (Wolf 2013, section 3.2.1)."""

import numpy as np

from micpick_dsp.measures.evidence import Evidence
from micpick_dsp.types import Scores


def distance_m(evidence: Evidence) -> Scores:
    geometry = evidence.geometry
    return np.asarray(np.linalg.norm(geometry.microphones - geometry.talker, axis=1))


def orientation_deg(evidence: Evidence) -> Scores:
    """How far the talker would have to turn to face each microphone, 0 to 180."""
    geometry = evidence.geometry
    east, north, _ = (geometry.microphones - geometry.talker).T
    turn = np.degrees(np.arctan2(north, east)) - geometry.azimuth_deg
    return np.asarray(np.abs((turn + 180) % 360 - 180))
