"""From an array or a grid of arrays, in memory or in a file, to a `Channel`."""

from dataclasses import replace

import numpy as np

from .._util.warn import warn_caller
from .axes import BATCH_AXES, RE_IM
from .channel import Channel, _remembering
from .host_order import HostOrder
from .layout import Fitted, Layout
from .source import Cells, Grid, Source, mapped, padded, stacked, zero_padded

UNEQUAL_ARRAYS = (
    'For APs of unequal size, it needs a layout with an ap axis first, such as "ap subcarrier user '
    'antenna". For users of unequal antennas, it needs a user axis first and an rx_antenna axis, such as '
    '"user subcarrier antenna rx_antenna"'
)


def fit(data: Source | Cells, layout: Layout, *, matlab: bool = False) -> list[Fitted]:
    """One array with named axes, or one for each AP if they differ. A ValueError says why not."""
    if isinstance(data, Source):
        return [layout.fit(data, matlab=matlab)]
    grid = _matlab_grid(data, layout) if data.is_matlab else data.grid
    grid, rx_counts = _with_equal_users(grid, layout)
    return [replace(each, rx_counts=rx_counts) for each in _fit_aps(grid, layout, data.is_matlab)]


def _with_equal_users(grid: Grid, layout: Layout) -> tuple[Grid, tuple[int, ...]]:
    """If the users differ in antennas, their arrays padded to the most, and each one's count."""
    outer, inner = layout.axes[: grid.ndim], layout.axes[grid.ndim :]
    has_axes = (
        "user" in outer and "rx_antenna" in inner and all(len(each.shape) == len(inner) for each in grid.flat)
    )
    if not has_axes or layout.axes.count("user") + layout.axes.count("rx_antenna") > 2:
        return grid, ()
    axis = inner.index("rx_antenna")
    lengths = np.moveaxis(mapped(lambda source: source.shape[axis], grid).astype(int), outer.index("user"), 0)
    counts = lengths.reshape(len(lengths), -1)
    if (differs := np.ptp(counts, axis=1) > 0).any():
        raise ValueError(f"the arrays of user {differs.argmax()} differ in their rx_antenna axis")
    if counts.min() == counts.max():
        return grid, ()
    return mapped(lambda source: zero_padded(source, axis, counts.max()), grid), tuple(counts[:, 0].tolist())


def _fit_aps(grid: Grid, layout: Layout, is_matlab: bool) -> list[Fitted]:
    if _is_even(grid):
        return [layout.fit(stacked(grid), matlab=is_matlab)]
    if layout.axes.count("ap") != 1 or (axis := layout.axes.index("ap")) >= grid.ndim:
        first, other, *_ = dict.fromkeys(source.shape for source in grid.flat)
        has_axes = layout.axes[:1] == ("user",) and "rx_antenna" in layout.axes
        advice = (
            "Users may differ only along rx_antenna, and each must have the axes "
            f"{' '.join(layout.axes[grid.ndim :])}"
            if has_axes
            else UNEQUAL_ARRAYS
        )
        raise ValueError(f"its arrays differ in shape, such as {first} and {other}. {advice}")
    of_one_ap = replace(layout, axes=layout.axes[:axis] + layout.axes[axis + 1 :])
    fitted: list[Fitted] = []
    for ap in range(grid.shape[axis]):
        arrays = np.moveaxis(grid, axis, 0)[ap, ...]
        if not _is_even(arrays):
            raise ValueError(f"the arrays of AP {ap} differ in shape")
        fitted.append(of_one_ap.fit(stacked(arrays), matlab=is_matlab))
        for name in set(of_one_ap.axes) - {"antenna"}:
            if (own := fitted[-1].length(name)) != (first := fitted[0].length(name)):
                raise ValueError(f"the {name} axis has length {first} at AP 0 and {own} at AP {ap}")
    return fitted


def arranged(data: Source | Cells, layout: Layout, name: str, *, matlab: bool = False) -> Channel:
    try:
        fitted = fit(data, layout, matlab=matlab)
        picked = fitted[0].picked()
    except ValueError as error:
        raise ValueError(f"{name} {_described(data)}, but {error}") from None
    if not fitted[0].source.is_complex and RE_IM not in fitted[0].layout.axes:
        warn_if_parts(name, fitted[0].source.shape, fitted[0].layout.axes if layout.axes else ())
    blocks, hosts = zip(*(each.arrange(picked) for each in fitted), strict=True)
    users = hosts[0].users_of(blocks[0].shape)
    if len(blocks) == 1:
        return _remembering(blocks[0], hosts[0], users)
    counts = tuple(block.shape[-1] for block in blocks)
    host = HostOrder(layout.axes, hosts[0].batch_axes, 1, sum(counts), counts=counts, per_ap=hosts)
    return _remembering(np.concatenate(blocks, axis=-1), host, users)


def warn_if_parts(name: str, shape: tuple[int, ...], axes: tuple[str, ...] = ()) -> None:
    """For a real array. Two users are no cause, nor two APs or antennas that a layout names."""
    if len(shape) < 3:
        return
    for axis, size in enumerate(shape):
        if size == 2 and (axes[axis] in (*BATCH_AXES, "subcarrier") if axes else axis != len(shape) - 2):
            warn_caller(
                f"{name} is real, and axis {axis} of its shape {shape} has length two. If that holds real "
                f"and imaginary parts, they are NOT joined: name the axis {RE_IM} in a layout, or pass "
                "real + 1j * imaginary. If the channel is real, make it complex to silence this"
            )
            return


def _is_even(grid: Grid) -> bool:
    return len({source.shape for source in grid.flat}) == 1


def _matlab_grid(cells: Cells, layout: Layout) -> Grid:
    """Without the axes that a cell array has only because MATLAB has no vectors."""
    ndim = max(len(source.shape) for source in cells.grid.flat)
    grid = mapped(lambda source: padded(source, ndim), cells.grid)
    if grid.size == 1 and len(layout.axes) <= ndim:
        return grid.reshape(())
    # A layout that names only the arrays' own axes suggests that each of them is a channel.
    if len(layout.axes) <= ndim:
        one = f"name one as the key (--key), such as {cells.key_of_one}" if cells.key_of_one else "pass one"
        raise ValueError(
            f"if each of them is a channel of its own, {one}. If they are parts of one channel, it needs a "
            f"layout that starts with the axes of its cells, and then names the {ndim} of each array"
            + ("" if _is_even(grid) else f". {UNEQUAL_ARRAYS}")
        )
    if grid.ndim != 2 or 1 not in grid.shape:
        return grid
    if set(layout.axes[:2]) == {"user", "ap"} and len(layout.axes) > 1 + ndim:
        raise ValueError(
            "a row or column of cells is one axis, so the layout names an axis of length one, and it is "
            "not clear which; leave that name out"
        )
    return grid.ravel()


def _described(data: Source | Cells) -> str:
    if isinstance(data, Source):
        return f"has shape {data.shape}"
    return (
        f"holds {' x '.join(map(str, data.grid.shape))} arrays, the first of shape {data.grid.flat[0].shape}"
    )
