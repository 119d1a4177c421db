"""Antenna correlation models, and Rayleigh fading that follows them."""

import math
from collections.abc import Sequence

import numpy as np

from .._util.arrays import Complexes, Floats, Integers, ap_columns

# OpenBLAS starts threads for complex products above this many multiplications.
_SERIAL_PRODUCT = 32768


def exponential_correlation(coefficient: float, size: int) -> Floats:
    """``coefficient ** |m - n|``."""
    return np.asarray(coefficient ** np.abs(_lags(size)), dtype=np.float64)


def local_scattering_correlation(angle: Floats, spread: float, spacing: float, size: int) -> Complexes:
    """``E[exp(2j pi spacing (m - n) sin(angle + deviation))]`` for a normal deviation, in radians.

    The integrand is periodic in the angle, so the mean damps each of its Fourier coefficients by the normal
    characteristic function. That is exact at any spread, which the common small-angle formula is not.
    """
    phase = 2 * np.pi * spacing * np.arange(size)
    # The coefficients are Bessel functions, below rounding from this order on.
    points = 2 * math.ceil(phase[-1] + 12 * np.cbrt(phase[-1]) + 16)
    order = np.fft.fftfreq(points, 1 / points)
    response = np.exp(1j * np.outer(phase, np.sin(2 * np.pi * np.arange(points) / points)))
    coefficients = np.fft.fft(response).real / points * np.exp(-0.5 * (order * spread) ** 2)
    by_lag = np.einsum("...o,mo->...m", np.exp(1j * angle[..., None] * order), coefficients)
    lags = _lags(size)
    below: Complexes = by_lag[..., np.abs(lags)]
    return np.where(lags >= 0, below, below.conj())


def rayleigh_channel(rng: np.random.Generator, roots: Sequence[Complexes], num_subcarriers: int) -> Complexes:
    """(Q, K, N) independent subcarriers, from the (K, M, M) roots of each AP's covariances.

    Subcarriers are drawn in order, so a channel with fewer of them is the start of one with more.
    """
    sizes = [root.shape[-1] for root in roots]
    columns = ap_columns(np.array(sizes))
    channel = np.empty((num_subcarriers, len(roots[0]), sum(sizes)), dtype=np.complex128)
    halved = [root * math.sqrt(0.5) for root in roots]
    step = max(16, min(256, _SERIAL_PRODUCT // max(sizes) ** 2))
    for start in range(0, num_subcarriers, step):
        block = channel[start : start + step]
        rng.standard_normal(out=block.view(np.float64))
        for root, own in zip(halved, columns, strict=True):
            by_user = block[..., own].transpose(1, 0, 2)
            by_user[...] = by_user @ root
    return channel


def _lags(size: int) -> Integers:
    return np.subtract.outer(np.arange(size, dtype=np.int64), np.arange(size))
