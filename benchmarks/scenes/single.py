"""Talkers who wait for silence. A room is a list of places, each given by its responses."""

import numpy as np
import soundfile
from scipy import signal

import material
from material import RATE
from scenes import acoustics
from scenes.acoustics import MEETING_ROOM, SMART_ROOM, STANDS, WALL_MICROPHONES, shoebox

TURNS = 50
_MOVES = 0.67  # the share of turns that come from another place than the last


def smart_poses(rng):
    """A position and an azimuth for each stand."""
    return [(stand, int(rng.choice([0, 90, 180, 270]))) for stand in STANDS]


def smart_room(poses):
    return [shoebox(*SMART_ROOM, WALL_MICROPHONES, *pose) for pose in poses]


def table(rng):
    seats = np.array([(2.0, 1.4, 1.2), (5.0, 1.4, 1.2), (2.0, 3.6, 1.2), (5.0, 3.6, 1.2)])
    seats[:, :2] += rng.uniform(-0.2, 0.2, (4, 2))
    microphones = acoustics.at_the_table(rng, seats)
    return [
        shoebox(*MEETING_ROOM, microphones, seat, acoustics.towards_the_table(seat))
        for seat in seats
    ]


def lecture(rng):
    """The Aachen lecture room, 2.25 to 10.2 m: each talker is nearest to another microphone."""
    responses = acoustics.measured("lecture_*")
    return [responses[rng.permutation(len(responses))] for _ in range(6)]


SCENES = {
    "table": (table, acoustics.mixed_devices),
    "smartroom": (lambda rng: smart_room(smart_poses(rng)), acoustics.quiet_room),
    "lecture": (lecture, acoustics.quiet_room),
    "faulty": (table, acoustics.broken_devices),
}
NAMES = [name for name in SCENES if name != "lecture" or material.has("rirs")]


def scene(name, seed, layout=None, turns=TURNS):
    """`layout` is a room and its devices, for a scene that is not one of SCENES."""
    room, devices = layout or SCENES[name]

    def render(rng):
        audio, said = spoken(drawn(rng, turns), room(rng), rng)
        return devices(audio, rng), said

    return acoustics.rendered(name, seed, render)


def drawn(rng, count):
    recordings = material.corpus("dev")
    return [recordings[number] for number in rng.permutation(len(recordings))[:count]]


def spoken(recordings, places, rng):
    """The audio and its turns, each with the number of its place."""
    at, place, turns, pieces = RATE, 0, [], []
    for path, speaker, text in recordings:
        if rng.random() < _MOVES:
            place = int(place + rng.integers(1, len(places))) % len(places)
        speech = soundfile.read(path)[0]
        speech = speech / speech.std() * 10 ** rng.uniform(-0.2, 0.2)
        pieces.append((at, signal.fftconvolve(speech[None], places[place], axes=1)))
        times = {"start": at / RATE, "end": (at + len(speech)) / RATE}
        turns.append(times | {"speaker": speaker, "text": text, "place": place})
        at += len(speech) + int(rng.uniform(0.6, 1.4) * RATE)
    audio = np.zeros((len(places[0]), at + RATE))
    for start, piece in pieces:
        audio[:, start : start + piece.shape[1]] += piece
    return audio, turns
