"""What a user says about a simulator's array, and the moves from its order to ours."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Integers
from .._util.checks import boolean, choice
from .._util.parts import join_parts
from .axes import (
    BATCH_AXES,
    MATRIX_AXES,
    OWN_AXES,
    PRESETS,
    RE_IM,
    UNIT,
    check_dimensions,
    dimension_axes,
    typed_axes,
)
from .host_order import HostOrder, own_order
from .source import Source, as_pick, padded

PICKABLE_AXES = ("user", "subcarrier", *BATCH_AXES, "rx_antenna")

Index = Mapping[str, int | Sequence[int] | Integers | slice | Literal["all"]]


@dataclass(frozen=True)
class Layout:
    """No ``axes`` means the array's own names for them, or else our order: (Q, K, N) or (K, N)."""

    axes: tuple[str, ...] = ()
    conjugate: bool = False
    index: Mapping[str, Any] = field(default_factory=dict)

    def fit(self, source: Source, *, matlab: bool = False) -> "Fitted":
        """Name each axis, or raise a ValueError that says why the array does not fit."""
        axes = self.axes or dimension_axes(source.dims) or _own_axes(source)
        if matlab:
            source = padded(source, len(axes))
        if len(source.shape) != len(axes):
            raise ValueError(
                f"the layout names {len(axes)} axes, not {len(source.shape)}: {' '.join(axes)}"
                + _pair_hint(source, len(axes))
            )
        check_dimensions(source.dims, axes)
        for position, (name, size) in enumerate(zip(axes, source.shape, strict=True)):
            if name == UNIT and size != 1:
                raise ValueError(
                    f"_ is an axis of length one, and axis {position} has length {size}; "
                    "call it batch or time to solve every index or to pick one"
                    + ("" if size != 2 or source.is_complex else f", or {RE_IM} for real and imaginary parts")
                )
            if name == RE_IM and (size != 2 or source.is_complex):
                found = "the array is complex" if size == 2 else f"axis {position} has length {size}"
                raise ValueError(f"{RE_IM} is an axis of two real numbers, and {found}")
            if size == 0:
                raise ValueError(f"its {name} axis is empty")
        return Fitted(replace(self, axes=axes), source)


@dataclass(frozen=True)
class Fitted:
    """An array, and a layout with a name for each of its axes."""

    layout: Layout
    source: Source
    rx_counts: tuple[int, ...] = ()  # each user's antennas if they differ; the source pads them with zeros

    def length(self, name: str) -> int:
        """Of all axes with this name together, before any index."""
        return _length(name, self.layout.axes, self.source.shape)

    def picked(self) -> dict[str, Integers]:
        """The positions on each axis that the index names."""
        index, axes = self.layout.index, self.layout.axes
        for name in index.keys() - set(axes):
            if others := [axis for axis in dict.fromkeys(axes) if axis in PICKABLE_AXES[2:]]:
                choice(name, "the axis of an index, beside user and subcarrier,", others)
            raise ValueError(f"an index on {name} needs a layout with a {name} axis")
        if self.length("rx_antenna") > 1 and "rx_antenna" not in index:
            raise ValueError(
                f"{'a' if self.rx_counts else 'each'} user has {self.length('rx_antenna')} antennas; give "
                "the index rx_antenna=all to keep them, or pick one with rx_antenna=0. Receivers combine a "
                "user's antennas, as for target rates; without receivers each antenna gets a stream of its "
                "own"
            )
        picked = {name: _positions(name, selection, self.length(name)) for name, selection in index.items()}
        if self.rx_counts:
            self._check_unequal_pick(picked["rx_antenna"], picked.get("user", np.arange(len(self.rx_counts))))
        return picked

    def _check_unequal_pick(self, antennas: Integers, users: Integers) -> None:
        """The index must mean the same antennas for each of these users, as far as they have them."""
        for user in users:
            count = self.rx_counts[user]
            try:
                own = _positions("rx_antenna", self.layout.index["rx_antenna"], count)
            except ValueError as error:
                raise ValueError(f"for user {user}, {error}") from None
            if not np.array_equal(own, antennas[antennas < count]):
                raise ValueError(
                    "its users differ in antennas, so the index on rx_antenna must count from the first"
                )

    def arrange(self, picked: Mapping[str, Integers]) -> tuple[NDArray[Any], HostOrder]:
        """Read the ``(..., Q, K, N)`` channel, and say how to get back."""
        axes = self.layout.axes
        on_merged = {name: found for name, found in picked.items() if axes.count(name) > 1}
        array = self.source.read(
            tuple(as_pick(picked[n]) if n in picked and n not in on_merged else slice(None) for n in axes)
        )
        leading = tuple(name for name in dict.fromkeys(axes) if name in BATCH_AXES)
        names = (*leading, *MATRIX_AXES)
        view = array.transpose(own_order(axes, leading))
        if RE_IM in axes:
            view = join_parts(view[..., 0], view[..., 1])
        ordered = np.conjugate(view, order="C") if self.layout.conjugate else np.ascontiguousarray(view)
        ordered = ordered.reshape([_length(name, axes, array.shape) for name in names])
        for name, found in on_merged.items():
            ordered = ordered.take(found, axis=names.index(name))
        length = dict(zip(names, ordered.shape, strict=True))
        batch = tuple(name for name in leading if length[name] > 1)
        subcarriers, users, streams, aps, antennas = ordered.shape[len(leading) :]
        channel = ordered.reshape(*(length[name] for name in batch), subcarriers, users * streams, -1)
        lengths = list(array.shape)
        for name in on_merged:
            if length[name] < self.length(name):
                lengths = [1 if axis == name else size for axis, size in zip(axes, lengths, strict=True)]
                lengths[axes.index(name)] = length[name]
        host = HostOrder(axes, batch, aps, antennas, tuple(lengths))
        if not self.rx_counts:
            return channel, host
        counts = np.array(self.rx_counts)[picked.get("user", slice(None))]
        is_kept = (picked["rx_antenna"] < counts[:, None]).ravel()
        return channel.compress(is_kept, axis=-2), replace(
            host, kept_rows=() if is_kept.all() else tuple(is_kept.tolist())
        )


