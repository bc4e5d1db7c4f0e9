"""Embeddings of people who need no audio."""

import numpy as np

from micpick_server.speakers.embeddings import Embedding, packed


def embedding(person, seconds=4.0, seat=0, at=0.0, seed=0):
    """A made-up one, as noisy as a real one. `person` is a number, or shares of several."""

    def direction(*key, size=256):
        vector = np.random.default_rng(key).standard_normal(size)
        return vector / np.linalg.norm(vector)

    shares = person if isinstance(person, dict) else {person: 1}
    own = sum(share * direction(1, number) for number, share in shares.items())
    signal = 0.8 * seconds / (seconds + 1.9)
    voiceprint = own / np.linalg.norm(own) * signal**0.5 + direction(2, seed) * (1 - signal) ** 0.5
    return Embedding(
        network="made-up",
        seconds=seconds,
        voiceprint=packed(voiceprint / np.linalg.norm(voiceprint)),
        place=packed(direction(3, seat, size=512) + 0.3 * direction(4, seed, size=512)),
        spoken=(at, at + seconds),
        turn=str(seed),
    )
