"""The ways in for a channel that is in memory."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import RaggedError, as_numeric
from .._util.parts import named_pairs
from .arranging import UNEQUAL_ARRAYS, arranged, warn_if_parts
from .axes import in_own_order
from .channel import Channel, _remembering, known_counts, like, with_aps
from .layout import Index, Layout, parse_layout
from .source import Cells, Grid, Source, in_memory, joined, mapped
from .users import whole_users


def as_channel(
    array: Any, layout: str | None = None, conjugate: bool = False, *, index: Index | None = None
) -> Channel:
    """Bring a simulator's channel into the ``(..., Q, K, N)`` order that `solve` takes.

    Args:
        array: The channel in the simulator's order: an array, a CPU tensor, an xarray, lists of them, or a
            ``(real, imaginary)`` tuple. The APs or the users of a list may differ in antennas. It is not
            modified.
        layout: A preset ("sionna", "sionna-rt", "cell-free-book", "mimodium", "deepmimo"), or a name for
            each axis, such as ``"user _ ap antenna time subcarrier"``. ``_`` is an axis of length one, and
            ``re_im`` holds the real and the imaginary part. Axes of the same name merge, the first slowest.
            None is an xarray's own dimensions, or else ``(Q, K, N)`` or ``(K, N)``.
        conjugate: Whether the simulator writes the received signal as ``h^H w``. The presets of
            simulators that do so conjugate without it.
        index: What to take from ``user``, ``subcarrier``, ``batch``, ``time`` or ``rx_antenna`` axes: a
            position, a list, a mask, a slice or "all", as in ``{"user": [0, 3], "rx_antenna": "all"}``.
            Each receive antenna gets a row, and the channel remembers whose it is. ``batch`` and ``time``
            axes become leading axes if they stay longer than one.

    Examples:
        >>> channel = cf.as_channel(np.ones((3, 6, 4, 32), complex), "user ap antenna subcarrier")
        >>> channel.shape, channel.antennas_per_ap
        ((32, 3, 24), 4)
    """
    parsed = parse_layout(layout, conjugate, index)
    channel = arranged(_data(array, parsed), parsed, "the channel")
    if getattr(array, "requires_grad", False):
        channel._lost_gradient = True
    if not isinstance(array, Channel) or parsed.axes:
        return channel
    if (counts := known_counts(array)) is not None:
        channel = with_aps(np.asarray(channel), counts)
    rows = parsed.fit(_source(array)).picked().get("user", np.arange(array.shape[-2]))
    return _remembering(channel, channel._host, whole_users(array._users, rows))


def channel_array(channel: Any) -> NDArray[Any]:
    """The numbers of a channel that is passed straight to a solver, in ``(..., Q, K, N)`` order.

    It is a `Channel` if anything is known about the APs or the users.
    """
    if isinstance(channel, Channel) or (type(channel) is np.ndarray and channel.dtype.kind == "c"):
        return channel
    try:
        source = _named_parts(channel) or _source(channel)
    except RaggedError as error:
        raise ValueError(f"{error}; for APs of unequal size, give as_channel a layout") from None
    if not in_own_order(source.dims):
        return arranged(source, Layout(), "channel")
    if not source.is_complex:
        warn_if_parts("channel", source.shape)
    return like(source.whole(), channel)


def _data(value: Any, layout: Layout) -> Source | Cells:
    if parts := _named_parts(value):
        return parts
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:  # such as loadmat's cells
        return Cells(mapped(_source, value), is_matlab=True)
    try:
        source = _source(value)
    except RaggedError:
        return Cells(_ragged_grid(value, layout), is_matlab=False)
    is_pair = isinstance(value, tuple) and len(value) == 2 and not source.is_complex
    if is_pair and len(source.shape) == 1 + (len(layout.axes) or 3):  # the layout leaves no other reading
        return joined(*map(_source, value))
    return source


def _named_parts(value: Any) -> Source | None:
    """From a mapping or a named tuple that holds a real and an imaginary entry, and nothing else."""
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping) and len(value) == 2 and (pairs := named_pairs(map(str, value))):
        return joined(*(_source(value[name]) for name in pairs[0]))
    return None


def _source(value: Any) -> Source:
    return in_memory(as_numeric(value, "channel"), _dims(value))


def _dims(value: Any) -> tuple[str, ...]:
    """An xarray's names for its axes, also inside lists."""
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        first, *others = dict.fromkeys(map(_dims, value))
        if others:
            raise ValueError(f"the arrays of the channel differ in their dimensions: {first} and {others[0]}")
        return ("", *first) if first else ()
    dims = getattr(value, "dims", ())
    return tuple(map(str, dims)) if isinstance(dims, tuple) else ()


def _ragged_grid(value: Any, layout: Layout) -> Grid:
    """The lists reach down to the APs or to the users, whose arrays may differ."""
    may_differ = ("ap", "user") if "rx_antenna" in layout.axes else ("ap",)
    depths = [place + 1 for place, name in enumerate(layout.axes) if name in may_differ]
    if not depths:
        raise ValueError(f"channel is not a rectangular array of numbers. {UNEQUAL_ARRAYS}") from None
    for depth in depths[:-1]:
        with suppress(ValueError):
            return _grid(value, depth)
    try:
        return _grid(value, depths[-1])
    except RaggedError as error:
        raise ValueError(
            f"{error}, nor a list of them; join a real and an imaginary part in each array"
        ) from None


def _grid(value: Any, depth: int) -> Grid:
    """The arrays that lie under ``depth`` levels of lists."""
    if depth == 0:
        return np.array(_source(value), dtype=object)
    rows = [_grid(item, depth - 1) for item in value] if isinstance(value, list | tuple) else []
    if len({row.shape for row in rows}) != 1:
        raise ValueError(
            "channel is not a rectangular array of numbers, nor lists with an array for each AP or user"
        )
    return np.stack(rows)
