"""The way back from our axes to a simulator's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Booleans, Integers
from .axes import MATRIX_AXES, RE_IM, UNIT
from .users import Users


def own_order(axes: tuple[str, ...], batch_axes: tuple[str, ...]) -> list[int]:
    """The transposition that sorts a simulator's axes into ours. Those that vanish come last."""
    rank = (*batch_axes, *MATRIX_AXES, *(name for name in axes if name != RE_IM), RE_IM)
    return sorted(range(len(axes)), key=lambda position: rank.index(axes[position]))


@dataclass(frozen=True)
class HostOrder:
    """Where the axes of a channel came from. Pickles of version 0.1 hold only the first four fields."""

    axes: tuple[str, ...]
    batch_axes: tuple[str, ...]
    aps: int
    antennas: int
    lengths: tuple[int, ...] = ()  # of each axis, once picked
    counts: tuple[int, ...] = ()  # each AP's antennas, where the axes do not show them
    per_ap: tuple["HostOrder", ...] = ()  # where the host has an array for each AP
    columns: tuple[int, ...] = ()  # where each antenna stood, if they were reordered since
    rows_reordered: bool = False
    # Where users differ in antennas, their rx_antenna axes were padded alike. This is false for the padding.
    kept_rows: tuple[bool, ...] = ()

    @cached_property
    def antennas_per_ap(self) -> int | tuple[int, ...] | None:
        if not self.counts and "ap" not in self.axes:
            return None
        counts = self.counts or (self.antennas,) * self.aps
        if self.columns:
            aps = self.ap_of_column()
            first_columns = np.flatnonzero(np.diff(aps, prepend=-1))
            if len(first_columns) > len(counts):  # some AP's antennas are no longer adjacent
                return None
            counts = tuple(counts[ap] for ap in aps[first_columns])
        return counts[0] if len(set(counts)) == 1 else counts

    def ap_of_column(self) -> Integers:
        counts = self.counts or (self.antennas,) * self.aps
        aps = np.arange(len(counts), dtype=np.int64).repeat(counts)
        return aps[list(self.columns)] if self.columns else aps

    def users_of(self, shape: tuple[int, ...]) -> Users:
        """Those of a channel that still has the subcarriers and rows with which it was read."""
        host = self.per_ap[0] if self.per_ap else self
        if "rx_antenna" not in host.axes or not host.lengths or self.rows_reordered:
            return None
        subcarriers, users, each = map(host._length, MATRIX_AXES[:3])
        counts = tuple(host._kept_rows().sum(axis=1).tolist()) if host.kept_rows else (each,) * users
        return counts if shape[-3:-1] == (subcarriers, sum(counts)) else None

    def _kept_rows(self) -> Booleans:
        return np.reshape(self.kept_rows, (self._length("user"), -1))

    def _length(self, name: str) -> int:
        return math.prod(size for axis, size in zip(self.axes, self.lengths, strict=False) if axis == name)

    def after(self, move: Callable[[Any], Any], shape: tuple[int, ...]) -> "HostOrder | None":
        """What holds once ``move`` has rearranged a channel, found by moving labels in the same way."""
        columns = np.arange(shape[-1], dtype=np.int32)
        labels = move(np.broadcast_to(columns, shape))
        if not labels.size:
            return self
        order = labels[(0,) * (labels.ndim - 1)]
        if any(labels.strides[:-1]) and not (labels == order).all():
            return None
        host = self
        if not np.array_equal(order, columns):
            if not np.array_equal(np.sort(order), columns):
                return None
            host = replace(host, columns=tuple(np.array(self.columns or columns)[order].tolist()))
        if labels.shape == shape:
            rows = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
            if not np.array_equal(move(np.broadcast_to(rows, shape))[..., :1], rows):
                host = replace(host, rows_reordered=True)
        return host

    def restore(self, channel_like: NDArray[Any], antennas_per_user: Any = None) -> Any:
        """Undo the moves on a ``(..., Q, K, N)`` array. An axis with one position picked has length one."""
        if self.columns:
            channel_like = channel_like[..., np.argsort(self.columns)]
        if self.per_ap:
            blocks = np.split(channel_like, np.cumsum(self.counts)[:-1], axis=-1)
            return [
                host.restore(block, antennas_per_user)
                for host, block in zip(self.per_ap, blocks, strict=True)
            ]
        if self.kept_rows:
            return self._restore_users(channel_like, antennas_per_user)
        shape = self._host_shape(channel_like.shape, antennas_per_user)
        order = own_order(self.axes, self.batch_axes)
        restored = channel_like.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))
        if RE_IM in self.axes:
            return np.concatenate([restored.real, restored.imag], axis=self.axes.index(RE_IM))
        return restored

    def _restore_users(self, channel_like: NDArray[Any], antennas_per_user: Any) -> list[Any]:
        """An array for each user, since they differ in antennas."""
        is_kept = self._kept_rows()
        if antennas_per_user != tuple(is_kept.sum(axis=1)):
            raise ValueError("this channel has lost or moved users of unequal antennas since it was read")
        padded = np.zeros(
            (*channel_like.shape[:-2], is_kept.size, channel_like.shape[-1]), channel_like.dtype
        )
        padded[..., is_kept.ravel(), :] = channel_like
        whole = replace(self, kept_rows=()).restore(padded)
        by_user = np.moveaxis(whole, self.axes.index("user"), 0)
        rx_axis = [axis for axis in self.axes if axis != "user"].index("rx_antenna")
        return [own.compress(rows, rx_axis) for own, rows in zip(by_user, is_kept, strict=True)]

    def _host_shape(self, shape: tuple[int, ...], antennas_per_user: Any) -> list[int]:
        *batch, subcarriers, streams, _ = shape
        recorded = list(zip(self.axes, self.lengths or (1,) * len(self.axes), strict=True))
        users, each = map(self._length, MATRIX_AXES[1:3])
        if each in (1, antennas_per_user):  # whole users may have been picked since
            users = streams // each
        matrix = (subcarriers, users, each, self.aps, self.antennas)
        length = dict(zip((*MATRIX_AXES, *self.batch_axes), (*matrix, *batch), strict=False))
        host_shape = [1] * len(self.axes)
        for name in set(self.axes) - {UNIT, RE_IM}:
            places = [place for place, axis in enumerate(self.axes) if axis == name]
            if math.prod(recorded[place][1] for place in places) == length.get(name, 1):
                for place in places:
                    host_shape[place] = recorded[place][1]
            else:  # what is left of merged axes lies along the first of them
                host_shape[places[0]] = length.get(name, 1)
        if len(batch) not in (0, len(self.batch_axes)) or math.prod(host_shape) != math.prod(shape):
            raise ValueError(f"the shape no longer fits the host's axes: {' '.join(self.axes)}")
        return host_shape