def parse_layout(layout: str | None, conjugate: bool, index: Index | None) -> Layout:
    conjugate = boolean(conjugate, "conjugate")
    axes: tuple[str, ...] = ()
    if layout is not None:
        if not isinstance(layout, str):
            raise ValueError(f'layout must be a preset or axis names such as "user antenna", not {layout!r}')
        words, host_conjugates = PRESETS.get(layout.strip().lower().replace("_", "-"), (layout, False))
        axes = typed_axes(words)
        conjugate = conjugate or host_conjugates
    return Layout(axes, conjugate, {} if index is None else _checked_index(index))


def _length(name: str, axes: tuple[str, ...], shape: tuple[int, ...]) -> int:
    return math.prod(size for axis, size in zip(axes, shape, strict=True) if axis == name)


def _own_axes(source: Source) -> tuple[str, ...]:
    ndim = len(source.shape)
    if ndim in (2, 3):
        return OWN_AXES[-ndim:]
    raise ValueError(
        "without a layout a channel is (subcarriers, users, antennas) or (users, antennas); "
        f"name its axes in a layout, or give a preset ({', '.join(PRESETS)})" + _pair_hint(source, 3)
    )


def _pair_hint(source: Source, named: int) -> str:
    if source.is_complex or len(source.shape) <= named or 2 not in source.shape:
        return ""
    return f"; if an axis of length two is a (real, imaginary) pair, name it {RE_IM} in the layout"


def _checked_index(index: Index) -> dict[str, Any]:
    """Each axis with a slice, or with a flat array of integers or booleans."""
    if not isinstance(index, Mapping):
        raise ValueError(f'index must map axis names to positions, such as {{"time": 0}}, not {index!r}')
    checked = {
        choice(str(name).lower(), "the axis of an index", PICKABLE_AXES): _selection(name, given)
        for name, given in index.items()
    }
    if len(checked) < len(index):
        raise ValueError("the index names the same axis twice")
    return checked


def _selection(name: str, given: Any) -> Any:
    if isinstance(given, str) and given.lower() == "all":
        return slice(None)
    with suppress(TypeError, ValueError):
        if isinstance(given, slice):
            given.indices(1)
            return given
        array = np.asarray(given)
        if array.ndim <= 1 and (array.dtype.kind in ("iub" if array.ndim else "iu") or not array.size):
            return array.reshape(-1)
    raise ValueError(
        f'the index on {name} must be an integer, a list of them, a mask, a slice or "all", not {given!r}'
    )


def _positions(name: str, selection: Any, length: int) -> Integers:
    """What one entry of a checked index picks, counted from zero."""
    if isinstance(selection, slice):
        found = np.arange(*selection.indices(length))
    elif selection.dtype.kind == "b":
        if len(selection) != length:
            raise ValueError(f"the mask on {name} has {len(selection)} entries, and the axis {length}")
        found = np.flatnonzero(selection)
    else:
        for position in selection.tolist():
            if not -length <= position < length:
                raise ValueError(f"index {name}={position} is outside an axis of length {length}")
        found = selection.astype(np.int64) % length
    if not len(found):
        raise ValueError(f"the index on {name} picks nothing from an axis of length {length}")
    if len(np.unique(found)) < len(found):
        raise ValueError(f"the index on {name} picks a position twice")
    return found
