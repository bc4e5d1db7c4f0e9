"""Talkers who answer at once, and interrupt. A room has a list of poses for each of them."""

from collections import defaultdict
from copy import deepcopy

import numpy as np
import soundfile
from scipy import signal

import material
from material import RATE
from scenes import acoustics
from scenes.acoustics import MEETING_ROOM, SMART_ROOM, STANDS, WALL_MICROPHONES

TALKERS, SECONDS = 4, 180
_POSES = 4
_GOES_ON, _INTERRUPTED = 0.2, 0.4  # shares of turns, and of changes of talker


def poses(rng, size, t60_s, microphones, seat, azimuth_deg):
    """Between turns a talker shifts by up to 8 cm each way, and looks around."""
    return [
        acoustics.shoebox(
            size,
            t60_s,
            microphones,
            np.add(seat, rng.uniform(-0.08, 0.08, 3)),
            (azimuth_deg + rng.uniform(-35, 35)) % 360,
        )
        for _ in range(_POSES)
    ]


def huddle(rng):
    seats = [(x + rng.uniform(-0.2, 0.2), y, 1.2) for y in (1.4, 3.6) for x in (2.0, 5.0)]
    microphones = acoustics.at_the_table(rng, seats)
    return [
        poses(rng, *MEETING_ROOM, microphones, seat, acoustics.towards_the_table(seat))
        for seat in seats
    ]


def walls(rng):
    """Each talker moves between two places, so a place alone does not tell who speaks."""
    places = [
        poses(rng, *SMART_ROOM, WALL_MICROPHONES, STANDS[number], rng.uniform(0, 360))
        for number in rng.permutation(len(STANDS))
    ]
    return [here + there for here, there in zip(places[:TALKERS], places[TALKERS:], strict=True)]


def puck(rng):
    """One conference device in the middle of the table."""

    def around(metres, angle, height):
        return 3 + metres * np.cos(angle), 2.2 + metres * np.sin(angle), height

    angles = np.arange(4) * np.pi / 2
    microphones = [around(0.032, angle, 0.8) for angle in angles]
    bearings = angles + rng.uniform(-0.4, 0.4, 4) + 0.6
    return [
        poses(rng, (6.0, 4.5, 2.8), 0.4, microphones, around(m, b, 1.2), np.degrees(b) + 180)
        for b, m in zip(bearings, rng.uniform(0.9, 1.4, 4), strict=True)
    ]


def lounge(rng):
    """A bare room that rings, eight far microphones, and two talkers who share one place."""
    on_walls = (0.1, 1), (0.1, 4), (6.4, 1), (6.4, 4), (2, 0.1), (4.5, 4.9)
    microphones = [*((x, y, 2.0) for x, y in on_walls), (3, 2.4, 2.8), (3.3, 2.5, 2.8)]
    places = [
        poses(rng, (6.5, 5.0, 2.9), 0.8, microphones, (x, y, 1.3), rng.uniform(0, 360))
        for x, y in ((1.8, 1.7), (4.8, 2.0), (3.1, 3.8))
    ]
    return [places[seat % len(places)] for seat in range(TALKERS)]


def tracks(rng):
    """A call: nobody is heard on another's track."""
    return [[track] for track in np.eye(TALKERS)[:, :, None]]


SCENES = {
    "huddle": (huddle, acoustics.mixed_devices),
    "walls": (walls, acoustics.quiet_room),
    "puck": (puck, acoustics.quiet_room),
    "lounge": (lounge, acoustics.quiet_room),
    "tracks": (tracks, acoustics.gated),
}


def conversation(name, seed, layout=None, seconds=SECONDS, talkers=TALKERS):
    """`layout` is a room and its devices, for a scene that is not one of SCENES."""
    room, devices = layout or SCENES[name]

    def render(rng):
        images, turns = _images(room, seconds, talkers, rng)
        return devices(images.sum(axis=0), rng), turns

    return acoustics.rendered(name, seed, render)


def talkers_alone(name, seed):
    """(talkers, channels, samples) as its devices hear each, with no noise."""
    room, devices = SCENES[name]
    images, _ = _images(room, SECONDS, TALKERS, rng := acoustics.generator(name, seed))

    def heard(audio):
        return devices(audio.copy(), deepcopy(rng))

    scale = 0.9 / np.abs(heard(images.sum(axis=0))).max()
    return np.array([(heard(image) - heard(-image)) / 2 * scale for image in images], "f4")


def _images(room, seconds, talkers, rng):
    said, seats = list(_schedule(_cast(rng, talkers), seconds, rng)), room(rng)
    length = max(start + len(speech) for _, start, speech, _ in said) + 2 * RATE
    images, turns = np.zeros((talkers, len(seats[0][0]), length)), []
    for seat, start, speech, (_, speaker, text) in said:
        pose = seats[seat][rng.integers(len(seats[seat]))]
        piece = signal.fftconvolve(speech[None], pose, axes=1)
        images[seat, :, start : start + piece.shape[1]] += piece
        times = {"start": start / RATE, "end": (start + len(speech)) / RATE}
        turns.append(times | {"speaker": speaker, "text": text})
    return images, turns


def _cast(rng, talkers):
    """The recordings of each talker, who is drawn from the half with most to say."""
    said = defaultdict(list)
    for recording in material.corpus("dev"):
        said[recording.speaker].append(recording)
    busiest = sorted(said, key=lambda name: (-len(said[name]), name))
    return [
        [said[name][number] for number in rng.permutation(len(said[name]))]
        for name in rng.choice(busiest[: max(talkers, len(said) // 2)], talkers, replace=False)
    ]


def _schedule(lines, seconds, rng):
    """The seat, first sample, speech and recording of each turn. At most two talk at once."""
    ends, gains = np.full(len(lines), RATE), 10 ** rng.uniform(-0.2, 0.2, len(lines))
    while ends.max() < seconds * RATE and any(lines):
        holder = int(ends.argmax())
        others = [seat for seat, left in enumerate(lines) if left and seat != holder]
        goes_on = not others or (lines[holder] and rng.random() < _GOES_ON)
        seat = holder if goes_on else rng.choice(others)
        early = seat != holder and rng.random() < _INTERRUPTED
        start = ends[holder] + (-rng.uniform(0.3, 2.5) if early else rng.exponential(0.4)) * RATE
        start = int(max(start, np.sort(ends)[-2] + 0.1 * RATE))
        recording = lines[seat].pop()
        speech = _trimmed(soundfile.read(recording.path)[0])
        ends[seat] = start + len(speech)
        yield seat, start, speech / speech.std() * gains[seat], recording


def _trimmed(speech):
    power = np.convolve(speech**2, np.ones(320), "same")
    loud = np.flatnonzero(power > power.max() * 10 ** (-30 / 10))
    return speech[max(0, loud[0] - 800) : loud[-1] + 800]
