"""Linear filters, with nothing but NumPy: SciPy would be a seventh of the whole installation."""

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.spectra import fast_size, irfft, rfft
from micpick_dsp.types import RATE, Signal

Samples64 = NDArray[np.float64]

_RINGING_S = 1  # longer than any band filter here rings
_MOST_DECAY = 4  # nepers within a block, so that the closed form keeps its precision


def convolve(x: NDArray[np.floating], response: NDArray[np.floating]) -> NDArray[np.floating]:
    """(samples,) with (taps,), to (samples + taps - 1,)."""
    size = fast_size(length := len(x) + len(response) - 1)
    return irfft(rfft(x, size) * rfft(response, size), size)[:length]


def leaky_sum(x: Samples64, pole: float) -> Samples64:
    """y[n] = x[n] + pole * y[n - 1], for a pole between 0 and 1."""
    taps = pole ** np.arange(np.log(1e-16) / np.log(pole))
    return np.asarray(convolve(x, taps)[: len(x)], np.float64)


def _butterworth_poles(order: int) -> NDArray[np.complex128]:
    """Of the analogue low-pass with its corner at 1."""
    return np.asarray(1j * np.exp(1j * np.pi * (np.arange(order) + 0.5) / order), np.complex128)


def band_limit(x: Signal, low_hz: float, high_hz: float, order: int = 4) -> Signal:
    """(samples,) through a causal Butterworth band-pass."""
    size = fast_size(len(x) + _RINGING_S * RATE)
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / RATE)
    s = 1j * np.tan(np.pi * np.arange(size // 2 + 1) / size)
    spectrum = rfft(x.astype(np.float64), size)
    for pole in _butterworth_poles(order):
        spectrum *= s * (high - low) / (s * s + low * high - pole * s * (high - low))
    return irfft(spectrum, size)[: len(x)].astype(np.float32)


class HighPass:
    """A Butterworth filter of the second order for a stream, with its corner far below the rate."""

    def __init__(self, corner_hz: float, rate: int) -> None:
        analogue = np.tan(np.pi * corner_hz / rate) * _butterworth_poles(2)
        poles = (1 + analogue) / (1 - analogue)
        self._gain = float(np.prod(1 / (1 - analogue)).real)
        block = int(-_MOST_DECAY / np.log(abs(poles[0])))
        self._powers = poles[:, None] ** np.arange(1, block + 1)
        self._last = np.zeros((2, 2), complex)  # each section's input and output

    def __call__(self, x: Samples64) -> Samples64:
        """The next (samples,), at least one."""
        blocks = np.split(x, range(self._powers.shape[1], len(x), self._powers.shape[1]))
        return np.concatenate([*map(self._block, blocks)])

    def _block(self, block: Samples64) -> Samples64:
        x = block.astype(complex)
        for powers, last in zip(self._powers[:, : len(x)], self._last, strict=True):
            y = powers * (last[1] + np.cumsum(np.diff(x, prepend=last[0]) / powers))
            last[:], x = (x[-1], y[-1]), y
        return np.asarray(x.real * self._gain)
