"""Which rows of a channel are the antennas of one user, and what is left of that after a move."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._util.arrays import Integers

Users = tuple[int, ...] | None  # each user's number of adjacent rows, or None if that is unknown


def whole_users(users: Users, rows: Integers) -> Users:
    """The users of these rows, if each has all their rows, once and side by side."""
    if users is None or not len(rows) or len(np.unique(rows)) < len(rows):
        return None
    owners = np.arange(len(users)).repeat(users)[rows]
    kept = tuple(users[owner] for owner in owners[np.flatnonzero(np.diff(owners, prepend=-1))])
    # A user who lacks a row, or who comes in two runs, makes this sum too large.
    return kept if sum(kept) == len(rows) else None


def users_after(users: Users, move: Callable[[Any], Any], shape: tuple[int, ...]) -> Users:
    """Once ``move`` has rearranged a channel of this shape, found by moving the rows' numbers likewise."""
    if users is None:
        return None
    labels = move(np.broadcast_to(np.arange(shape[-2], dtype=np.int32)[:, None], shape))
    if labels.ndim < 2 or not labels.size:
        return None
    rows = labels[(0,) * (labels.ndim - 2)][:, 0]
    if any((*labels.strides[:-2], labels.strides[-1])) and not (labels == rows[:, None]).all():
        return None
    return whole_users(users, rows)
