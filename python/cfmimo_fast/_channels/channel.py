"""A channel that remembers its APs, its users' antennas, and the simulator's array that it came from."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Integers, as_numeric
from .._util.checks import antenna_counts
from .._util.warn import warn_caller
from .axes import OWN_AXES
from .host_order import HostOrder
from .users import Users, users_after

# Functions that make a plain array of whole rows, with where their axis argument is and its default.
_JOINING: dict[Any, tuple[int, int | None]] = {np.stack: (1, 0), np.concatenate: (1, 0), np.delete: (2, None)}


class Channel(np.ndarray[Any, np.dtype[Any]]):
    """A ``(..., Q, K, N)`` array from `as_channel`, `load_channel` or a `Drop`.

    Copies, slices and elementwise results keep what it knows, as long as they keep all N antennas.
    Reordering the antennas is followed. The users' antennas are remembered as long as users stay whole.

    Examples:
        >>> channel = cf.Scenario().draw(seed=0).channel
        >>> (2 * channel[:16]).antennas_per_ap
        8
    """

    _host: HostOrder | None
    _users: Users
    _lost_gradient = False  # whether it was made from a tensor that requires one

    @property
    def antennas_per_ap(self) -> int | tuple[int, ...] | None:
        """One count for all APs, or one for each, which `solve` then uses. None if the APs are unknown."""
        return self._host.antennas_per_ap if self._host else None

    @property
    def antennas_per_user(self) -> int | tuple[int, ...] | None:
        """One count for all users, or one for each, from an ``rx_antenna`` axis. None if that is unknown.

        `Receivers` use it unless they are given ``antennas``. Calls without receivers take each row for
        a user.

        Examples:
            >>> h = np.ones((3, 2, 8), complex)
            >>> channel = cf.as_channel(h, "user rx_antenna antenna", index={"rx_antenna": "all"})
            >>> channel.antennas_per_user, channel[:, 2:].antennas_per_user, channel[:, 1:].antennas_per_user
            (2, 2, None)
        """
        return self._users[0] if self._users and len(set(self._users)) == 1 else self._users

    def to_host(self, precoder: Any) -> Any:
        """Give a ``(..., Q, N, K)`` precoder, or its directions, the axes of the simulator's channel.

        The weight of an antenna for a user stands where their channel coefficient stood. It is never
        conjugated: it goes into the simulator's own product, be that ``H w`` or ``h^H w``. APs or users of
        unequal size give a list with an array for each.

        Args:
            precoder: From a solution on this channel.

        Examples:
            >>> h = np.random.default_rng(0).normal(size=(3, 6, 4, 32)) + 0j
            >>> channel = cf.as_channel(h, "user ap antenna subcarrier")
            >>> channel.to_host(cf.solve(channel, 10, 0.01).precoder).shape
            (3, 6, 4, 32)
        """
        weights = as_numeric(precoder, "precoder")
        if self._host is None:
            raise ValueError("this array has lost antennas or axes since it was a simulator's channel")
        subcarriers, users, antennas = (1, *self.shape)[-3:]
        expected = (*self.shape[:-3], subcarriers, antennas, users)
        if weights.shape != expected:
            raise ValueError(f"precoder has shape {weights.shape}, but one for this channel has {expected}")
        if self._host.rows_reordered:
            warn_caller(
                "this channel's users, subcarriers or items were reordered, and the weights are in that "
                "new order, not in the simulator's"
            )
        return self._host.restore(weights.swapaxes(-1, -2), self.antennas_per_user)

    def __array_finalize__(self, source: Any) -> None:
        host = getattr(source, "_host", None)
        keeps_antennas = host and self.ndim >= 2 and self.shape[-1] == host.aps * host.antennas
        self._host = host if keeps_antennas else None
        if getattr(source, "_lost_gradient", False):
            self._lost_gradient = True
        users = getattr(source, "_users", None)
        self._users = users if users and self.shape[-2:] == source.shape[-2:] else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        """Sums and products with a precoder are no channels: they become plain arrays and numbers."""
        is_product = context is not None and context[0] is np.matmul
        is_mixed = is_product and self._mixes_aps(*context[1][:2])
        if array.shape == self.shape and array.dtype.kind in "fc" and not is_mixed:
            wrapped: Any = super().__array_wrap__(array, context)
            if is_product and context[1][0] is not self:  # a matrix on the left mixes rows
                wrapped._users = None
            return wrapped
        return array.view(np.ndarray)[()]

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func is np.roll and args:
            return self._moved(lambda array: np.roll(array, *args[1:], **kwargs))
        result = super().__array_function__(func, types, args, kwargs)
        if func is np.dot and isinstance(result, Channel) and len(args) > 1:
            if self._mixes_aps(*args[:2]):
                return result.view(np.ndarray)
            if args[0] is not self:
                result._users = None
        if func in _JOINING and args and type(result) is np.ndarray and kwargs.get("out") is None:
            return _joined(result, func, args, kwargs)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _remembering, (self.view(np.ndarray), self._host, self._users)

    # A shape does not show that antennas have moved, so whatever can move them is followed.

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int:
            return super().__getitem__(key)
        return self._moved(lambda array: array[key])

    def take(self, indices: Any, axis: Any = None, out: Any = None, mode: Any = "raise") -> Any:
        if out is not None:
            return super().take(indices, axis, out, mode)
        return self._moved(lambda array: array.take(indices, axis, mode=mode))

    def transpose(self, *axes: Any) -> Any:
        return self._moved(lambda array: array.transpose(*axes))

    def swapaxes(self, axis1: Any, axis2: Any, /) -> Any:
        return self._moved(lambda array: array.swapaxes(axis1, axis2))

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    def _moved(self, move: Callable[[Any], Any]) -> Any:
        moved = move(self.view(np.ndarray))
        if not isinstance(moved, np.ndarray):
            return moved
        users = users_after(self._users, move, self.shape)
        keeps_antennas = moved.ndim >= 2 and moved.shape[-1] == self.shape[-1]
        host = self._host.after(move, self.shape) if self._host and keeps_antennas else None
        channel = _remembering(moved, host, users)
        channel._lost_gradient = self._lost_gradient
        return channel

    def _mixes_aps(self, left: Any, right: Any) -> bool:
        """Whether a matrix product moves anything from one AP's columns to another's."""
        if left is not self or self._host is None:
            return False
        aps = self._host.ap_of_column()
        matrix = np.asarray(right)
        return matrix.shape[-2:] != (len(aps),) * 2 or bool(matrix[..., aps[:, None] != aps].any())


def _joined(result: NDArray[Any], func: Any, args: Any, kwargs: Any) -> NDArray[Any]:
    place, default = _JOINING[func]
    axis = args[place] if len(args) > place else kwargs.get("axis", default)
    if axis is None or result.ndim < 2:
        return result
    axis = axis % result.ndim - result.ndim
    users = _shared(args[0], "_users")
    if func is np.delete:
        if isinstance(args[0], Channel):
            users = users_after(users, lambda rows: np.delete(rows, *args[1:], **kwargs), args[0].shape)
    elif func is np.stack and axis >= -2:
        users = None
    elif axis == -2:
        each = [getattr(part, "_users", None) for part in args[0]]
        users = tuple(count for counts in each for count in counts or ()) if all(each) else None
    return _if_known(result, None if axis == -1 else _shared(args[0], "_host"), users)


def like(array: NDArray[Any], channels: Any) -> NDArray[Any]:
    """``array`` with what a channel, or every one of a list, knows about the same antennas and users."""
    return _if_known(array, _shared(channels, "_host"), _shared(channels, "_users"))


def _shared(channels: Any, attribute: str) -> Any:
    """What a channel knows, or all of a list agree on."""
    listed = channels if isinstance(channels, list | tuple) else [channels]
    known = [getattr(each, attribute) if isinstance(each, Channel) else None for each in listed]
    return known[0] if known and all(each == known[0] for each in known) else None


def _if_known(array: NDArray[Any], host: HostOrder | None, users: Users) -> NDArray[Any]:
    return array if host is None and users is None else _remembering(array, host, users)


def _remembering(array: NDArray[Any], host: HostOrder | None, users: Users = ()) -> Channel:
    """Pickles name this function. Those up to release 0.3.0 give no users, so the host's axes must tell."""
    if users == () and host:
        users = host.users_of(array.shape)
    channel = array.view(Channel)
    channel._host = host
    channel._users = users if users and array.shape[-2:-1] == (sum(users),) else None
    return channel


def known_counts(channel: NDArray[Any], given: Any = None) -> Integers | None:
    """Each AP's antennas, as given or else as the channel knows them. None if neither says."""
    counts = getattr(channel, "antennas_per_ap", None) if given is None else given
    return None if counts is None else antenna_counts(counts, channel.shape[-1])


def with_aps(array: NDArray[Any], antennas_per_ap: Iterable[int]) -> Channel:
    """A ``(Q, K, N)`` array that knows its APs. A simulator's layout that does not show them is kept."""
    counts = tuple(map(int, antennas_per_ap))
    host, users = _shared(array, "_host"), _shared(array, "_users")
    if host is None or host.antennas_per_ap is not None:
        return _remembering(array, HostOrder(OWN_AXES, (), 1, sum(counts), counts=counts), users)
    # A host counts its APs in its own order of antennas, which reordered ones no longer have.
    return _remembering(array, host if host.columns else replace(host, counts=counts), users)
