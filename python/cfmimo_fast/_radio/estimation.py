"""MMSE channel estimates from uplink pilots."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._channels.channel import Channel, with_aps
from .._util.arrays import Complexes, Integers, adjoint, ap_columns


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the APs know of one coherence interval. Made by `Drop.estimate`, or by statistics' ``estimate``.

    Attributes:
        channel: (Q, K, N) MMSE estimates.
        true_channel: (Q, K, N) what they estimate.
        error_covariance: (K, L, M, M), ``E[e^H e]`` of user k's row block of ``true_channel - channel``
            at AP l. It is padded with zeros where the antenna counts are unequal.
    """

    channel: Channel = field(repr=False)
    true_channel: Channel = field(repr=False)
    error_covariance: Complexes = field(repr=False)


def mmse_estimate(
    rng: np.random.Generator,
    true_channel: Channel,
    covariance: Complexes,
    antennas_per_ap: Integers,
    pilots: Integers,
    noise_variance: float,
) -> Estimate:
    """Each AP sees, for each pilot, the sum of the rows of its users plus white noise.

    Args:
        covariance: (K, L, M, M) of the true channel, padded with zeros.
        pilots: (K,) the pilot of each user, numbered from zero.
    """
    pilots = np.unique(pilots, return_inverse=True)[1]  # those that nobody sends need no noise
    num_subcarriers, _, num_antennas = true_channel.shape
    noise = rng.standard_normal((num_subcarriers, pilots.max() + 1, 2 * num_antennas)).view(np.complex128)
    received = noise * math.sqrt(noise_variance / 2)
    for user, pilot in enumerate(pilots):
        received[:, pilot] += true_channel[:, user]

    shares_pilot = (pilots[:, None] == pilots) & ~np.eye(len(pilots), dtype=bool)
    disturbance = np.tensordot(shares_pilot, covariance, 1)
    disturbance += noise_variance * np.eye(covariance.shape[-1])
    filters = np.linalg.solve(covariance + disturbance, covariance)
    # Equal to covariance - covariance @ filters, which cancels when the pilots are strong.
    error = disturbance @ filters

    channel = np.empty(true_channel.shape, np.complex128)
    for ap, (own, count) in enumerate(zip(ap_columns(antennas_per_ap), antennas_per_ap, strict=True)):
        by_user = received[:, pilots, own].transpose(1, 0, 2)
        channel[..., own] = (by_user @ filters[:, ap, :count, :count]).transpose(1, 0, 2)
    hermitian = 0.5 * (error + adjoint(error))
    return Estimate(with_aps(channel, antennas_per_ap), true_channel, hermitian)
