"""Random shoebox rooms, by the image-source method."""

import numpy as np
import pyroomacoustics as pra
from numpy.random import Generator

from micpick_dsp.types import RATE, Signal


def random_room(rng: Generator, microphones: int) -> list[Signal]:
    """Responses from one directional talker to microphones, half of them within 1.5 m."""
    size = rng.uniform((3, 3, 2.4), (10, 8, 4))
    absorption, order = pra.inverse_sabine(rng.uniform(0.25, 0.85), size)
    pra.constants.set("num_threads", 1)
    pra.random.seed(int(rng.integers(2**31)))  # it jitters the images from a state of its own
    room = pra.ShoeBox(
        size,
        fs=RATE,
        materials=pra.Material(absorption),
        max_order=min(order, 32),
        use_rand_ism=True,
    )
    talker = rng.uniform((0.5, 0.5, 1.0), (size[0] - 0.5, size[1] - 0.5, 1.8))
    facing = pra.directivities.DirectionVector(rng.uniform(0, 360), 90, degrees=True)
    pattern = pra.directivities.CardioidFamily(facing, p=rng.uniform(0.55, 0.9))
    room.add_source(talker, directivity=pattern)
    directions = rng.standard_normal((microphones, 3)) * (1, 1, 0.4)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    near = talker + directions * rng.uniform(0.3, 1.5, (microphones, 1))
    anywhere = rng.uniform(0, size, (microphones, 3))
    places = np.where(rng.random((microphones, 1)) < 0.5, near, anywhere)
    room.add_microphone_array(np.clip(places, 0.05, size - 0.05).T)
    room.compute_rir()
    return [np.asarray(responses[0][:RATE], np.float32) for responses in room.rir]
