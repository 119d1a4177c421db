"""Who sends which pilot, and the clusters that follow from that."""

from typing import Any

import numpy as np

from .._util.arrays import Booleans, Floats, Integers
from .._util.checks import gain_matrix, real_array, whole_number


def assign_pilots(gain: Any, num_pilots: int) -> tuple[Integers, Booleans]:
    """Choose pilots and clusters from the large-scale gains, by the greedy rule of the cell-free book.

    The first users get one pilot each. Each later user takes the pilot whose earlier users are weakest, in
    sum, at their own strongest AP. A user's cluster has that AP, and every AP at which they are the strongest
    user of their pilot.

    Args:
        gain: (K, L) linear.
        num_pilots: The number of orthogonal pilots.

    Returns:
        Each user's pilot, (K,) from zero, and the (K, L) clusters.

    Examples:
        >>> pilots, clusters = cf.assign_pilots([[9, 1], [1, 9], [8, 2]], num_pilots=2)
        >>> pilots, clusters.astype(int).tolist()
        (array([0, 1, 1]), [[1, 1], [0, 1], [1, 0]])
    """
    gains, count = gain_matrix(gain), whole_number(num_pilots, "num_pilots")
    pilots = np.arange(len(gains), dtype=np.int64)
    for user in range(count, len(gains)):
        pilots[user] = np.bincount(pilots[:user], gains[:user, gains[user].argmax()]).argmin()
    return pilots, clusters_for(gains, pilots)


def clusters_for(gain: Floats, pilots: Integers) -> Booleans:
    aps = np.arange(gain.shape[1])
    clusters = aps == gain.argmax(axis=1)[:, None]
    for pilot in np.unique(pilots):
        users = np.flatnonzero(pilots == pilot)
        clusters[users[gain[users].argmax(axis=0)], aps] = True
    return np.asarray(clusters)


def checked_pilots(pilots: Any, num_users: int, num_pilots: int | None = None) -> Integers:
    """(K,). Without ``pilots``, users take them in turn, or each has their own."""
    if pilots is None:
        return np.arange(num_users, dtype=np.int64) % (num_pilots or num_users)
    numbers = real_array(pilots, "pilots")
    if numbers.shape != (num_users,):
        raise ValueError(
            f"pilots has shape {numbers.shape}; it must name one pilot for each user ({num_users},)"
        )
    if not np.all((numbers >= 0) & (numbers < 2**31) & (numbers == np.floor(numbers))):
        raise ValueError(f"pilots must be whole numbers from zero, not {numbers.tolist()}")
    if num_pilots is not None and numbers.max() >= num_pilots:
        raise ValueError(
            f"pilots count from zero, so num_pilots={num_pilots} has no pilot {numbers.max():.0f}"
        )
    return numbers.astype(np.int64)
