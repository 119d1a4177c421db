"""Turns whatever a precoder knows into an estimate whose error is uncorrelated with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.channel import known_counts, like, with_aps
from .._channels.intake import channel_array
from .._util.arrays import (
    Booleans,
    Complexes,
    Floats,
    Integers,
    adjoint,
    ap_columns,
    broadcasts,
    first_index,
)
from .._util.checks import antenna_counts
from .._util.errors import FewSamplesWarning
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .grid import schedule

# With fewer pairs than either of these, the worst user typically misses by more than half a dB.
FEWEST_PAIRS = 256
FEWEST_PAIRS_PER_ANTENNA = 16
# A direction in which the estimates vary by less than this share of their power holds only rounding.
_NO_VARIATION = 1e-12
# A pair is wild if its squared error is this many times a link's median, which noise alone never makes it.
# Such pairs matter from this share of the link's squared error.
_WILD_RATIO, _HARMLESS_WILD_SHARE = 100, 0.25
# Of a user's largest entry. The error covariance holds squares of the true channel.
_TRUE_RANGE, _ESTIMATE_RANGE = (1e-140, 1e140), (1e-290, 1e290)
_OUT_OF_RANGE = "the calibration is beyond the range of double precision"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` has learnt. It holds for the same users, APs, estimator and statistics.

    The batch axes of the pairs, if they had any, stand in front of each array.

    Attributes:
        error_covariance: (K, L, M, M) ``E[e^H e]`` of the error that `apply` leaves, as `solve_sinr` and
            `maximize` take it. Smaller APs are padded with zeros.
        antennas_per_ap: (L,) antenna counts.
        samples: (K,) how many pairs each user had. One who had none gets an estimate of zero.
    """

    error_covariance: Complexes
    antennas_per_ap: Integers
    samples: Integers
    _filters: Complexes  # (..., K, L, M, M): each link's row is multiplied by its own from the right
    _offsets: Complexes  # (..., K, N), which are then added

    def apply(self, estimates: Any) -> NDArray[Any]:
        """The linear MMSE estimate of the true channel, in the shape and precision of ``estimates``.

        Args:
            estimates: (Q, K, N) for any Q, (K, N) or a batch, made as those of the pairs were.

        Examples:
            >>> drop = cf.Scenario().draw(seed=0)
            >>> fit = cf.calibrate(2j * drop.channel, drop.channel)
            >>> np.allclose(fit.apply(2j * drop.channel[:4]) / drop.channel[:4], 1)
            True
        """
        given, counts = channel_array(estimates), self.antennas_per_ap
        batch, links = self._offsets.shape[:-2], self._offsets.shape[-2:]
        if given.shape[-2:] != links or not broadcasts(batch, given.shape[:-3]):
            expected = ", ".join(map(str, (*batch, "Q", *links)))
            raise ValueError(f"estimates has shape {given.shape}, but this calibration is for ({expected})")
        known = _known_counts(given)
        if len(counts) > 1 and known not in (None, counts.tolist()):
            raise ValueError(
                f"estimates has APs of {known} antennas, but this calibration is for {counts.tolist()}"
            )
        result = np.empty(given.shape, np.complex64 if given.dtype == np.complex64 else np.complex128)
        rows, calibrated = _by_user(given), _by_user(result)
        with np.errstate(invalid="ignore"):  # what is not finite stays so, and the solver judges it
            for ap, (own, size) in enumerate(zip(ap_columns(counts), counts, strict=True)):
                filtered = rows[..., own] @ self._filters[..., ap, :size, :size]
                calibrated[..., own] = filtered + self._offsets[..., None, own]
        result = like(result, given)
        return with_aps(result, counts) if known is None and len(counts) > 1 else result

    def __repr__(self) -> str:
        *batch, users, antennas = self._offsets.shape
        return (
            f"Calibration({f'shape={tuple(batch)}, ' * bool(batch)}users={users}, "
            f"aps={len(self.antennas_per_ap)}, antennas={antennas}, samples={_fewest(self.samples)})"
        )


