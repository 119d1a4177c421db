"""From an estimator's output to what `solve_sinr` assumes: an error that is uncorrelated with the estimate.

Estimates have the axes batch, symbol, subcarrier, stream, AP and antenna, and masks end at the stream.
What belongs to a link lacks the subcarriers. ``row`` is what a message calls one of the channel's K rows.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Booleans, Complexes, Floats, Integers, first_index
from .._util.warn import warn_caller

_LEAST_NOISE = 1e-12  # of a link's power, so that an exact estimate can be whitened too
_MOST_SINGLE_SNR, _LEAST_SINGLE_POWER = 1e5, 1e-30
_PART_BYTES = 2**18


def mean_variance(variance: Floats, served: Booleans, row: str = "user") -> Floats:
    """For each antenna of each link, over the user's own subcarriers. Nothing else is read."""
    if not (is_full := served.all()):
        variance = np.where(served[..., None, None], variance, 0)
    total = variance.sum(axis=2)
    if not (variance.min() >= 0 and total.max() < np.inf):
        item, _, _, user, ap, _ = where = first_index(~((variance >= 0) & (variance < np.inf)))
        raise ValueError(
            f"err_var must be finite and not negative, but is {variance[where]:g} "
            f"for {row} {user} and AP {ap} of batch item {item}"
        )
    count = variance.shape[2] if is_full else np.maximum(served.sum(axis=2), 1)[..., None, None]
    return np.broadcast_to(total / count, (*served.shape[:2], *total.shape[2:]))


def diagonal_covariance(variance: Floats) -> Floats:
    """An ``error_covariance``: plain variances if each AP's antennas share one."""
    if (variance == variance[..., :1]).all():
        return variance[..., 0]
    return variance[..., None] * np.eye(variance.shape[-1])


def shrink_least_squares(
    estimate: NDArray[Any], variance: Floats, served: Booleans, row: str = "user"
) -> Complexes:
    """Multiply it in place by ``gain / (gain + variance)``, and return the covariance of the error left.

    Each eigenvector of a link's sample covariance has its own gain: with one gain for all, the error on
    correlated antennas would still be correlated with the estimate.
    """
    doubt = _interpolated(estimate[..., 0, 0], variance[..., 0, 0], served)
    estimate[~served] = 0
    samples = np.maximum(served.sum(axis=2), 1)[..., None, None]
    ratio = estimate.shape[-1] / samples
    rows = np.moveaxis(estimate, 2, -2)
    power, error = np.empty(variance.shape), np.empty((*variance.shape, variance.shape[-1]), complex)
    for part in _parts(rows):
        power[part], error[part] = _shrink(rows[part], variance[part], samples[part], ratio[part])
    if doubt := doubt or _implausible(power, variance, ratio, row):
        warn_caller(f"users may miss their targets: {doubt}")
    return error


