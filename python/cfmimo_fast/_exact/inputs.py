"""A user's channel, targets, noise and schedule, checked and in the form that the C++ core takes."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._radio.grid import Spoilt, link_targets, noise_of_items, schedule
from .._util.arrays import Booleans, Floats, Integers, broadcasts
from .._util.checks import antenna_counts, positive_array
from .._util.errors import advise_exclusion, infeasible
from .._util.spelling import advice, spelt

AXIS_ORDER = "the axes must be (Q, K, N): subcarriers, users, antennas"


class Inputs(NamedTuple):
    """Always a flat batch. The core finds numbers that are not finite on its way, which spares a pass."""

    channel: NDArray[Any]  # (B, Q, K, N), in the caller's precision
    targets: Floats  # (B or 1, Q * K or K or 1)
    noise: Floats  # the same
    served: Booleans | None  # (B or 1, Q * K or K)
    batch_shape: tuple[int, ...]
    known_aps: Any  # the antenna counts that the channel knows, or None
    spoilt: Spoilt
    target_shape: tuple[int, ...] | None  # as the caller gave what `Sensitivity.target` is for

    def of_item(self, values: NDArray[Any], item: int) -> NDArray[Any]:
        """(Q, K) targets, noise or schedule."""
        own, grid = values[item % len(values)], self.channel.shape[1:3]
        return np.broadcast_to(own if own.size <= grid[1] else own.reshape(grid), grid)

    def served_in(self, item: int) -> Booleans:
        return self.of_item(np.ones((1, 1), bool) if self.served is None else self.served, item)

    def served_grid(self) -> Booleans:
        """(B or 1, Q, K)"""
        return np.stack([self.served_in(i) for i in range(1 if self.served is None else len(self.served))])

    def served_in_batch(self) -> Booleans | None:
        """(..., Q, K) with the caller's batch axes, or (Q, K) for all items. None for everyone everywhere."""
        if self.served is None:
            return None
        grid = self.served_grid()
        return grid[0] if len(grid) == 1 else grid.reshape(self.batch_shape + grid.shape[1:])

    def counts(self, antennas_per_ap: Any) -> Integers | None:
        """The APs' antennas, as given or as the channel knows them."""
        given = self.known_aps if antennas_per_ap is None else antennas_per_ap
        return None if given is None else antenna_counts(given, self.channel.shape[-1])


def grid_shape(array: NDArray[Any]) -> tuple[int, ...]:
    """(..., Q, K, N), also for a channel of one subcarrier."""
    if array.ndim < 2:
        raise ValueError(f"channel has shape {array.shape}, but {AXIS_ORDER}, or (K, N) for one subcarrier")
    if array.size == 0:
        raise ValueError(f"channel is empty: it has shape {array.shape}")
    return (1, *array.shape) if array.ndim == 2 else array.shape


def per_user(value: Any, name: str, batch_shape: tuple[int, ...], users: int, **how: Any) -> Floats:
    """(B or 1, users). The keywords are those of `positive_array`."""
    values = positive_array(value, name, **how)
    each_item = (*batch_shape, 1, users)
    if not broadcasts(values.shape, each_item):
        per_item = f", or {each_item} for each item" if batch_shape else ""
        raise ValueError(
            f"{spelt(name)} has shape {values.shape}; it must be a scalar or one per user "
            f"({users},){per_item}"
        )
    return np.broadcast_to(values, each_item if values.ndim > 2 else (1, users)).copy().reshape(-1, users)


def read_inputs(
    array: NDArray[Any], targets: Any, noise_power: Any, served: Any = None, name: str = "target_snr"
) -> Inputs:
    links = grid_shape(array)[:-1]
    mask = schedule(served, links)
    wanted = link_targets(targets, name, links, mask, advise_schedule())
    noise, spoilt = noise_of_items(noise_power, links, mask)
    return packed_inputs(array, wanted, noise, mask, spoilt)


def advise_schedule() -> str:
    """How the refusal of a zero target ends."""
    return advice("; to leave a user out, use {}", "served")


def packed_inputs(
    array: NDArray[Any], targets: Floats, noise: Floats, mask: Booleans | None, spoilt: Spoilt
) -> Inputs:
    """From checked values that broadcast to the channel's (..., Q, K)."""
    shape = grid_shape(array)
    links = shape[:-1]
    packed = np.ascontiguousarray(array, dtype=np.complex64 if array.dtype == np.complex64 else np.complex128)
    if not packed.flags.aligned:
        packed = packed.copy()
    return Inputs(
        packed.reshape(-1, *shape[-3:]),
        _flat(targets, links),
        _flat(noise, links),
        None if mask is None else _flat(np.broadcast_to(mask, (*mask.shape[:-1], links[-1])), links),
        shape[:-3],
        getattr(array, "antennas_per_ap", None),
        spoilt,
        targets.shape,
    )


def check_enough_antennas(channel: NDArray[Any], served: Any, on_infeasible: str) -> None:
    """Before the other arguments are judged by the channel's shape, which may be what is wrong."""
    if channel.ndim < 2 or channel.size == 0 or served is not None or on_infeasible == "exclude":
        return
    users, antennas = channel.shape[-2:]
    if users > antennas:
        remedies = f"zero forcing needs a schedule ({{}}) or {spelt('solve_sinr')}, or {advise_exclusion()}"
        raise infeasible(
            f"channel of shape {channel.shape} has more users ({users}) than antennas ({antennas})",
            "" if getattr(channel, "_host", None) else AXIS_ORDER,
            advice(remedies, "served"),
            users=range(users),
        )


def _flat(values: NDArray[Any], links: tuple[int, ...]) -> NDArray[Any]:
    if values.ndim < 2:
        return np.ascontiguousarray(values.reshape(1, -1))
    batch = links[:-2] if values.ndim > 2 else ()
    wanted = (*batch, links[-2] if values.shape[-2] > 1 else 1, links[-1])
    return np.ascontiguousarray(np.broadcast_to(values, wanted)).reshape(math.prod(batch), -1)
