"""Make clean speech sound as cheap microphones in real rooms hear it."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from micpick_dsp import simulate
from micpick_dsp.filters import band_limit
from micpick_dsp.types import Signal, to_samples

# Fans are drawn most often, since steady noise is what most rooms have.
_SYNTHETIC_NOISES = (simulate.fan,) * 4 + (simulate.hum, simulate.typing, simulate.clinks)


@dataclass(frozen=True)
class Augmenter:
    simulated: list[Signal]
    measured: list[Signal]
    noises: list[Signal]

    def speech(self, rng: Generator, clean: Signal, harshness: float) -> Signal:
        """One random hearing; `harshness` (0 to 1) scales the chance of each distortion."""
        # Segmentation leaves some room tone on either side.
        x = np.pad(clean, [to_samples(s) for s in rng.uniform(0, (0.2, 0.3))])
        if rng.random() < 0.8 * harshness:
            x = self.reverberate(rng, x)
        x = simulate.unit_power(x)
        snr_db = rng.uniform(5, 30) if rng.random() < 0.7 * harshness else rng.uniform(28, 60)
        x = x + self.noise(rng, len(x)) * 10 ** (-snr_db / 20)
        return self.device(rng, x) if rng.random() < 0.6 * harshness else x

    def noisy(self, rng: Generator, clean: Signal, low_db: float, high_db: float) -> Signal:
        """With noise at an SNR in a range, and nothing else."""
        x = np.pad(simulate.unit_power(clean), to_samples(0.25))
        return x + self.noise(rng, len(x)) * 10 ** (-rng.uniform(low_db, high_db) / 20)

    def in_room(self, rng: Generator, clean: Signal) -> Signal:
        """Through one of the measured responses, if there are any, and with noise."""
        if self.measured:
            response = self.measured[rng.integers(len(self.measured))]
            clean = signal.oaconvolve(clean, response)[: len(clean) + to_samples(0.2)]
        return self.noisy(rng, clean, 8, 35)

    def no_speech(self, rng: Generator) -> Signal:
        samples = to_samples(rng.uniform(0.6, 5))
        x = self.noise(rng, samples) + simulate.fan(rng, samples) * 10 ** rng.uniform(-2.5, 0)
        return self.device(rng, self.reverberate(rng, x) if rng.random() < 0.5 else x)

    def reverberate(self, rng: Generator, x: Signal) -> Signal:
        bank = (self.simulated, self.measured, [])[rng.choice(3, p=(0.55, 0.25, 0.2))]
        if bank:
            response = bank[rng.integers(len(bank))]
        else:
            distance_m, t60_s, volume_m3 = rng.uniform((0.3, 0.2, 40), (3.5, 0.9, 300))
            response = simulate.room_response(rng, distance_m, t60_s, volume_m3)
        return np.asarray(signal.oaconvolve(x, response)[: len(x)], np.float32)

    def noise(self, rng: Generator, samples: int) -> Signal:
        """A recorded or synthetic noise at unit power."""
        if self.noises and rng.random() < 0.45:
            noise = self.noises[rng.integers(len(self.noises))]
            at = rng.integers(len(noise)) + np.arange(samples)
            return simulate.unit_power(noise[at % len(noise)])
        return _SYNTHETIC_NOISES[rng.integers(len(_SYNTHETIC_NOISES))](rng, samples)

    @staticmethod
    def device(rng: Generator, x: Signal) -> Signal:
        """A telephone's or a cheap microphone's pass band, a tilt, and now and then clipping."""
        telephone = rng.random() < 0.25
        low_hz, high_hz = (300, 3400) if telephone else rng.uniform((50, 4000), (300, 7800))
        x = band_limit(x, low_hz, high_hz, order=int(rng.integers(2, 8)))
        x = signal.lfilter([1, rng.uniform(-0.6, 0.6)], [1], x).astype(np.float32)
        if rng.random() < 0.05:
            limit = np.abs(x).max() * rng.uniform(0.15, 0.6)
            x = np.clip(x, -limit, limit)
        return x
