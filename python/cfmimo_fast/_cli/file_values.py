"""Variables that go with a file's channel: put into the library's axes, and picked as the channel is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._channels.axes import BATCH_AXES
from .._channels.host_order import own_order
from .._channels.layout import Fitted
from .._radio.receivers import ReceiverLayout
from .._util.arrays import Integers, broadcasts
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .link_axes import OWN, Axes, in_symbols, likely_orders, readings

Values = NDArray[Any]


def is_vector(values: Values) -> bool:
    """MATLAB has no scalars or vectors, only matrices with one row or column."""
    return values.size == max(values.shape, default=1)


@dataclass(frozen=True)
class FileAxes:
    """How a file's channel was read, so that its other variables can be read to match."""

    fitted: Fitted
    channel_shape: tuple[int, ...]  # (..., Q, K, N), once picked
    is_matlab: bool
    layout: Axes  # the channel's, with that of its cells
    link_axes: Axes  # those of a variable for each link, if the user has named them
    receivers: ReceiverLayout | None = None
    antennas_per_user: int | tuple[int, ...] | None = None  # as the channel has them

    def for_receivers(self, values: Values, axis: int = -1) -> Values:
        """From one value for each row to one for each user. The solver refuses any that differ in a user."""
        if self.receivers is None or values.ndim < -axis or values.shape[axis] != self.channel_shape[-2]:
            return values
        firsts = values.take(self.receivers.first_rows, axis)
        return firsts if np.array_equal(self.receivers.for_rows(firsts, axis), values) else values

    def per_user(self, values: Values) -> Values:
        """Of values that broadcast to (..., Q, K)."""
        users = self.fitted.length("user")
        sizes = (1, self.channel_shape[-2], *self._user_counts())
        if self.is_matlab and is_vector(values) and values.size in sizes:
            values = values.squeeze()
        if values.ndim >= 1 and values.shape[-1] == users:
            values = self._users(values, -1)
        picked = self.fitted.picked()
        if values.ndim >= 2 and values.shape[-2] == self._grid()[-2] and "subcarrier" in picked:
            values = values[..., picked["subcarrier"], :]
        return self._items(values, 2)

    def noise(self, values: Values, name: str) -> Values:
        """As `per_user`, or a vector with one for each item of the batch."""
        *batch, subcarriers, _ = self._grid()
        is_flat = is_vector(values) and values.ndim <= (2 if self.is_matlab else 1)
        if is_flat and batch == [values.size]:
            others = (
                *self._user_counts(),
                self.channel_shape[-2],
                *[subcarriers] * (values.shape == (subcarriers, 1)),
            )
            if values.size not in others:
                values = values.reshape(-1, 1, 1)
            else:
                warn_caller(
                    f"{name} is read along the users or subcarriers, though it also fits the batch; for "
                    f"one per item, repeat it to the shape {self._grid()}"
                )
        return self.per_user(values)

    def schedule(self, values: Values, name: str) -> Values:
        """As `per_user`, or with the channel's own axes, less those of the antennas."""
        hosts = self._from_host_axes(values)
        if hosts is not None and not is_vector(values):
            if not broadcasts(values.shape, self._grid()):
                values = hosts
            elif (values != hosts).any():
                warn_caller(
                    f"{name} is read as (subcarriers, users), though it also fits the channel's order"
                )
        return self.per_user(values)

    def per_link(self, values: Values, name: str, counts: Integers | None, *, is_error: bool) -> Values:
        """(..., K, L), or for an error also (..., K, L, M, M). The shape chooses among the likely orders."""
        if values.size == 1:
            return values.reshape(())
        orders = [self.link_axes] if self.link_axes else likely_orders(self.layout, tuple(self._batch_axes()))
        tried = dict.fromkeys(readings(orders, with_matrices=is_error))
        found = {axes: read for axes in tried if (read := self._read_as(values, axes, counts)) is not None}
        if not found:
            raise ValueError(
                f"{name} has shape {values.shape}, but must be {' or '.join(map(in_symbols, tried))}, for "
                f"the file's K = {self.fitted.length('user')} users and {self.channel_shape[-1]} antennas on "
                f"{'L' if counts is None else f'L = {len(counts)}'} APs of M each; {spelt('link_axes')} "
                "names any other order"
            )
        (axes, chosen), *rivals = found.items()
        for other, read in rivals:
            if read.shape != chosen.shape or not np.array_equal(read, chosen, equal_nan=True):
                warn_caller(
                    f"{name} is read as {in_symbols(axes)}, though its shape {values.shape} also fits "
                    f"{in_symbols(other)}; if that is its order, give "
                    f"{spelt('link_axes', ' '.join(other))}"
                )
                break
        own = 4 if "antenna" in axes else 2
        if chosen.shape[-own] == self.fitted.length("user"):
            chosen = self._users(chosen, -own)
        return self._items(chosen, own)

    def _read_as(self, values: Values, axes: Axes, counts: Integers | None) -> Values | None:
        """In the solvers' order, or None if the values cannot have these axes."""
        if self.is_matlab and axes[-1] not in BATCH_AXES:
            values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
        if values.ndim != len(axes):
            return None
        if not all(self._may_count(name, size) for name, size in zip(axes, values.shape, strict=True)):
            return None
        batch = self._batch_axes()
        leading = [*batch, *(name for name in BATCH_AXES if name not in batch)]
        values = values.transpose(np.argsort([(*leading, *OWN).index(name) for name in axes], kind="stable"))
        own = values.shape[-4 if "antenna" in axes else -2 :]
        if not self._fits_aps(own[1], own[2:], counts):
            return None
        lengths = iter(values.shape)
        items = [next(lengths) if name in axes else 1 for name in batch]
        return values.reshape(own if math.prod(items) == 1 else (*items, *own))

    def _may_count(self, axis: str, size: int) -> bool:
        if axis in BATCH_AXES:
            return size in (1, self.fitted.length(axis), len(self.fitted.picked().get(axis, [0])))
        return size in self._user_counts() if axis == "user" else size > 0

    def _user_counts(self) -> tuple[int, ...]:
        """The length of the file's user axis, and the number of receivers, who may have several rows each."""
        return self.fitted.length("user"), *([self.receivers.users] if self.receivers else [])

    def _fits_aps(self, aps: int, matrix: tuple[int, ...], counts: Integers | None) -> bool:
        antennas = self.channel_shape[-1]
        if counts is None:
            return antennas % aps == 0 and matrix in ((), (antennas // aps,) * 2)
        if matrix:
            return (aps, *matrix) == (len(counts), counts.max(), counts.max())
        return aps in (1, len(counts), antennas)  # one value for each user, AP or antenna

    def _batch_axes(self) -> list[str]:
        axes = dict.fromkeys(self.fitted.layout.axes)
        return [name for name in axes if name in BATCH_AXES and self.fitted.length(name) > 1]

    def _grid(self) -> tuple[int, ...]:
        """(..., Q, K) in the file."""
        return tuple(map(self.fitted.length, (*self._batch_axes(), "subcarrier", "user")))

    def _users(self, values: Values, axis: int) -> Values:
        chosen = self.fitted.picked().get("user", np.arange(self.fitted.length("user")))
        return values.take(
            chosen.repeat(self.antennas_per_user or self.channel_shape[-2] // len(chosen)), axis
        )

    def _items(self, values: Values, own_ndim: int) -> Values:
        lengths, picked = self._grid()[:-2], self.fitted.picked()
        if values.ndim <= own_ndim or not broadcasts(values.shape[:-own_ndim], lengths):
            return values
        if not picked.keys() & set(BATCH_AXES):
            return values
        own = values.shape[-own_ndim:]
        values = np.broadcast_to(values, (*lengths, *own))
        for axis, name in enumerate(self._batch_axes()):
            if name in picked:
                values = values.take(picked[name], axis)
        return values.reshape(*self.channel_shape[:-3], *own)

    def _from_host_axes(self, values: Values) -> Values | None:
        every = list(zip(self.fitted.layout.axes, self.fitted.source.shape, strict=True))
        for batch in (tuple(self._batch_axes()), ()):
            kept = [(name, size) for name, size in every if name in (*batch, "subcarrier", "user")]
            names, sizes = zip(*kept, strict=True)
            if values.size == math.prod(sizes) and _long(values.shape) == _long(sizes):
                ordered = values.reshape(sizes).transpose(own_order(names, batch))
                return ordered.reshape(self._grid()[-2 - len(batch) :])
        return None


def _long(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size > 1]
