import numpy as np
import pytest
import soxr
from scipy import signal

from micpick_dsp import simulate
from micpick_dsp.enhance.coherence import on_one_clock
from micpick_dsp.enhance.separation import mixture_shares, separate
from micpick_dsp.spatial import outer_products
from support import tracks

TALK = [[(8000, 72_000)], [(40_000, 100_000)]]
OVERLAP = slice(40_000, 68_000)


def plain_shares(vectors, priors, rounds):
    """Ito et al. 2016, for one bin: (channels, frames) unit vectors to (classes, frames)."""
    shares, distances = priors / priors.sum(axis=0), np.ones_like(priors)
    for _ in range(rounds):
        densities = np.empty_like(shares)
        for k in range(len(priors)):
            shape = (shares[k] / distances[k] * vectors) @ vectors.conj().T
            shape /= np.trace(shape)
            distances[k] = np.einsum(
                "it,ij,jt->t", vectors.conj(), np.linalg.inv(shape), vectors
            ).real
            densities[k] = priors[k] / np.linalg.det(shape).real / distances[k] ** len(vectors)
        shares = densities / densities.sum(axis=0)
    return shares


def test_the_mixture_follows_its_equations(rng):
    vectors = rng.standard_normal((2, 4, 400), "f4").view("c8")
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    priors = (rng.random((3, 200)) + 0.1) * (np.arange(200) < [[120], [60], [200]])
    fast = mixture_shares(outer_products(vectors), priors.astype("f4"), 3)
    np.testing.assert_allclose(fast, [plain_shares(each, priors, 3) for each in vectors], atol=2e-3)


def in_a_room(rng):
    """(talkers, channels, samples), with no microphone nearer to one than to the other."""
    voices = tracks(0.5, 2.6)
    responses = [
        [simulate.room_response(rng, rng.uniform(1, 1.5), 0.3, 60) for _ in range(4)]
        for _ in voices
    ]
    return np.array(
        [
            [signal.oaconvolve(x, h)[: len(x)] for h in hs]
            for x, hs in zip(voices, responses, strict=True)
        ]
    )


def lead_db(heard, images):
    """How much more of the first talker than of the second is in a signal, where both talk."""
    own, other = (
        abs(image[0, OVERLAP] @ heard[OVERLAP]) / np.linalg.norm(image[0, OVERLAP])
        for image in images
    )
    return 20 * np.log10(own / other)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("clocks_ppm", [(0, 0, 0, 0), (0, 200, -150, 80)])
def test_each_talker_comes_out_without_the_other(clocks_ppm, quick, rng):
    images = in_a_room(rng)
    mixed = images.sum(axis=0) + 1e-4 * rng.standard_normal(images.shape[1:], "f4")
    recorded = [
        soxr.resample(x, 16_000, 16_000 * (1 + ppm / 1e6))[:110_000]
        for x, ppm in zip(mixed, clocks_ppm, strict=True)
    ]
    audio = on_one_clock(np.array(recorded), np.array(clocks_ppm))
    assert abs(lead_db(audio[0], images)) < 5
    assert lead_db(separate(audio, TALK, (0, 110_000), quick), images) > 15
    assert lead_db(separate(audio, TALK[::-1], (0, 110_000), quick), images[::-1]) > 15


@pytest.mark.parametrize("gains", [(0, 0), (1, 0), (1, 1), (1e-6, 1e3)])
def test_silent_or_identical_channels_give_numbers(gains):
    audio = tracks(0.5)[0] * np.float32(gains)[:, None]
    assert np.isfinite(separate(audio, TALK, (8000, 72_000))).all()
