from itertools import count

import numpy as np

from micpick_dsp.talkers.positions import PositionTracker
from micpick_dsp.talkers.signatures import Blocks

BINS, CHANNELS, POSES = 20, 4, 12
PLACES = np.eye(CHANNELS**2)
SEATS = [pose // 3 for pose in range(POSES)]


def blocks(places, onsets=3):
    signatures = onsets * np.tile(places, BINS).astype(np.float32)
    counts = np.full((len(places), BINS), onsets, np.float32)
    return Blocks(signatures, counts, np.ones((len(places), CHANNELS), np.float32))


def positions_heard(*places):
    """At the end of a second of talk from each, in a room with four seats of three poses."""
    first, *later = np.repeat(places, 10, axis=0)
    tracker = PositionTracker(blocks(first[None]), 4, count(5))
    tracker.replace(None, SEATS, blocks(PLACES[:POSES].repeat(2, axis=0), 20), wide=True)
    for place in later:
        tracker.push(blocks(place[None]))
    return [tracker.positions[column] for column in tracker.heard()[9::10].argmax(axis=1)]


def test_each_pose_is_heard_as_its_seat():
    assert positions_heard(PLACES[0], PLACES[7], PLACES[2]) == [0, 2, 0]


def test_a_newcomer_who_is_a_little_like_every_pose_gets_a_position():
    newcomer = 0.96 * PLACES[-1] + 0.08 * PLACES[:POSES].sum(axis=0)
    assert positions_heard(PLACES[0], newcomer) == [0, 5]