def calibrate(
    estimates: Any, true_channel: Any, antennas_per_ap: Any = None, served: Any = None
) -> Calibration:
    """Learn the estimate and the error covariance that `solve_sinr` needs, from pairs with the true channel.

    For each user and AP, the true row ``h`` is regressed on the row ``z`` that the precoder knows:
    ``estimate = mean(h) + (z - mean(z)) F``. The error is then uncorrelated with the estimate, whether ``z``
    came from least squares on shared pilots, an earlier slot or quantised feedback.

    Args:
        estimates: (Q, K, N): Q samples of what the precoder knows, in any scale. About 1000 independent
            ones put every user within 0.5 dB. Each item of a batch gets a calibration of its own; to pool
            items of the same users and statistics, reshape them to (-1, K, N).
        true_channel: Of the same shape: the channel that the precoder met in each sample.
        antennas_per_ap: One count for all APs, or one for each. By default the counts that either channel
            knows, or else a single AP.
        served: Booleans, (K,), (Q, K) or (..., Q, K): which pairs count. The others may hold anything.

    Returns:
        A `Calibration`. Give the solver its ``apply(estimates)`` and its ``error_covariance``.

    Raises:
        ValueError: An argument is malformed, or a user has too few pairs to leave any error to measure.

    Warns:
        UserWarning: A user has fewer than 256 pairs, or fewer than 16 for each antenna of an AP. Or a few
            wild pairs spoil a fit.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> one_bit = np.sign(drop.channel.real) + 1j * np.sign(drop.channel.imag)
        >>> fit = cf.calibrate(one_bit, drop.channel)
        >>> cf.solve_sinr(fit.apply(one_bit), 1.0, drop.noise_power, fit.error_covariance).converged
        True
    """
    known, true = channel_array(estimates), channel_array(true_channel)
    if known.shape != true.shape or known.ndim < 3 or known.size == 0:
        raise ValueError(
            f"estimates has shape {known.shape} and {spelt('true_channel')} has {true.shape}; both must be "
            "the same (Q, K, N): samples, users, antennas"
        )
    counts = _shared_counts(known, true, antennas_per_ap)
    mask = schedule(served, known.shape[:-1])
    counted = np.broadcast_to(True if mask is None else mask, known.shape[:-1])
    for name, array, allowed in (
        ("estimates", known, _ESTIMATE_RANGE),
        (spelt("true_channel"), true, _TRUE_RANGE),
    ):
        if (spoilt := ~np.isfinite(np.asarray(array)) & counted[..., None]).any():
            raise ValueError(
                f"{name} has NaN or infinity at index {first_index(spoilt)}; "
                f"{spelt('served')} can leave such pairs out"
            )
        _check_range(name, np.where(counted[..., None], np.abs(np.asarray(array, complex)), 0), *allowed)
    samples, largest = counted.sum(axis=-2), int(counts.max())
    _check_samples(samples, largest, len(counts))

    filters = np.zeros((*samples.shape, len(counts), largest, largest), complex)
    covariance, offsets = np.zeros_like(filters), np.empty((*samples.shape, known.shape[-1]), complex)
    z, h, counted = _by_user(known), _by_user(true), _by_user(counted[..., None])
    is_wild = np.zeros((*counted.shape[:-1], len(counts)), bool)
    for ap, (own, size) in enumerate(zip(ap_columns(counts), counts, strict=True)):
        block, fit = (..., ap, slice(size), slice(size)), _regress(z[..., own], h[..., own], counted)
        filters[block], offsets[..., own], covariance[block], is_wild[..., ap] = fit
    if is_wild.any():
        *item, user, sample, ap = first_index(is_wild)
        warn_caller(
            f"the pair at index {(*item, sample, user)} is wild at AP {ap}: it lies far from what the others "
            f"predict, and spoils the fit of user {user}; {spelt('served')} can leave such pairs out"
        )
    return Calibration(covariance, counts, samples, filters, offsets)


def _check_range(name: str, magnitudes: Floats, lowest: float, highest: float) -> None:
    largest = magnitudes.max(axis=(-3, -1))
    if (is_extreme := (largest > highest) | ((largest < lowest) & (largest > 0))).any():
        raise ValueError(
            f"{name} reaches {largest[is_extreme][0]:.1e} for user {first_index(is_extreme)[-1]}, so "
            f"{_OUT_OF_RANGE}; rescale it"
        )


def _by_user(array: NDArray[Any]) -> NDArray[Any]:
    """A plain (..., K, Q, N) view."""
    plain = np.asarray(array)
    return plain[:, None] if plain.ndim == 2 else plain.swapaxes(-3, -2)


