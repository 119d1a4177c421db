"""Whether a set of APs has enough antennas.

The mean power of zero forcing is finite only if every group of users has more usable antennas than members.
A group's usable antennas are the dimension that its covariances span.
"""

from functools import cached_property

import numpy as np

from .._radio.statistics import KroneckerStatistics, Statistics
from .._util.arrays import Complexes, Integers
from .._util.errors import InfeasibleError

_NEGLIGIBLE = 1e-6  # above the error of single-precision eigenvectors
_LISTED_USERS = 12


class AntennaSupply:
    """Counts the antennas that are of use to some ``users`` who are served together."""

    def __init__(self, statistics: Statistics, users: Integers | slice) -> None:
        self._statistics = statistics
        self._users = users
        self._ranks = statistics._ranks[users]

    def suffices(self, aps: Integers) -> bool:
        """Whether these APs give every group of these users enough antennas."""
        antennas = sum(self._statistics.antennas_per_ap[aps].tolist())
        return antennas > len(self._ranks) and not self._short_group(aps)

    def error(self) -> InfeasibleError:
        """Why all the APs together do not suffice."""
        numbers = np.arange(len(self._statistics._ranks))[self._users]
        unreached = numbers[~self._ranks.any(axis=1)]
        if len(unreached):
            return InfeasibleError(f"no AP reaches {_named(unreached.tolist())}: the statistics are all zero")
        group = self._short_group(np.arange(self._ranks.shape[1]))
        usable = np.linalg.matrix_rank(
            self._generic_channels[0, group].reshape(len(group), -1), tol=_NEGLIGIBLE
        )
        return InfeasibleError(
            f"too few antennas for {_named(numbers[group].tolist())}: {usable} usable for a group of "
            f"{len(group)}, and a plan needs more antennas than users "
            "(zero gains and rank-deficient correlation lower the count)"
        )

    def _short_group(self, aps: Integers) -> list[int]:
        """Users who have too few antennas, if any do.

        By Rado's theorem none do exactly when one generic channel vector per user, together with a second one
        for any single user, are linearly independent.
        """
        first, second = self._generic_channels[:, :, aps].reshape(2, len(self._ranks), -1)
        left, values, right = np.linalg.svd(first, full_matrices=first.shape[0] > first.shape[1])
        rank = np.count_nonzero(values > _NEGLIGIBLE)
        if rank < len(first):
            involved = np.linalg.norm(left[:, rank:], axis=1)
        else:
            along = second @ right.conj().T
            outside = np.linalg.norm(second - along @ right, axis=1)
            if outside.min() > _NEGLIGIBLE:
                return []
            involved = np.abs(along[outside.argmin()] / values @ left.conj().T)
        group: list[int] = np.flatnonzero(involved > _NEGLIGIBLE).tolist()
        return group

    @cached_property
    def _generic_channels(self) -> Complexes:
        """(2, K, L, M): two vectors for each user, of equal strength in every direction that it can use."""
        size = int(self._statistics.antennas_per_ap.max())
        phases = np.random.default_rng(0).random((2, *self._ranks.shape, size))
        channels: Complexes = np.exp(2j * np.pi * phases) * (np.arange(size) >= size - self._ranks[..., None])
        if isinstance(self._statistics, KroneckerStatistics):  # all users share the eigenvectors
            return channels
        _, directions = np.linalg.eigh(self._statistics.covariance[self._users])
        return np.asarray(np.einsum("klmn,pkln->pklm", directions, channels))


def _named(users: list[int]) -> str:
    listed = ", ".join(map(str, users[:_LISTED_USERS])) + (", ..." if len(users) > _LISTED_USERS else "")
    return f"user {listed}" if len(users) == 1 else f"users {listed}"
