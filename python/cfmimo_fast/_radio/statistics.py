"""What a plan knows about the channel: its second-order statistics."""

from typing import Any, Self

import numpy as np

from .._channels.channel import with_aps
from .._channels.intake import channel_array
from .._util.arrays import Booleans, Complexes, Floats, Integers, adjoint, ap_columns, as_numeric, first_index
from .._util.checks import antenna_counts, gain_matrix, positive_number, whole_number
from .._util.seeds import Seed, Stream, generator, seed_words
from .estimation import Estimate, mmse_estimate
from .fading import rayleigh_channel
from .grid import booleans
from .pilots import checked_pilots
from .statistics_matrices import read_only, semidefinite, square_root, stack_padded


class _Statistics:
    """What both kinds of statistics have."""

    _counts: Integers
    _served: Booleans | None = None

    @property
    def antennas_per_ap(self) -> Integers:
        return self._counts

    def estimate(self, num_samples: int, pilot_snr: float, pilots: Any = None, seed: Seed = 0) -> Estimate:
        """Draw Rayleigh fading with these statistics, and its MMSE estimates.

        A design of `solve_sinr` or `maximize` on them needs no channel, and `Solution.precode` applies it to
        real estimates that have the same pilots.

        Args:
            num_samples: How many independent channels. They take the place of subcarriers.
            pilot_snr: Linear, for a link of gain 1: the pilot's power times its length, over the noise power.
                The pilot noise has the variance ``1 / pilot_snr``.
            pilots: (K,) each user's pilot, from zero, as from `assign_pilots`. None is one pilot a user.
            seed: As in `Scenario.draw`.

        Examples:
            >>> statistics = cf.Scenario(num_users=6).draw(seed=0).statistics
            >>> statistics.estimate(500, pilot_snr=1e12).channel.shape
            (500, 6, 64)
        """
        samples, words = whole_number(num_samples, "num_samples"), seed_words(seed)
        noise_variance = 1 / positive_number(pilot_snr, "pilot_snr")
        if noise_variance == np.inf:
            raise ValueError(f"pilot_snr is {pilot_snr}, too small for double precision; it is linear")
        covariance, counts = self._covariance(), self._counts
        sent = checked_pilots(pilots, len(covariance))
        roots = [square_root(covariance[:, ap, :count, :count]) for ap, count in enumerate(counts)]
        channel = with_aps(rayleigh_channel(generator(words, Stream.SAMPLES), roots, samples), counts)
        return mmse_estimate(
            generator(words, Stream.PILOT_NOISE), channel, covariance, counts, sent, noise_variance
        )

    def _covariance(self) -> Complexes:
        """(K, L, M, M), padded with zeros."""
        raise NotImplementedError


