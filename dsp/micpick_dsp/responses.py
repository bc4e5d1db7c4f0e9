"""Measure room impulse responses with a logarithmic sweep (Wolf 2013, appendix A)."""

from dataclasses import dataclass

import numpy as np

from micpick_dsp.spectra import (
    BANDS,
    FRAME,
    FRAMES_PER_S,
    WINDOW,
    band_energies,
    fast_size,
    irfft,
    rfft,
)
from micpick_dsp.types import RATE, Scores, Signal, to_samples

_LOW_HZ, _HIGH_HZ = 50.0, 7_900.0  # all of speech, stopping short of half the sample rate
# Outlasts a meeting room's echo, so that its last eighth can be taken for the noise.
_TAPS = to_samples(1.5)
_DIRECT = to_samples(0.0025)  # either side of the direct wave, as is usual for its ratio to echo
_BLOCK = to_samples(0.01)  # smooths the tail, and leaves a dry room enough points for a line
EARLY_FRAMES, _LATE_FRAMES = 5, 14  # to 50 ms, and on to 190 ms
# Wider than any room's, so that they catch only a failed fit or a mistyped file.
_T60S_S, _CLARITIES_DB = (0.05, 20.0), (-20.0, 60.0)


@dataclass(frozen=True)
class Decay:
    """A response in each mel band: how fast its echo falls, and its first 50 ms over the rest."""

    t60_s: tuple[float, ...]
    clarity_db: tuple[float, ...]

    def __post_init__(self) -> None:
        for name, (low, high) in (("t60_s", _T60S_S), ("clarity_db", _CLARITIES_DB)):
            values = getattr(self, name)
            if len(values) != BANDS or not all(low <= value <= high for value in values):
                raise ValueError(f"{name} needs {BANDS} numbers from {low:g} to {high:g}")

    @classmethod
    def of(cls, t60_s: Scores, clarity_db: Scores) -> "Decay":
        """From (BANDS,) each, brought within bounds."""
        return cls(
            tuple(t60_s.clip(*_T60S_S).round(3).tolist()),
            tuple(clarity_db.clip(*_CLARITIES_DB).round(1).tolist()),
        )

    @classmethod
    def flat(cls, t60_s: float, late_energy_ratio: float) -> "Decay":
        """The same in all bands, from the measures of the whole response."""
        falls_db = 60 * _LATE_FRAMES / FRAMES_PER_S / max(t60_s, _T60S_S[0])
        late = np.clip(late_energy_ratio / (1 - 10 ** (-falls_db / 10)), 1e-6, 0.99)
        return cls.of(np.full(BANDS, t60_s), np.full(BANDS, 10 * np.log10(1 / late - 1)))


def log_sweep(seconds: float, rate: int = RATE) -> Signal:
    """A sine whose frequency rises exponentially, at half of full scale."""
    time_s = np.arange(to_samples(seconds, rate)) / rate
    growth_s = seconds / np.log(_HIGH_HZ / _LOW_HZ)
    fade = np.minimum(1, np.minimum(time_s, seconds - time_s) / 0.02)
    wave = np.sin(2 * np.pi * _LOW_HZ * growth_s * np.expm1(time_s / growth_s))
    return np.asarray(0.5 * fade * wave, np.float32)


def impulse_response(recording: Signal, sweep: Signal) -> Signal | None:
    """The response (taps,) that turned `sweep` into `recording` (eq. A.3), or None if unheard.

    It starts 2.5 ms before the direct wave, so the recording may start at any time.
    """
    size = fast_size(len(recording) + len(sweep) + _TAPS)
    played = rfft(sweep, size)
    energy = np.abs(played) ** 2
    # Outside the sweep's band the plain quotient would be all noise.
    whole = irfft(rfft(recording, size) * played.conj() / (energy + 1e-4 * energy.max()), size)
    sizes = np.abs(whole)
    peak = int(sizes.argmax())
    if sizes[peak] <= 15 * np.sqrt(np.mean(np.square(sizes[: len(recording)]))):
        return None
    # Where the talker faces away, a reflection is stronger than the direct wave before it.
    before = np.arange(peak - to_samples(0.03), peak + 1)
    direct = int(before[np.argmax(sizes[before] > 0.3 * sizes[peak])])
    return np.asarray(np.roll(whole, _DIRECT - direct)[:_TAPS], np.float32)


def late_energy_ratio(responses: Signal) -> Scores:
    """Share of energy from 50 to 190 ms (eq. 3.5) of (channels, taps); lower is better."""
    energy = np.square(responses, dtype=np.float64)
    late = energy[:, to_samples(0.05) : to_samples(0.19)].sum(axis=1)
    return np.asarray(late / (energy.sum(axis=1) + 1e-30))


def direct_to_reverberant_db(response: Signal) -> float:
    energy = np.square(response, dtype=np.float64)
    return float(10 * np.log10(energy[: 2 * _DIRECT].sum() / (energy[2 * _DIRECT :].sum() + 1e-30)))


def decay(response: Signal) -> Decay:
    """The fall is that from 50 to 190 ms, where echo does the most harm."""
    before = 2  # frames whose windows reach the direct wave
    padded = np.pad(response, (WINDOW // 2 + before * FRAME, max(_TAPS - len(response), 0)))
    bands = band_energies(padded).astype(np.float64)
    bands -= bands[:, -bands.shape[1] // 8 :].mean(axis=1, keepdims=True)
    edges = before + EARLY_FRAMES, before + EARLY_FRAMES + _LATE_FRAMES
    early, late, rest = (
        np.maximum(part.sum(axis=1), 1e-9 * bands.max()) for part in np.split(bands, edges, axis=1)
    )
    falls_db = 10 * np.log10(1 + late / rest)
    return Decay.of(
        60 * _LATE_FRAMES / FRAMES_PER_S / falls_db, 10 * np.log10(early / (late + rest))
    )


def t60_s(response: Signal) -> float | None:
    """Reverberation time, from the fall of Schroeder's integral between -5 and -25 dB.

    None if the tail sinks into the noise too soon to tell.
    """
    tail = np.square(response[2 * _DIRECT :], dtype=np.float64)
    blocks = tail[: len(tail) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    noise = blocks[-len(blocks) // 8 :].mean()
    blocks = blocks[: np.flatnonzero(blocks > 3 * noise).max(initial=0) + 1] - noise
    remaining = np.maximum(blocks[::-1].cumsum()[::-1], 1e-30)
    decay_db = 10 * np.log10(remaining / remaining[0])
    fitted = np.flatnonzero((decay_db <= -5) & (decay_db >= -25))
    if len(fitted) < 3 or decay_db[-1] > -20:
        return None
    return float(-60 / np.polyfit(fitted * _BLOCK / RATE, decay_db[fitted], 1)[0])
