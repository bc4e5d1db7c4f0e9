"""Synthetic room responses and noises, for the demo, the tests and training."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from micpick_dsp.filters import leaky_sum
from micpick_dsp.types import RATE, Signal, to_samples

SOUND_M_PER_S = 343.0  # in air at 20 °C


def unit_power(x: NDArray[np.floating]) -> Signal:
    return (x / max(float(np.sqrt(np.mean(np.square(x)))), 1e-12)).astype(np.float32)


def room_response(rng: Generator, distance_m: float, t60_s: float, volume_m3: float) -> Signal:
    """A direct wave and a tail of decaying noise (Polack's model); high notes die sooner.

    The two carry equal energy at the room's critical distance.

    Returns:
        (taps,)
    """
    delay = to_samples(distance_m / SOUND_M_PER_S)
    time_s = np.arange(to_samples(t60_s)) / RATE
    # Reflections are sparse at first and grow denser with the square of time.
    density = np.clip((time_s / 0.04) ** 2, 0.02, 1)
    noise = rng.standard_normal(len(time_s)) * (rng.random(len(time_s)) < density) / density**0.5
    low = 0.4 * leaky_sum(noise, 0.6)
    tail = low * 10 ** (-3 * time_s / t60_s) + (noise - low) * 10 ** (-4 * time_s / t60_s)
    tail[: to_samples(0.002)] = 0
    critical_m = 0.1 * np.sqrt(volume_m3 / t60_s)
    response = tail / np.linalg.norm(tail) / critical_m
    response[0] = 1 / distance_m
    return np.pad(response, (delay, 0)).astype(np.float32)


def fan(rng: Generator, samples: int) -> Signal:
    """Steady noise that falls off towards high notes, at unit power."""
    pole = rng.uniform(0.5, 0.98)
    return unit_power(leaky_sum(rng.standard_normal(samples), pole))


def hum(rng: Generator, samples: int) -> Signal:
    """50 or 60 Hz mains and its harmonics, at unit power."""
    phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(samples) / RATE
    harmonics = np.arange(1, 16)[:, None]
    gains = rng.random((15, 1)) / harmonics
    return unit_power((gains * np.sin(harmonics * phase + rng.uniform(0, 6, (15, 1)))).sum(0))


def typing(rng: Generator, samples: int) -> Signal:
    """Short bursts of noise, several a second, at unit power."""
    taps = to_samples(0.03)
    key = rng.standard_normal(taps) * np.exp(-np.arange(taps) / rng.uniform(30, 120))
    return _strikes(rng, samples, key.astype(np.float32), per_s=rng.uniform(3, 9))


def clinks(rng: Generator, samples: int) -> Signal:
    """Ringing strikes, as of cups and cutlery, at unit power."""
    time_s = np.arange(to_samples(0.4)) / RATE
    total = np.zeros(samples, np.float32)
    for _ in range(3):
        modes = np.sin(2 * np.pi * rng.uniform(500, 7000, (5, 1)) * time_s)
        ring = (modes * np.exp(-time_s / rng.uniform(0.005, 0.08, (5, 1)))).sum(0)
        total += _strikes(rng, samples, ring, per_s=rng.uniform(0.3, 1.5))
    return unit_power(total)


def _strikes(rng: Generator, samples: int, sound: Signal, per_s: float) -> Signal:
    count = 1 + int(per_s * samples / RATE)
    strikes = np.zeros(samples + len(sound), np.float32)
    for at, force in zip(rng.integers(0, samples, count), rng.uniform(0.2, 1, count), strict=True):
        strikes[at : at + len(sound)] += force * sound
    return unit_power(strikes[:samples])