def _parts(rows: NDArray[Any]) -> list[tuple[Any, ...]]:
    """Indices that split the first three axes into parts that stay in the cache."""
    steps, size = [], rows[0, 0, 0].nbytes
    for length in rows.shape[2::-1]:
        steps.append(max(1, _PART_BYTES // size))
        size *= length
    cuts = (
        [slice(start, start + step) for start in range(0, length, step)]
        for length, step in zip(rows.shape, steps[::-1], strict=False)
    )
    return list(itertools.product(*cuts))


def _shrink(
    rows: NDArray[Any], variance: Floats, samples: Integers, ratio: Floats
) -> tuple[Floats, Complexes]:
    """For (..., Q, M) rows. Returns their eigenvalues in units of the noise, and the error's covariance."""
    own = np.array(rows, order="C")
    with np.errstate(all="ignore"):
        covariance = _gram(own) / samples[..., None]
    trace = np.einsum("...mm->...", covariance).real
    # Single precision loses the noise under a far stronger channel, and the squares of tiny numbers.
    is_hard = ~((trace > _LEAST_SINGLE_POWER) & (trace < _MOST_SINGLE_SNR * variance.min(axis=-1)))
    spoilt = None
    if is_hard.any():
        spoilt = ~np.isfinite(own)
        own = own.astype(complex)
        own[spoilt] = 0
        covariance = _gram(own) / samples[..., None]
        trace = np.einsum("...mm->...", covariance).real
    scale = np.sqrt(np.maximum(variance, _LEAST_NOISE * trace[..., None]))[..., None]
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    power, directions = np.linalg.eigh(inverse * covariance * inverse.swapaxes(-1, -2))
    kept, error = _factors(power, ratio)
    back = (scale * directions).conj().swapaxes(-1, -2)
    shrunk = own @ (inverse * directions * kept[..., None, :] @ back).astype(own.dtype)
    # What is not finite is left for the solver to name.
    rows[...] = shrunk if spoilt is None else np.where(spoilt, rows, shrunk)
    return power, scale * directions * error[..., None, :] @ back


def _gram(rows: NDArray[Any]) -> Complexes:
    """``rows^H rows``. On real and imaginary parts the product is symmetric, and needs no conjugate."""
    parts = rows.view(rows.real.dtype)
    products = (parts.swapaxes(-1, -2) @ parts).astype(float).view(complex)
    return np.asarray(products[..., 0::2, :] - 1j * products[..., 1::2, :])


def _factors(power: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """Of the estimate and of its variance, from eigenvalues in units of the noise.

    Both tend to ``1 - 1 / power`` as ``ratio``, antennas over samples, falls. Before that, noise alone has
    eigenvalues up to ``(1 + sqrt(ratio))^2``, and the solver would spend power on them as on a channel.
    """
    edge = (1 + np.sqrt(ratio)) ** 2
    above = np.maximum(power, edge)
    kept = np.sqrt((above - edge) * (above - (1 - np.sqrt(ratio)) ** 2)) / above
    # A channel that is too weak to show still carries interference.
    gain = np.maximum(power - 1, np.sqrt(ratio) / 2)
    return kept, gain / (gain + 1)


def _interpolated(estimate: NDArray[Any], variance: Floats, served: Booleans) -> str | None:
    """Fresh noise on every subcarrier never leaves two of them equal, or three on a line.

    An estimator treats all antennas alike, so one antenna's estimates are enough.
    """
    steps = np.diff(np.where(served & np.isfinite(estimate), estimate, np.nan), axis=2)
    roughness = np.minimum(np.abs(steps[:, :, 1:]), np.abs(np.diff(steps, axis=2)))
    smooth = roughness < 1e-3 * np.sqrt(variance[:, :, None])
    if smooth.sum() <= 0.1 * np.isfinite(roughness).sum():
        return None
    return (
        "h_hat is interpolated between subcarriers, and a least-squares err_var leaves out the error of "
        "that; send pilots on all subcarriers, or give the block a calibration"
    )


def _implausible(power: Floats, variance: Floats, ratio: Floats, row: str) -> str | None:
    is_noisy = (variance > 0).all(axis=-1)
    spread = np.sqrt(ratio[..., 0])
    # Noise alone has a mean eigenvalue of one, with a deviation of spread / antennas.
    if (too_weak := is_noisy & (power.mean(axis=-1) < np.exp(-8 * spread / power.shape[-1]))).any():
        item, _, user, ap = where = first_index(too_weak)
        return (
            f"h_hat has {power[where].mean():.2g} times the power of err_var for {row} {user} and AP {ap} of "
            f"batch item {item}, but a least-squares estimate holds all of its error; check that both have "
            "the same scale, and that the estimator is not 'lmmse'"
        )
    if (drowned := (is_noisy & (power[..., -1] < (1 + 2 * spread) ** 2)).all(axis=-1)).any():
        item, _, user = first_index(drowned)
        return (
            f"no AP can tell the channel of {row} {user} of batch item {item} from the noise in h_hat; "
            "it takes stronger pilots or more subcarriers"
        )
    return None
