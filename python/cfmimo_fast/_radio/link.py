"""What users receive when a precoder meets a channel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Booleans, Complexes, Floats, Integers, batch_index, first_index
from .estimation_error import as_error_array, estimation_error, implied_counts, mean_leakage
from .grid import Spoilt, mean_where_served, noise_powers
from .receivers import ReceiverLayout
from .rows import noise_for_rows


def sinr(rows: NDArray[Any], precoder: NDArray[Any], served: Booleans, noise_power: Any) -> Floats:
    gain, interference = _received(rows, precoder, served)
    noise = noise_powers(noise_power, gain.shape, np.broadcast_to(served, gain.shape))
    return np.asarray(np.abs(gain) ** 2 / (interference + noise))


def mmse_sinr(
    rows: NDArray[Any], precoder: NDArray[Any], served: Booleans, noise_power: Any, layout: ReceiverLayout
) -> Floats:
    """(..., Q, K) of each column's stream, after the linear MMSE receiver on its user's rows."""
    received = _product(rows, precoder, served)
    links = received.shape[:-1]
    noise, spoilt = noise_for_rows(noise_power, links, np.broadcast_to(served, links), layout)
    _refuse_spoilt(spoilt, links[:-2])
    received /= np.sqrt(noise)[..., None]
    found = np.empty(links)
    for first, count in zip(layout.first_rows.tolist(), layout.antennas.tolist(), strict=True):
        heard = received[..., first : first + count, :]
        for stream in range(first, first + count):
            # Subtracting the stream from the total would cancel away small interference.
            own, others = heard[..., stream, None], np.delete(heard, stream, axis=-1)
            covariance = np.eye(count) + others @ others.conj().swapaxes(-1, -2)
            found[..., stream] = np.sum(own.conj() * np.linalg.solve(covariance, own), axis=(-2, -1)).real
    return found


def hardening_sinr(
    rows: NDArray[Any],
    precoder: NDArray[Any],
    served: Booleans,
    noise_power: Any,
    error_covariance: Any,
    counts: Integers,
) -> Floats:
    error = None
    if error_covariance is not None:
        links = _product_shape(rows, precoder)
        array, (antennas, users) = as_error_array(error_covariance), precoder.shape[-2:]
        implied = implied_counts(array, users, antennas, links[:-2]) if len(counts) == 1 else None
        counts = counts if implied is None else implied
        error, spoilt = estimation_error(
            array, np.broadcast_to(rows, (*links, antennas)), np.broadcast_to(served, links), counts
        )
        _refuse_spoilt(spoilt, links[:-2])
    return checked_hardening_sinr(rows, precoder, served, noise_power, error, counts)


def checked_hardening_sinr(
    rows: NDArray[Any],
    precoder: NDArray[Any],
    served: Booleans,
    noise_power: Any,
    error: NDArray[Any] | None,
    counts: Integers,
) -> Floats:
    """With an error as `estimation_error` gives it."""
    gain, interference = _received(rows, precoder, served)
    served = np.broadcast_to(served, gain.shape)
    disturbance = interference + noise_powers(noise_power, gain.shape, served)
    leakage = (
        0.0 if error is None else mean_leakage(error, precoder.astype(complex, copy=False), served, counts)
    )
    return hardening_bound(gain, disturbance, leakage, served)


def _refuse_spoilt(spoilt: Spoilt, batch_shape: tuple[int, ...]) -> None:
    for item, reason in spoilt.items():
        raise ValueError(f"item {batch_index(item, batch_shape)}: {reason}")


def hardening_bound(
    gain: Complexes, disturbance: Floats, leakage: Floats | float, served: Booleans
) -> Floats:
    """(..., K) SINRs, from (..., Q, K) gains and powers of interference and noise, and the mean leakage."""
    mean_gain = mean_where_served(gain, served)
    total = mean_where_served(disturbance + np.abs(gain - mean_gain[..., None, :]) ** 2, served) + leakage
    return np.asarray(np.abs(mean_gain) ** 2 / np.where(served.any(axis=-2), total, 1))


def _received(rows: NDArray[Any], precoder: NDArray[Any], served: Booleans) -> tuple[Complexes, Floats]:
    """(..., Q, K) gains of the users' own streams, and powers of the others."""
    return gain_and_interference(_product(rows, precoder, served))


def _product_shape(rows: NDArray[Any], precoder: NDArray[Any]) -> tuple[int, ...]:
    """(..., Q, K)"""
    subcarriers, antennas, users = precoder.shape[-3:]
    shape = (1, *rows.shape) if rows.ndim == 2 else rows.shape
    batches_fit = all(
        a == b or 1 in (a, b) for a, b in zip(shape[-4::-1], precoder.shape[-4::-1], strict=False)
    )
    if shape[-3:] != (subcarriers, users, antennas) or not batches_fit:
        expected = (*precoder.shape[:-2], users, antennas)
        raise ValueError(f"channel has shape {rows.shape}, but this precoder is for shape {expected}")
    return (*np.broadcast_shapes(shape[:-3], precoder.shape[:-3]), subcarriers, users)


def _product(rows: NDArray[Any], precoder: NDArray[Any], served: Booleans) -> Complexes:
    _product_shape(rows, precoder)
    rows = np.asarray(rows, dtype=complex)
    if not served.all():
        rows = np.where(served[..., None], rows, 0)
    if not (finite := np.isfinite(rows)).all():
        raise ValueError(f"channel has NaN or infinity at index {first_index(~finite)}")
    return np.asarray(rows @ precoder)


def gain_and_interference(received: Complexes) -> tuple[Complexes, Floats]:
    """From the (..., K, K) product of a channel and a precoder, which is overwritten."""
    own = np.arange(received.shape[-1])
    gain = received[..., own, own]
    # Subtracting the signal from the total would cancel away small interference.
    received[..., own, own] = 0
    return gain, (received.real**2 + received.imag**2).sum(axis=-1)
