"""An array whose shape is known before it is read, so that only a part of it need be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Integers
from .._util.parts import join_parts

Picks = tuple[slice | Integers, ...]  # one for each axis; no axis is dropped
Grid = NDArray[Any]  # of Source objects


@dataclass(frozen=True)
class Source:
    shape: tuple[int, ...]
    read: Callable[[Picks], NDArray[Any]]
    is_complex: bool
    dims: tuple[str, ...] = ()  # its own names for its axes
    position: int = 0  # in a compressed stream, which is quick to read only forwards

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))


@dataclass(frozen=True)
class Cells:
    """Arrays on a grid, whose axes come before their own. They may differ in shape."""

    grid: Grid
    is_matlab: bool  # then a row or a column is one axis, and the arrays may have lost trailing axes
    key_of_one: str = ""  # in a file, the name of one of them


def in_memory(array: NDArray[Any], dims: tuple[str, ...] = ()) -> Source:
    return Source(array.shape, partial(picked, array), array.dtype.kind == "c", dims)


def as_pick(positions: Integers) -> slice | Integers:
    """A slice if the positions ascend evenly, which spares a copy."""
    steps = set(np.diff(positions).tolist()) or {1}
    if len(steps) == 1 and (step := steps.pop()) > 0:
        return slice(int(positions[0]), int(positions[-1]) + 1, step)
    return positions


def picked_shape(shape: tuple[int, ...], picks: Picks) -> tuple[int, ...]:
    pairs = zip(shape, picks, strict=True)
    return tuple(len(range(size)[pick] if isinstance(pick, slice) else pick) for size, pick in pairs)


def picked(array: NDArray[Any], picks: Picks) -> NDArray[Any]:
    if sum(not isinstance(pick, slice) for pick in picks) <= 1:
        return array[(*picks, ...)]
    return array[np.ix_(*(np.arange(size)[pick] for size, pick in zip(array.shape, picks, strict=True)))]


def padded(source: Source, ndim: int) -> Source:
    """With the trailing axes of length one that MATLAB drops."""
    own = len(source.shape)
    if ndim <= own:
        return source
    return replace(
        source,
        shape=source.shape + (1,) * (ndim - own),
        read=lambda picks: source.read(picks[:own])[(..., *[None] * (ndim - own))],
    )


def zero_padded(source: Source, axis: int, length: int) -> Source:
    """With zeros at the end of an axis, up to that length."""

    def read(picks: Picks) -> NDArray[Any]:
        own = source.read((*picks[:axis], slice(None), *picks[axis + 1 :]))
        widths = [(0, length - size if place == axis else 0) for place, size in enumerate(own.shape)]
        return np.pad(own, widths).take(np.arange(length)[picks[axis]], axis)

    return replace(source, shape=(*source.shape[:axis], length, *source.shape[axis + 1 :]), read=read)


def joined(real: Source, imaginary: Source) -> Source:
    if real.is_complex or imaginary.is_complex:
        raise ValueError("a real or an imaginary part cannot itself be complex")
    if real.shape != imaginary.shape:
        raise ValueError(f"the real part has shape {real.shape}, and the imaginary part {imaginary.shape}")
    if real.dims and imaginary.dims and real.dims != imaginary.dims:
        raise ValueError(f"the real part has dimensions {real.dims}, and the imaginary part {imaginary.dims}")
    return replace(
        real, read=lambda picks: join_parts(real.read(picks), imaginary.read(picks)), is_complex=True
    )


def stacked(grid: Grid) -> Source:
    """One array from a grid of sources of the same shape."""
    first: Source = grid.flat[0]

    def read(picks: Picks) -> NDArray[Any]:
        chosen = picked(grid, picks[: grid.ndim])
        sources = chosen.ravel().tolist()
        order = sorted(range(len(sources)), key=lambda i: sources[i].position)
        arrays = {i: sources[i].read(picks[grid.ndim :]) for i in order}
        return np.stack([arrays[i] for i in range(len(sources))]).reshape(chosen.shape + arrays[0].shape)

    dims = ("",) * grid.ndim + first.dims if first.dims else ()
    return Source(grid.shape + first.shape, read, any(source.is_complex for source in grid.flat), dims)


def mapped(function: Callable[..., Any], *grids: Grid) -> Grid:
    return np.asarray(np.frompyfunc(function, len(grids), 1)(*grids), dtype=object)
