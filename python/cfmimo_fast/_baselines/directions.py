"""The directions of MR, zero forcing, RZF and MMSE, as in Demir, Björnson and Sanguinetti's book.

With each user's channel and error scaled by the root of their uplink power over their noise, user k gets

    (I + sum over j in J of (h_j^H h_j + C_j))^-1 h_k^H

on their cluster, or under local processing on each of its APs.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from .._util.arrays import Booleans, Complexes, Floats, Integers, adjoint, divide_or_zero

Scheme = Literal["mr", "zf", "rzf", "mmse", "p-rzf", "p-mmse"]
_FULL_RANK_RESIDUAL = 1e-9  # of an inverse from the Gram matrix, above which the rank is in doubt
# Users on one pilot can have parallel estimates. Singular values below this share are then only rounding.
_RANK_CUTOFF, _SINGLE_RANK_CUTOFF = 1e-10, 1e-5


class Knowledge(NamedTuple):
    """What the APs know, over the root of each user's noise. Smaller APs are padded with zeros."""

    channel: Complexes  # (L, Q, K, M), and zero where a user is not served
    error: Complexes | None  # (L, K, M, M)
    clusters: Booleans  # (K, L)
    served: Booleans  # (Q, K)
    is_antenna: Booleans  # (L, M), and false for the padding
    was_single: bool  # whether the channel came in single precision

    def bands(self) -> Iterator[tuple[Booleans, Integers | slice]]:
        """Each set of users who are served together, and its subcarriers."""
        patterns, band_of = np.unique(self.served, axis=0, return_inverse=True)
        for band, users in enumerate(patterns):
            yield users, np.flatnonzero(band_of == band) if len(patterns) > 1 else slice(None)


def directions(known: Knowledge, scheme: Scheme, is_local: bool, uplink_power: Floats) -> Complexes:
    """(L, Q, M, K), at any scale for each user, and under local processing for each AP."""
    in_cluster = known.clusters.T[:, None, None, :]
    if scheme == "mr":
        return np.asarray(adjoint(known.channel) * in_cluster)
    channel = known.channel * np.sqrt(uplink_power)[:, None]
    error = (
        known.error * uplink_power[:, None, None] if "mmse" in scheme and known.error is not None else None
    )
    found = np.zeros(adjoint(channel).shape, complex)
    cutoff = _SINGLE_RANK_CUTOFF if known.was_single else _RANK_CUTOFF
    for users, subcarriers in known.bands():
        band = _Band(scheme, channel[:, subcarriers], error, known.clusters & users[:, None], users, cutoff)
        found[:, subcarriers] = band.local() * in_cluster if is_local else band.central()
    return found


class _Band(NamedTuple):
    """Subcarriers that serve the same users."""

    scheme: Scheme
    channel: Complexes
    error: Complexes | None
    clusters: Booleans
    users: Booleans
    rank_cutoff: float

    @property
    def is_partial(self) -> bool:
        return self.scheme.startswith("p-")

    def regulariser(self, aps: Integers | slice, avoided: Booleans) -> Complexes:
        """(APs, M, M) I plus the sum of the errors of the avoided users, a mask of (APs or 1, K)."""
        size = self.channel.shape[-1]
        identity = np.eye(size, dtype=complex)
        if self.error is None:
            return identity[None]
        error = self.error[aps]
        return np.asarray(
            identity + (avoided[:, None] @ error.reshape(len(error), -1, size**2)).reshape(-1, size, size)
        )

    def local(self) -> Complexes:
        if self.scheme == "zf":
            return _least_squares(self.channel, np.eye(len(self.users)), self.rank_cutoff)
        avoided, columns = self.clusters.T if self.is_partial else self.users[None], adjoint(self.channel)
        received = (columns * avoided[:, None, None, :]) @ self.channel
        return np.asarray(np.linalg.inv(received + self.regulariser(slice(None), avoided)[:, None]) @ columns)

    def central(self) -> Complexes:
        _, subcarriers, _, size = self.channel.shape
        found = np.zeros(adjoint(self.channel).shape, complex)
        clusters, cluster_of = np.unique(self.clusters, axis=0, return_inverse=True)
        for number, cluster in enumerate(clusters):
            aps, own = np.flatnonzero(cluster), cluster_of.ravel() == number
            if len(aps):
                avoided = np.asarray(self.clusters[:, aps].any(axis=1)) if self.is_partial else self.users
                columns = self._of_cluster(aps, avoided, np.eye(avoided.sum())[None, :, own[avoided]])
                by_ap = columns.reshape(subcarriers, len(aps), size, -1)
                found[aps[:, None], :, :, own] = by_ap.transpose(1, 3, 0, 2)
        return found

    def _of_cluster(self, aps: Integers, avoided: Booleans, wanted: Floats) -> Complexes:
        """(Q, antennas, own users). With D = (I + sum C)^-1, they are columns of D h^H (I + h D h^H)^-1."""
        blocks = self.channel[aps] if avoided.all() else self.channel[aps][:, :, avoided]
        rows = filtered = _side_by_side(blocks)
        if self.scheme == "zf":
            return _least_squares(rows, wanted, self.rank_cutoff)
        if self.error is not None:
            inverses = np.linalg.inv(self.regulariser(aps, avoided[None]))
            filtered = _side_by_side(
                (blocks.reshape(len(aps), -1, blocks.shape[-1]) @ inverses).reshape(blocks.shape)
            )
        columns = adjoint(filtered)
        return np.asarray(columns @ np.linalg.solve(np.eye(avoided.sum()) + rows @ columns, wanted))


def _side_by_side(blocks: Complexes) -> Complexes:
    """From (APs, Q, users, M) to (Q, users, antennas)."""
    return blocks.transpose(1, 2, 0, 3).reshape(*blocks.shape[1:3], -1)


def _least_squares(rows: Complexes, wanted: Floats, rank_cutoff: float) -> Complexes:
    """``pinv(rows) @ wanted``. At full rank the smaller Gram matrix gives it far sooner than an SVD."""
    columns, (users, antennas) = adjoint(rows), rows.shape[-2:]
    try:
        if users > antennas:
            inverse = np.linalg.solve(columns @ rows, columns)
            found, residual = inverse @ wanted, np.abs(inverse @ rows - np.eye(antennas))
        else:
            gram = rows @ columns
            found = columns @ np.linalg.solve(gram, wanted)
            # Each user's row counts as if it had the norm of the stream's own.
            norms = np.sqrt(gram.diagonal(axis1=-2, axis2=-1).real)[..., None]
            residual = np.abs(rows @ found - wanted) / norms * (norms * wanted).sum(axis=-2, keepdims=True)
    except np.linalg.LinAlgError:
        return _pseudo_inverse(rows, rank_cutoff) @ wanted
    if (is_doubtful := ~(residual.max(axis=(-2, -1)) < _FULL_RANK_RESIDUAL)).any():
        found[is_doubtful] = _pseudo_inverse(rows[is_doubtful], rank_cutoff) @ wanted
    return np.asarray(found)


def _pseudo_inverse(rows: Complexes, rank_cutoff: float) -> Complexes:
    """The rank is that of the rows at unit norm, so that a weak user does not pass for rounding."""
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    left, values, right = np.linalg.svd(divide_or_zero(rows, norms), full_matrices=False)
    values = np.where(values > rank_cutoff * values[..., :1], values, 0)
    return np.asarray(
        divide_or_zero(adjoint(right), values[..., None, :])
        @ np.linalg.pinv(norms * left * (values[..., None, :] > 0))
    )