class KroneckerStatistics(_Statistics):
    """The paper's model: every user sees the same antenna correlation at an AP.

    User k's row block at AP l has ``E[h^H h] = gain[k, l] * correlation[l]``.

    Args:
        gain: (K, L) large-scale power gains, linear. Zero is a missing link.
        correlation: One Hermitian positive semidefinite matrix per AP, as an (L, M, M) array or a list of
            matrices of any sizes, or one (M, M) matrix for all APs.

    Attributes:
        gain: (K, L), read-only.
        correlation: A tuple of L read-only matrices.
        antennas_per_ap: (L,) antenna counts.

    Examples:
        >>> gain = [[1e-9, 1e-11, 1e-10], [1e-12, 1e-9, 1e-10]]
        >>> cf.KroneckerStatistics(gain, np.eye(4)).antennas_per_ap
        array([4, 4, 4])
    """

    def __init__(self, gain: Any, correlation: Any) -> None:
        gains = gain_matrix(gain)
        num_aps = gains.shape[1]
        given, counts = stack_padded(correlation, "correlation", depth=1)
        if given.ndim > 3 or given.shape[:-2] not in ((), (num_aps,)):
            raise ValueError(
                f"correlation has shape {given.shape}; it must be one (M, M) matrix, or one for each of the "
                f"{num_aps} APs in gain, which is (K, L): users, APs"
            )
        matrices, eigenvalues = semidefinite(given, "correlation")
        size = matrices.shape[-1]
        self._gain = read_only(np.array(gains, order="C"))
        self._counts = read_only(np.full(num_aps, counts, dtype=np.int64))
        self._matrices = np.broadcast_to(matrices, (num_aps, size, size))
        self._eigenvalues = np.full((num_aps, size), eigenvalues)
        self._ranks = (gains > 0) * (eigenvalues > 0).sum(axis=-1)

    @classmethod
    def from_samples(cls, channel: Any, antennas_per_ap: Any = None, *, served: Any = None) -> Self:
        """Fit the model to samples of a channel.

        Each user that an AP reaches has the same say in its correlation, which gets a mean diagonal of one.

        Args:
            channel: (..., K, N), whose leading axes all count as samples.
            antennas_per_ap: As in `CovarianceStatistics.from_samples`.
            served: Likewise.

        Examples:
            >>> cf.KroneckerStatistics.from_samples(cf.Scenario(num_users=3).draw(seed=0).channel).gain.shape
            (3, 8)
        """
        covariance, counts, schedule = _sample_covariance(channel, antennas_per_ap, served)
        gain = np.einsum("klmm->kl", covariance).real / counts
        reached = gain > 0
        shapes = covariance / np.where(reached, gain, 1)[..., None, None]
        mean = shapes.sum(axis=0) / np.maximum(reached.sum(axis=0), 1)[:, None, None]
        statistics = cls(gain, _unpadded(mean, counts))
        statistics._served = schedule
        return statistics

    @property
    def gain(self) -> Floats:
        return self._gain

    @property
    def correlation(self) -> tuple[Complexes, ...]:
        return _unpadded(self._matrices, self._counts)

    def _covariance(self) -> Complexes:
        return np.asarray(self._gain[..., None, None] * self._matrices)

    def __repr__(self) -> str:
        return f"KroneckerStatistics({len(self._gain)} users, antennas_per_ap={self._counts.tolist()})"


class CovarianceStatistics(_Statistics):
    """One covariance per user and AP: the usual model in this field, which includes the paper's.

    Args:
        covariance: (K, L, M, M), ``E[h^H h]`` of user k's row block at AP l, gain included. For unequal
            antenna counts, nested lists ``covariance[k][l]`` of matrices of any sizes.
        antennas_per_ap: Only for unequal counts in an array that is padded with zeros to the largest.

    Attributes:
        covariance: (K, L, M, M), read-only, padded with zeros where the counts are unequal.
        antennas_per_ap: (L,) antenna counts.

    Examples:
        >>> one_user = [1e-9 * np.eye(2), 1e-10 * np.eye(4)]
        >>> cf.CovarianceStatistics([one_user]).covariance.shape
        (1, 2, 4, 4)
    """

    def __init__(self, covariance: Any, *, antennas_per_ap: Any = None) -> None:
        given, sizes = stack_padded(covariance, "covariance", depth=2)
        if given.ndim != 4:
            raise ValueError(
                f"covariance has shape {given.shape}; it must be (K, L, M, M): users, APs, antennas, antennas"
            )
        sizes = np.broadcast_to(sizes, given.shape[:2])
        if (sizes != sizes[0]).any():
            user, ap = first_index(sizes != sizes[0])
            raise ValueError(
                f"covariance gives AP {ap} {sizes[0, ap]} antennas for user 0 but {sizes[user, ap]} for "
                f"user {user}; it is indexed [user][AP]"
            )
        counts = sizes[0] if antennas_per_ap is None else _counts_inside(given, antennas_per_ap)
        matrices, eigenvalues = semidefinite(given[..., : counts.max(), : counts.max()], "covariance")
        self._ranks = (eigenvalues > 0).sum(axis=-1)
        self._matrices = read_only(matrices)
        self._counts = read_only(np.array(counts, dtype=np.int64))

    @classmethod
    def from_samples(cls, channel: Any, antennas_per_ap: Any = None, *, served: Any = None) -> Self:
        """The sample covariances of a channel.

        Args:
            channel: (..., K, N), whose leading axes all count as samples.
            antennas_per_ap: One count for all APs, or one for each. By default those that the channel knows.
            served: Booleans that broadcast to (..., Q, K). A user's samples are those on which they are
                served, and the others may be NaN. Plans from these statistics are for that schedule.

        Examples:
            >>> channel = cf.Scenario(num_users=3).draw(seed=0).channel
            >>> cf.CovarianceStatistics.from_samples(channel).covariance.shape
            (3, 8, 8, 8)
        """
        covariance, counts, schedule = _sample_covariance(channel, antennas_per_ap, served)
        statistics = cls(covariance, antennas_per_ap=counts)
        statistics._served = schedule
        return statistics

    @property
    def covariance(self) -> Complexes:
        return self._matrices

    def _covariance(self) -> Complexes:
        return self._matrices

    def __repr__(self) -> str:
        return f"CovarianceStatistics({len(self._matrices)} users, antennas_per_ap={self._counts.tolist()})"


