"""Arguments that have a value for each link of a resource grid: who is served, targets and noise."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Booleans, Floats, as_numeric, broadcasts, first_index
from .._util.checks import positive_array, real_array
from .._util.spelling import spelt
from .._util.warn import warn_caller

# The items of a flat batch that cannot be solved because an argument is not finite, and what to say of each.
Spoilt = dict[int, str]


class Owner(NamedTuple):
    """What the last axis of a grid counts, as a message names it."""

    noun: str
    symbol: str


USER = Owner("user", "K")
# With receivers, the K rows of the channel belong to U users.
RECEIVER, ROW = Owner("user", "U"), Owner("row", "K")


def booleans(value: Any, name: str) -> Booleans:
    """True and False, or ones and zeros as MATLAB and schedulers write them."""
    if hasattr(value, "resolve_conj"):  # a torch tensor
        value = value * 1
    with suppress(ValueError, TypeError, RuntimeError):  # as_numeric says what is wrong
        if not np.ma.is_masked(value) and np.asarray(value).dtype == bool:
            return np.asarray(value)
    array = as_numeric(value, name)
    if (wrong := (array != 0) & (array != 1)).any():
        raise ValueError(
            f"{spelt(name)} must hold booleans, not indices or other numbers: "
            f"it has {array[first_index(wrong)]:g}"
        )
    return np.asarray(array == 1)


def _check_link_shape(given: tuple[int, ...], shape: tuple[int, ...], name: str, owner: Owner = USER) -> None:
    each = owner.noun
    if not broadcasts(given, shape):
        batch = shape[:-2]
        raise ValueError(
            f"{spelt(name)} has shape {given}; it must be a scalar, one per {each} {shape[-1:]} "
            f"or one per subcarrier and {each} {shape[-2:]}"
            + f"; one per item is {(*batch, 1, 1)}, and one per item and {each} is {(*batch, 1, shape[-1])}"
            * bool(batch)
        )
    if given[-2:] == (shape[-1], 1) and shape[-1] > 1:
        warn_caller(
            f"{spelt(name)} is a column of {shape[-1]} and is read as one for each subcarrier, but there "
            f"are as many {each}s; flatten it for one per {each}, or give all of (Q, {owner.symbol})"
        )


def schedule(served: Any, shape: tuple[int, ...], owner: Owner = USER) -> Booleans | None:
    """A mask that broadcasts to ``shape``, which is (..., Q, K). None if everyone is served everywhere."""
    if served is None:
        return None
    mask = booleans(served, "served")
    _check_link_shape(mask.shape, shape, "served", owner)
    return None if mask.all() else mask


def where_served(value: Any, served: Booleans | None, shape: tuple[int, ...], name: str) -> Any:
    """With ones in place of the zeros and NaN that only links which are not served have."""
    if served is None:
        return value
    array = real_array(value, name)
    unusable = ~((array > 0) & (array < np.inf))
    if not unusable.any() or not broadcasts(array.shape, shape):
        return array
    needed: Any = np.broadcast_to(served, shape).any(axis=tuple(range(len(shape) - array.ndim)))
    needed = needed.any(axis=tuple(i for i, size in enumerate(array.shape) if size == 1), keepdims=True)
    return np.where(unusable & ~needed, 1.0, array)


def link_targets(
    given: Any, name: str, shape: tuple[int, ...], served: Booleans | None = None, if_zero: str = ""
) -> Floats:
    """Targets that broadcast to ``shape``, which is (..., Q, K). They are returned unexpanded."""
    targets = positive_array(where_served(given, served, shape, name), name, if_zero=if_zero)
    _check_link_shape(targets.shape, shape, name)
    return targets


def noise_powers(
    noise_power: Any, shape: tuple[int, ...], served: Booleans | None = None, owner: Owner = USER
) -> Floats:
    """Noise that broadcasts to ``shape``, which is (..., Q, K). It is returned unexpanded."""
    given = along_batch(noise_power, shape)
    noise = positive_array(where_served(given, served, shape, "noise_power"), "noise_power")
    if noise.size == 1:
        return noise.reshape(())
    if noise.shape == shape[:-2]:
        warn_caller(
            f"{spelt('noise_power')} of shape {noise.shape} is read along the last axes of "
            f"(Q, {owner.symbol}), though it also fits the batch; give it the shape {(*noise.shape, 1, 1)} "
            f"for one per item, or else {shape}"
        )
    _check_link_shape(noise.shape, shape, "noise_power", owner)
    return noise


def along_batch(noise_power: Any, shape: tuple[int, ...]) -> Any:
    """With axes for Q and K, if it can only mean one value for each item."""
    if len(shape) == 2:
        return noise_power
    noise = real_array(noise_power, "noise_power")
    is_per_item = noise.shape == shape[:-2] and not broadcasts(noise.shape, shape)
    return noise[..., None, None] if is_per_item else noise


def noise_of_items(
    noise_power: Any, shape: tuple[int, ...], served: Booleans | None, owner: Owner = USER
) -> tuple[Floats, Spoilt]:
    """As `noise_powers`, but what is not finite in one item of a batch spoils only that item."""
    given, spoilt = along_batch(noise_power, shape), Spoilt()
    has_items = len(shape) > 2 and given.ndim > 2 and broadcasts(given.shape, shape)
    if has_items and (unknown := ~np.isfinite(given)).any():
        needed = np.broadcast_to(unknown if served is None else unknown & served, shape)
        given = np.where(unknown, 1.0, given)
        spoilt = spoilt_items(needed.any(axis=-2), "noise_power", owner)
    return noise_powers(given, shape, served, owner), spoilt


def spoilt_items(not_finite: Any, name: str, owner: Owner) -> Spoilt:
    """From (..., K) booleans."""
    users = not_finite.reshape(-1, not_finite.shape[-1])
    return {
        item: f"{spelt(name)} has NaN or infinity for {owner.noun} {users[item].argmax()}"
        for item in np.flatnonzero(users.any(axis=1)).tolist()
    }


def mean_where_served(values: Any, served: Booleans) -> Any:
    """(..., K) means over each user's own subcarriers, and zero for a user who has none."""
    return np.where(served, values, 0).sum(axis=-2) / np.maximum(served.sum(axis=-2), 1)


def shares_of_mean(served: Booleans) -> Floats:
    """(..., Q, K) what each value counts in `mean_where_served`."""
    return np.asarray(served / np.maximum(served.sum(axis=-2, keepdims=True), 1))
