"""The optimum's gradients by the channel, the noise and the estimation error.

By the envelope theorem they are those of the Lagrangian at the fixed precoder, so they need no further solve.
The gradient by a complex number is that by its real part, plus 1j times that by its imaginary part.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._radio.estimation_error import leakage
from .._radio.grid import mean_where_served, shares_of_mean
from .._util.arrays import Booleans, Complexes, Floats, adjoint, ap_columns, divide_or_zero
from .multipliers import Multipliers
from .solution import BatchSolution, Solution


class Gradients(NamedTuple):
    """Each has the batch's axes in front, and means nothing for an item that has not converged."""

    channel: Complexes  # (Q, K, N)
    noise: Floats  # (Q, K)


@np.errstate(all="ignore")  # an item without a precoder divides zero by zero
def gradients_of(
    multipliers: Multipliers, channel: NDArray[Any], noise: Floats, error: NDArray[Any] | None
) -> Gradients:
    """``noise`` broadcasts to (..., Q, K). Only receivers need the `estimation_error`."""
    solution = multipliers.solution
    precoder, served = np.ascontiguousarray(solution.precoder, complex), solution._served_rows
    if multipliers.is_zero_forcing:
        return _of_zero_forcing(multipliers, precoder, noise)
    rows = np.asarray(channel if served.all() else np.where(served[..., None], channel, 0), complex)
    # The optimum's derivative by the level that each user must have, without the fronthaul's traffic.
    by_level = multipliers.by_trace[..., None] * multipliers.trace_by_level
    if (layout := solution._layout) is None:
        return _of_hardening_bound(solution, precoder, by_level, rows)
    if error is not None:
        noise = noise + leakage(error, precoder, solution.antennas_per_ap)
    by_rate = layout.for_rows(by_level)
    if shares := multipliers.problem.rate_shares:
        by_rate = by_rate * multipliers.in_batch(shares).reshape(served.shape)
    return _of_receivers(solution, precoder, by_rate, rows, noise)


def error_gradient(solution: Solution | BatchSolution, by_noise: Floats) -> Complexes:
    """(..., K, L, M, M). What an error leaks counts as noise."""
    counts, precoder = solution.antennas_per_ap, solution.precoder.astype(complex, copy=False)
    by_user = by_noise.swapaxes(-1, -2)
    gradient = np.zeros((*by_user.shape[:-1], len(counts), counts.max(), counts.max()), complex)
    for ap, (own, size) in enumerate(zip(ap_columns(counts), counts, strict=True)):
        sent = precoder[..., own, :] @ adjoint(precoder[..., own, :])
        summed = by_user @ sent.reshape(*sent.shape[:-2], -1)
        gradient[..., ap, :size, :size] = summed.reshape(*summed.shape[:-1], size, size)
    return gradient


def _of_zero_forcing(multipliers: Multipliers, precoder: Complexes, noise: Floats) -> Gradients:
    """With ``H W = D``, a change of the channel changes T by ``-2 Re tr(W^H X^-1 W D^-1 dH W)``."""
    scaled = (precoder.view(float) * multipliers.inverse_weights[..., None, :, None]).view(complex)
    gram = np.conjugate(scaled, out=scaled).swapaxes(-1, -2) @ precoder
    # This spares the multipliers a pass of their own over the precoder.
    parts = multipliers.stream_traces = gram.diagonal(axis1=-2, axis2=-1).real.copy()
    scale = multipliers.by_trace[..., None] * multipliers.stream_scale()
    by_noise = scale * parts / noise
    gram *= (-2 * scale / np.sqrt(multipliers.levels * noise))[..., None]
    # Fresh memory of this size would take as long as the product.
    return Gradients(_times_adjoint(gram, precoder, scaled.reshape(*parts.shape, -1)), by_noise)


