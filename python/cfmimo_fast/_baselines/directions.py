"""The directions of MR, zero forcing, RZF and MMSE, as in Demir, Björnson and Sanguinetti's book.

With each user's channel and error scaled by the root of their uplink power over their noise, user k gets

    (I + sum over j in J of (h_j^H h_j + C_j))^-1 h_k^H

on their cluster, or under local processing on each of its APs.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from .._util.arrays import Booleans, Complexes, Floats, Integers, adjoint

Scheme = Literal["mr", "zf", "rzf", "mmse", "p-rzf", "p-mmse"]
_ZERO_FORCING_RESIDUAL = 1e-9  # above which users count as dependent


class Knowledge(NamedTuple):
    """What the APs know, over the root of each user's noise. Smaller APs are padded with zeros."""

    channel: Complexes  # (L, Q, K, M), and zero where a user is not served
    error: Complexes | None  # (L, K, M, M)
    clusters: Booleans  # (K, L)
    served: Booleans  # (Q, K)
    is_antenna: Booleans  # (L, M), and false for the padding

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
    for users, subcarriers in known.bands():
        band = _Band(scheme, channel[:, subcarriers], error, known.clusters & users[:, None], users)
        found[:, subcarriers] = band.local() * in_cluster if is_local else band.central()
    return found


class _Band(NamedTuple):
    """Subcarriers that serve the same users."""

    scheme: Scheme
    channel: Complexes
    error: Complexes | None
    clusters: Booleans
    users: Booleans

    @property
    def is_partial(self) -> bool:
        return self.scheme.startswith("p-")

    def regulariser(self, aps: Integers | slice, heard: Booleans) -> Complexes:
        """(APs, M, M) I plus the sum of the errors of those whom each AP hears, which is (APs or 1, K)."""
        size = self.channel.shape[-1]
        identity = np.eye(size, dtype=complex)
        if self.error is None:
            return identity[None]
        error = self.error[aps]
        return np.asarray(
            identity + (heard[:, None] @ error.reshape(len(error), -1, size**2)).reshape(-1, size, size)
        )

    def local(self) -> Complexes:
        if self.scheme == "zf":
            return np.asarray(np.linalg.pinv(self.channel))
        heard, columns = self.clusters.T if self.is_partial else self.users[None], adjoint(self.channel)
        received = (columns * heard[:, None, None, :]) @ self.channel
        return np.asarray(np.linalg.inv(received + self.regulariser(slice(None), heard)[:, None]) @ columns)

    def central(self) -> Complexes:
        _, subcarriers, _, size = self.channel.shape
        found = np.zeros(adjoint(self.channel).shape, complex)
        clusters, cluster_of = np.unique(self.clusters, axis=0, return_inverse=True)
        for number, cluster in enumerate(clusters):
            aps, own = np.flatnonzero(cluster), cluster_of.ravel() == number
            if len(aps):
                heard = np.asarray(self.clusters[:, aps].any(axis=1)) if self.is_partial else self.users
                columns = self._of_cluster(aps, heard, np.eye(heard.sum())[None, :, own[heard]])
                by_ap = columns.reshape(subcarriers, len(aps), size, -1)
                found[aps[:, None], :, :, own] = by_ap.transpose(1, 3, 0, 2)
        return found

    def _of_cluster(self, aps: Integers, heard: Booleans, wanted: Floats) -> Complexes:
        """(Q, antennas, own users). With D = (I + sum C)^-1, they are columns of D h^H (I + h D h^H)^-1."""
        blocks = self.channel[aps] if heard.all() else self.channel[aps][:, :, heard]
        rows = filtered = _side_by_side(blocks)
        if self.scheme == "zf":
            return _least_squares(rows, wanted)
        if self.error is not None:
            inverses = np.linalg.inv(self.regulariser(aps, heard[None]))
            filtered = _side_by_side(
                (blocks.reshape(len(aps), -1, blocks.shape[-1]) @ inverses).reshape(blocks.shape)
            )
        columns = adjoint(filtered)
        return np.asarray(columns @ np.linalg.solve(np.eye(heard.sum()) + rows @ columns, wanted))


def _side_by_side(blocks: Complexes) -> Complexes:
    """From (APs, Q, users, M) to (Q, users, antennas)."""
    return blocks.transpose(1, 2, 0, 3).reshape(*blocks.shape[1:3], -1)


def _least_squares(rows: Complexes, wanted: Floats) -> Complexes:
    """``pinv(rows) @ wanted``. Where the users are independent, their Gram matrix gives it far sooner."""
    columns = adjoint(rows)
    gram = rows @ columns
    norms = np.sqrt(gram.diagonal(axis1=-2, axis2=-1).real)[..., None]
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        found = columns @ np.linalg.solve(gram, wanted)
        # Each user's row counts as if it had the norm of the stream's own.
        residual = np.abs(rows @ found - wanted) / norms * (norms * wanted).sum(axis=-2, keepdims=True)
        if residual.max() < _ZERO_FORCING_RESIDUAL:
            return np.asarray(found)
    return np.asarray(np.linalg.pinv(rows) @ wanted)
