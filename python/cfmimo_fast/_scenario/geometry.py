"""Where APs and users stand."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Floats

_CANDIDATES = 64
_MAX_ROUNDS = 2000


def grid_sites(rng: np.random.Generator, count: int, grid_size: int, side: float) -> Floats:
    """``count`` different centres of a square grid's cells, chosen at random."""
    cells = rng.permutation(grid_size**2)[:count]
    return np.asarray((np.stack(np.divmod(cells, grid_size), axis=-1) + 0.5) * (side / grid_size))


class Area(NamedTuple):
    """A square with a corner at the origin, in metres."""

    side: float
    wraps_around: bool
    ap_height: float

    def uniform_users(self, rng: np.random.Generator, count: int, aps: Floats, clearance: float) -> Floats:
        """Positions that are uniform over the part of the square at least ``clearance`` from every AP."""
        users = np.empty((0, 2))
        for _ in range(_MAX_ROUNDS + count):
            candidates = rng.uniform(0, self.side, (_CANDIDATES, 2))
            users = np.concatenate(
                [users, candidates[self.distances(candidates, aps).min(axis=1) >= clearance]]
            )
            if len(users) >= count:
                return users[:count]
        raise ValueError(
            f"min_distance={clearance:g} m leaves no room for users in a square of area_side={self.side:g} m"
        )

    def distances(self, users: Floats, aps: Floats) -> Floats:
        """(K, L) metres."""
        return np.asarray(np.hypot(np.hypot(*self._offsets(users, aps)), self.ap_height))

    def bearings(self, users: Floats, aps: Floats) -> Floats:
        """(K, L) radians from the x axis, which is the broadside of every array."""
        east, north = self._offsets(users, aps)
        return np.asarray(np.arctan2(north, east))

    def _offsets(self, users: Floats, aps: Floats) -> Floats:
        """(2, K, L) from each AP, or from its nearest copy."""
        offsets = users.T[:, :, None] - aps.T[:, None, :]
        return offsets - self.side * np.round(offsets / self.side) if self.wraps_around else offsets