Statistics = KroneckerStatistics | CovarianceStatistics


def _unpadded(matrices: Complexes, counts: Integers) -> tuple[Complexes, ...]:
    return tuple(matrix[:count, :count] for matrix, count in zip(matrices, counts, strict=True))


def _counts_inside(padded: Complexes, antennas_per_ap: Any) -> Integers:
    _, num_aps, size, _ = padded.shape
    counts = as_numeric(antennas_per_ap, "antennas_per_ap")
    if counts.shape not in ((), (num_aps,)) or not np.isin(counts, np.arange(1, size + 1)).all():
        raise ValueError(
            f"antennas_per_ap must give each of the {num_aps} APs in covariance from 1 to {size} antennas, "
            f"not {counts.tolist()}"
        )
    whole = np.full(num_aps, counts.real, dtype=np.int64)
    stray = (padded.any(axis=(0, 2)) | padded.any(axis=(0, 3))) & (np.arange(size) >= whole[:, None])
    if stray.any():
        ap, _ = first_index(stray)
        raise ValueError(f"covariance is not zero beyond the {whole[ap]} antennas of AP {ap}")
    return whole


def _sample_covariance(
    channel: Any, antennas_per_ap: Any, served: Any
) -> tuple[Complexes, Integers, Booleans | None]:
    """(K, L, M, M) padded with zeros, the antenna counts, and the schedule as (samples, Q or 1, K)."""
    samples = channel_array(channel)
    if antennas_per_ap is None:
        antennas_per_ap = getattr(samples, "antennas_per_ap", None)
    samples = np.asarray(samples)
    if samples.ndim < 2 or samples.size == 0:
        raise ValueError(f"channel has shape {samples.shape}; it must be (..., K, N) and not empty")
    num_users, num_antennas = samples.shape[-2:]
    mask = _mask(True if served is None else served, samples.shape[:-1])
    if served is not None:
        samples = np.where(mask[..., None], samples, 0)
    if not np.isfinite(samples).all():
        raise ValueError(f"channel{list(first_index(~np.isfinite(samples)))} is NaN or infinite")
    counts = antenna_counts(antennas_per_ap, num_antennas)
    by_user = samples.reshape(-1, num_users, num_antennas).transpose(1, 0, 2)
    taken = np.maximum(mask.reshape(-1, num_users).sum(axis=0), 1)[:, None, None]
    covariance = np.zeros((num_users, len(counts), counts.max(), counts.max()), dtype=np.complex128)
    for ap, (own, count) in enumerate(zip(ap_columns(counts), counts, strict=True)):
        rows = by_user[..., own].astype(np.complex128)
        covariance[:, ap, :count, :count] = adjoint(rows) @ rows / taken
    return covariance, counts, None if mask.all() else _schedule(mask)


def _mask(served: Any, shape: tuple[int, ...]) -> Booleans:
    given = booleans(served, "served")
    try:
        mask = np.broadcast_to(given, (1, *shape) if len(shape) == 1 else shape)
    except ValueError:
        raise ValueError(
            f"served has shape {given.shape}, which does not broadcast to the channel's subcarriers and "
            f"users {shape}; a mask of subcarriers alone needs a last axis of length one"
        ) from None
    if not mask.any():
        raise ValueError("served is false everywhere, which leaves no samples")
    return mask


def _schedule(mask: Booleans) -> Booleans:
    """Without the axes along which it is the same. One that is the same on all subcarriers fits any grid."""
    schedule = mask.reshape(-1, *mask.shape[-2:])
    if (schedule == schedule[:1]).all():
        schedule = schedule[:1]
    if (schedule == schedule[:, :1]).all():
        schedule = schedule[:, :1]
    return read_only(schedule.copy())
