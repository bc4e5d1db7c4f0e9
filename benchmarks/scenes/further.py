"""Scenes beyond the kit's: rooms made of measured responses, and a talker who never keeps still."""

from unittest import mock

import numpy as np
import pyroomacoustics

import kit

# The kit's own scripts; `kit` has put them on the path.
import conversations  # isort: skip
import scenes  # isort: skip

# Each talker is nearest to another microphone. `mixed` has eight, from three rooms.
MEASURED = {
    "aula": ["aula_*"],
    "meeting": ["meeting_*"],
    "office": ["office_*"],
    "stairway": ["stairway_*"],
    "mixed": ["meeting_[1-3]", "office_*", "stairway_[12]"],
}
SPEECH = kit.KIT / "data/speech/dev"
SWAY_S = 3.0


def places(room, rng, count):
    paths = [p for name in MEASURED[room] for p in sorted(kit.KIT.glob(f"data/rirs/{name}.flac"))]
    responses = scenes.stack([kit.read(path)[0] for path in paths])
    orders = dict.fromkeys(tuple(rng.permutation(len(responses))) for _ in range(100))
    return [responses[list(order)] for order in list(orders)[:count]]


def one_at_a_time(room, seed):
    path = kit.WORK / f"seed{seed}/{room}_single.wav"
    if not path.exists():
        layout = (lambda rng: places(room, rng, 6)), scenes.quiet_room
        scenes.write_scene(path.parent, path.stem, *layout, SPEECH, kit.TURNS // 2, seed)
    return path


def conversation(room, seed):
    path = kit.WORK / f"seed{seed}/{room}.wav"
    if not path.exists():
        layout = (lambda rng: [[place] for place in places(room, rng, 4)]), scenes.quiet_room
        conversations.write_conversation(path.parent, room, *layout, SPEECH, 120, seed)
    return path


def swaying(seed):
    """`huddle`'s room, with one talker at a time, who drifts between two poses while talking."""
    path = kit.WORK / f"seed{seed}/swaying_single.wav"
    if not path.exists():
        rng = np.random.default_rng(seed)
        pyroomacoustics.random.seed(seed)
        seats, said = conversations.huddle(rng), scenes.draw_utterances(SPEECH, kit.TURNS // 2, rng)
        (one, turns), (other, _) = (
            scenes.render(
                said, [seat[pose] for seat in seats], lambda x, _: x, np.random.default_rng(seed)
            )
            for pose in (0, 1)
        )
        angle = np.pi / 4 * (1 + np.sin(2 * np.pi * np.arange(one.shape[1]) / kit.RATE / SWAY_S))
        kit.write(path, scenes.quiet_room(one * np.cos(angle) + other * np.sin(angle), rng), turns)
    return path


def eight_people(seed):
    """Four minutes at a long table, with four microphones on it and two on the walls."""

    def table(rng):
        seats = [(x, y, 1.2) for y in (1.4, 3.6) for x in (1.7, 2.9, 4.1, 5.3)]
        mics = [(x, y, 0.8) for y in (2.1, 2.9) for x in (2.3, 4.7)] + [
            (0.1, 2.5, 2),
            (6.9, 2.5, 2),
        ]
        return [
            conversations.poses(rng, (7.0, 5.0, 3.0), 0.5, mics, seat, 90 if seat[1] < 2.5 else 270)
            for seat in seats
        ]

    path = kit.WORK / f"seed{seed}/eight.wav"
    if not path.exists():
        with mock.patch.object(conversations, "TALKERS", 8):
            layout = table, scenes.quiet_room
            conversations.write_conversation(path.parent, path.stem, *layout, SPEECH, 240, seed)
    return path