def _regress(
    z: NDArray[Any], h: NDArray[Any], counted: Booleans
) -> tuple[Complexes, Complexes, Complexes, Booleans]:
    """Least squares for (..., Q, M) rows: the filter, the offset, the error covariance, the wild pairs."""
    samples = np.maximum(counted.sum(axis=-2, keepdims=True), 1)
    z, h = (np.where(counted, rows, 0).astype(complex, copy=False) for rows in (z, h))
    # Each antenna's scale is divided out, so that a weak one is not taken for rounding.
    scale = np.abs(z).max(axis=-2, keepdims=True)
    scale[scale == 0] = 1
    z = z / scale
    sizes, h_power = np.abs(z).max(axis=-1), np.mean(np.abs(h) ** 2, axis=(-2, -1))[..., None]
    z_mean, h_mean = (rows.sum(axis=-2, keepdims=True) / samples for rows in (z, h))
    z, h = (z - z_mean) * counted, (h - h_mean) * counted

    # Coarse feedback and pure line of sight do not vary in every direction, so this is a pseudo-inverse.
    spread, directions = np.linalg.eigh(adjoint(z) @ z)
    varies = spread[..., None] > _NO_VARIATION * samples * z.shape[-1]
    inverse = varies / np.where(varies, spread[..., None], 1)
    filters = directions @ (inverse * (adjoint(directions) @ (adjoint(z) @ h)))

    error = h - z @ filters
    degrees_of_freedom = np.maximum(samples - varies.sum(axis=-2, keepdims=True) - 1, 1)
    offsets = (h_mean - z_mean @ filters)[..., 0, :]
    with np.errstate(over="ignore"):
        unscaled = filters / scale.swapaxes(-1, -2)
    largest = np.abs(unscaled).max(axis=(-2, -1))[filters.any(axis=(-2, -1))]
    if not ((largest > _ESTIMATE_RANGE[0]) & (largest < _ESTIMATE_RANGE[1])).all():
        raise ValueError(
            f"the estimates and {spelt('true_channel')} differ so much in scale that {_OUT_OF_RANGE}"
        )

    # A wild estimate draws the fit to itself, so each pair is judged by its error in the fit without it.
    leverage = (np.abs(z @ directions) ** 2 @ inverse + 1 / samples)[..., 0]
    misses = np.sum(np.abs(error) ** 2, axis=-1) / np.maximum(1 - leverage, _NO_VARIATION**0.5) ** 2
    is_wild = (misses > _WILD_RATIO * _median_of_positive(misses)) & (misses > _NO_VARIATION * h_power)
    is_wild &= np.sum(misses * is_wild, axis=-1, keepdims=True) > _HARMLESS_WILD_SHARE * misses.sum(
        axis=-1, keepdims=True
    )
    is_wild &= (
        samples[..., 0] >= FEWEST_PAIRS_PER_ANTENNA * z.shape[-1] / 2
    )  # with fewer, any pair may seem so
    # Beside a far larger one, all other estimates count as rounding, and it is fitted exactly.
    is_wild |= sizes * _NO_VARIATION**0.5 > _median_of_positive(sizes)
    return unscaled, offsets, adjoint(error) @ error / degrees_of_freedom, is_wild


def _median_of_positive(values: Floats) -> Floats:
    """Along the last axis, which stays. Pairs that do not count are zero, and so come first in the order."""
    count = values.shape[-1]
    middle = np.minimum((count + np.sum(values == 0, axis=-1, keepdims=True)) // 2, count - 1)
    return np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)


def _known_counts(channel: NDArray[Any]) -> list[int] | None:
    return None if (counts := known_counts(channel)) is None else counts.tolist()


def _shared_counts(estimates: NDArray[Any], true: NDArray[Any], antennas_per_ap: Any) -> Integers:
    if antennas_per_ap is None:
        first, second = _known_counts(estimates), _known_counts(true)
        if first and second and first != second:
            raise ValueError(
                f"estimates has APs of {first} antennas, but {spelt('true_channel')} has {second}"
            )
        antennas_per_ap = first or second
    return antenna_counts(antennas_per_ap, estimates.shape[-1])


def _fewest(samples: Integers) -> int:
    """Among the users who have any."""
    return int(samples[samples > 0].min())


def _check_samples(samples: Integers, largest: int, aps: int) -> None:
    if not samples.any():
        raise ValueError(f"{spelt('served')} leaves no pair to calibrate on")
    fewest, enough = _fewest(samples), max(FEWEST_PAIRS, FEWEST_PAIRS_PER_ANTENNA * largest)
    if fewest >= enough:
        return
    *item, user = first_index(samples == fewest)
    finding = f"user {user}{f' of item {tuple(item)}' * bool(item)} has only {fewest} pairs to calibrate on"
    hints = f"; is {spelt('antennas_per_ap')} set?" * (aps == 1)
    if item:
        hints = f"; to pool items of the same users and statistics, reshape them to (-1, K, N){hints}"
    if fewest < largest + 2:
        raise ValueError(
            f"{finding}; an AP of {largest} antennas needs at least {largest + 2}, and better {enough}{hints}"
        )
    warn_caller(
        f"{finding}; with fewer than {enough}, users may fall over 0.5 dB short of their targets{hints}",
        FewSamplesWarning,
    )
