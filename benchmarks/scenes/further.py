"""Rooms made of measured responses, a talker who never keeps still, and a full table."""

import numpy as np

from material import RATE
from scenes import acoustics, single, talk

# Each talker is nearest to another microphone. `mixed` has eight, from three rooms.
MEASURED = {
    "aula": ["aula_*"],
    "meeting": ["meeting_*"],
    "office": ["office_*"],
    "stairway": ["stairway_*"],
    "mixed": ["meeting_[1-3]", "office_*", "stairway_[12]"],
}
_SWAY_S = 3.0


def _places(room, rng, count):
    responses = acoustics.measured(*MEASURED[room])
    orders = dict.fromkeys(tuple(rng.permutation(len(responses))) for _ in range(100))
    return [responses[list(order)] for order in list(orders)[:count]]


def one_at_a_time(room, seed):
    layout = (lambda rng: _places(room, rng, 6)), acoustics.quiet_room
    return single.scene(f"{room}_single", seed, layout, single.TURNS // 2)


def conversation(room, seed):
    layout = (lambda rng: [[place] for place in _places(room, rng, 4)]), acoustics.quiet_room
    return talk.conversation(room, seed, layout, seconds=120)


def swaying(seed):
    """`huddle`'s room, with one talker at a time, who drifts between two poses while talking."""

    def render(_):
        rng = np.random.default_rng(seed)
        seats, said = talk.huddle(rng), single.drawn(rng, single.TURNS // 2)
        (one, turns), (other, _) = (
            single.spoken(said, [seat[pose] for seat in seats], np.random.default_rng(seed))
            for pose in (0, 1)
        )
        angle = np.pi / 4 * (1 + np.sin(2 * np.pi * np.arange(one.shape[1]) / RATE / _SWAY_S))
        return acoustics.quiet_room(one * np.cos(angle) + other * np.sin(angle), rng), turns

    return acoustics.rendered("swaying_single", seed, render)


def eight_people(seed):
    """Four minutes at a long table, with four microphones on it and two on the walls."""

    def table(rng):
        size, _ = acoustics.MEETING_ROOM
        seats = [(x, y, 1.2) for y in (1.4, 3.6) for x in (1.7, 2.9, 4.1, 5.3)]
        microphones = [(x, y, 0.8) for y in (2.1, 2.9) for x in (2.3, 4.7)] + acoustics.END_WALLS
        return [
            talk.poses(rng, size, 0.5, microphones, seat, acoustics.towards_the_table(seat))
            for seat in seats
        ]

    return talk.conversation("eight", seed, (table, acoustics.quiet_room), 240, talkers=8)