def _of_hardening_bound(
    solution: Solution | BatchSolution, precoder: Complexes, by_sinr: Floats, rows: NDArray[Any]
) -> Gradients:
    """Each user's constraint is: all that they receive, plus noise, is (1 + 1 / SINR) |mean gain|^2."""
    served, received = solution.served, rows @ precoder
    sinr = np.asarray(solution._of_rules("target_sinr"))[..., None, :]
    mean_gain = mean_where_served(received.diagonal(axis1=-2, axis2=-1), served)[..., None, :]
    by_mean_noise = divide_or_zero(by_sinr * sinr**2, np.abs(mean_gain) ** 2)
    by_noise = by_mean_noise * shares_of_mean(served)
    signal = (mean_gain + divide_or_zero(mean_gain, sinr))[..., None] * np.eye(served.shape[-1])

    def by_rows(gains: Complexes, sent: Complexes) -> Complexes:
        return _times_adjoint(2 * by_noise[..., None] * (gains - signal), sent)

    if not any(rule and rule.processing == "local" for rule in solution._rules):
        return Gradients(by_rows(received, precoder), by_noise)
    # APs count as fading independently, so each one's gains meet only the mean of the others'.
    bands, by_channel = _Bands(served), np.empty(rows.shape, complex)
    mean_received = bands.means(received)
    for own in ap_columns(solution.antennas_per_ap):
        gains = rows[..., own] @ precoder[..., own, :]
        by_channel[..., own] = by_rows(gains - bands.means(gains) + mean_received, precoder[..., own, :])
    return Gradients(by_channel, by_noise)


class _Bands:
    """The subcarriers of one item that serve the same users."""

    def __init__(self, served: Booleans) -> None:
        patterns = served.reshape(-1, served.shape[-1])
        items = np.arange(len(patterns)) // served.shape[-2]
        _, band_of, self._sizes = np.unique(
            np.column_stack([items, patterns]), axis=0, return_inverse=True, return_counts=True
        )
        self._band_of = band_of.ravel()
        self._order = np.argsort(self._band_of, kind="stable")

    def means(self, gains: Complexes) -> Complexes:
        """(..., Q, K, K), with each subcarrier's gains replaced by their mean over its band."""
        flat = gains.reshape(len(self._order), -1)
        sums = np.add.reduceat(flat[self._order], np.cumsum(self._sizes) - self._sizes)
        return np.asarray((sums / self._sizes[:, None])[self._band_of].reshape(gains.shape))


def _of_receivers(
    solution: Solution | BatchSolution,
    precoder: Complexes,
    by_rate: Floats,
    rows: NDArray[Any],
    noise: Floats,
) -> Gradients:
    """A stream's rate is ``-log2`` of its mean squared error, whose MMSE receiver may be held fixed too.

    Unlike `link.mmse_sinr`, this needs the receivers themselves, and finds all of them in one solve.
    """
    layout, received = solution._layout, rows @ precoder
    assert layout is not None
    user_of_row, identity = layout.for_rows(np.arange(layout.users)), np.eye(received.shape[-1])
    is_same_user = user_of_row[:, None] == user_of_row
    covariance = is_same_user * (received @ adjoint(received)) + noise[..., None] * identity
    covariance[~np.asarray(solution.converged)] = identity
    filters = np.linalg.solve(covariance, is_same_user * received)  # a column for each stream
    errors = adjoint(filters) @ received - identity
    filter_power = np.abs(filters) ** 2
    mse = (np.abs(errors) ** 2).sum(axis=-1) + (noise[..., None] * filter_power).sum(axis=-2)
    by_mse = by_rate / (np.log(2) * mse.shape[-2] * mse)
    by_received = 2 * (filters * by_mse[..., None, :]) @ errors
    return Gradients(
        _times_adjoint(by_received, precoder), (filter_power * by_mse[..., None, :]).sum(axis=-1)
    )


def _times_adjoint(small: Complexes, precoder: Complexes, out: Complexes | None = None) -> Complexes:
    """``small @ adjoint(precoder)``, without a copy of the precoder."""
    product = np.matmul(small.conj(), precoder.swapaxes(-1, -2), out=out)
    return np.asarray(np.conjugate(product, out=product))
