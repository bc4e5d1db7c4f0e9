"""Hermitian matrices over the channels as real vectors, so that their sums are matrix products.

The dot product of two such vectors is the trace of their matrices' product.
"""

import math

import numpy as np
from numpy.typing import NDArray

from micpick_dsp.spectra import power
from micpick_dsp.types import Features, Spectrum

Matrices = NDArray[np.complexfloating]
_ROOT_2 = math.sqrt(2)


def outer_products(spectra: Spectrum) -> Features:
    """(bins, channels, frames) to (bins, channels ** 2, frames); the diagonal comes first."""
    bins, channels, frames = spectra.shape
    products = np.empty((bins, channels**2, frames), np.float32)
    products[:, :channels] = power(spectra)
    at, pairs, conjugate = channels, channels * (channels - 1) // 2, spectra.conj() * _ROOT_2
    for row in range(channels - 1):
        cross = spectra[:, row, None] * conjugate[:, row + 1 :]
        stop = at + cross.shape[1]
        products[:, at:stop], products[:, at + pairs : stop + pairs] = cross.real, cross.imag
        at = stop
    return products


def to_matrices(vectors: Features) -> Matrices:
    """(..., channels ** 2) to (..., channels, channels)."""
    channels = math.isqrt(vectors.shape[-1])
    rows, columns = np.triu_indices(channels, 1)
    real, imaginary = np.split(vectors[..., channels:] / _ROOT_2, 2, axis=-1)
    matrices = np.zeros((*vectors.shape[:-1], channels, channels), np.complex128)
    matrices[..., range(channels), range(channels)] = vectors[..., :channels]
    matrices[..., rows, columns] = real + 1j * imaginary
    matrices[..., columns, rows] = real - 1j * imaginary
    return matrices


def to_vectors(matrices: Matrices) -> Features:
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    upper = matrices[..., rows, columns] * _ROOT_2
    diagonal = np.diagonal(matrices, axis1=-2, axis2=-1).real
    return np.concatenate([diagonal, upper.real, upper.imag], axis=-1, dtype=np.float32)
