"""Pictures of a solution or a plan: the power of each antenna, and a map of the APs that are on."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._radio.power import ARRAY_HINT, Allocation
from .._util.arrays import Floats, Integers, sum_per_ap
from .canvas import figure_and_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_AP_LABELS = 20


def plot_antenna_power(
    solutions: Allocation | Mapping[str, Allocation], *, axes: "Axes | None" = None
) -> "Figure":
    """Draw the watts that each antenna sends, with a band behind every other AP. It needs the ``plot`` extra.

    Args:
        solutions: A `Solution` or a `Plan`, or a mapping from labels to several that have the same APs.
        axes: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure, which ``.savefig(path)`` writes.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> problem = (drop.channel, drop.target_snr, drop.noise_power)
        >>> both = {"conventional": cf.zero_forcing(*problem), "optimal": cf.solve(*problem)}
        >>> cf.plot_antenna_power(both).savefig("power.png")
    """
    curves = dict(solutions) if isinstance(solutions, Mapping) else {"": solutions}
    counts = _common_counts(curves)
    figure, axes = figure_and_axes(axes, 7.5, 3.8)
    edges = np.concatenate([[0], np.cumsum(counts)]) - 0.5
    for start, end in zip(edges[1::2], edges[2::2], strict=False):
        axes.axvspan(start, end, color="0.94", linewidth=0, zorder=0)
    for (label, solution), marker in zip(curves.items(), cycle("osx+^")):
        power = solution.antenna_power
        # Open markers keep precoders that nearly agree visible through each other.
        axes.plot(power, marker=marker, markersize=4.5, fillstyle="none", linewidth=0.8, label=label)
    axes.set(xlim=(edges[0], edges[-1]), xlabel="Antenna", ylabel="Transmit power (W)")
    labelled = np.arange(0, len(counts), -(-len(counts) // MOST_AP_LABELS))
    top = axes.secondary_xaxis("top")
    top.set_xticks((edges[labelled] + edges[labelled + 1]) / 2, [str(ap) for ap in labelled])
    top.tick_params(length=0)
    top.set_xlabel("AP")
    if any(curves):
        axes.set_ylim(top=axes.get_ylim()[1] * 1.15)  # room for the legend
        axes.legend(loc="upper center", ncols=min(len(curves), 4), frameon=False, fontsize="small")
    return figure


def _check_single(solution: Allocation, name: str) -> None:
    if not hasattr(solution, "antenna_power"):
        raise ValueError(f"{name} must be a Solution or a Plan, not {type(solution).__name__}{ARRAY_HINT}")
    if solution.antenna_power.ndim > 1:
        raise ValueError(f"{name} is a batch; pick one item, such as batch[0]")


def _common_counts(curves: Mapping[str, Allocation]) -> Integers:
    if not curves:
        raise ValueError("solutions is empty")
    for label, solution in curves.items():
        _check_single(solution, f"solutions[{label!r}]" if label else "solutions")
    (first, counts), *others = ((label, each.antennas_per_ap) for label, each in curves.items())
    for label, own in others:
        if not np.array_equal(own, counts):
            raise ValueError(f"{label!r} and {first!r} have different APs (is antennas_per_ap set?)")
    return counts


def plot_ap_map(
    solution: Allocation, ap_positions: Any, user_positions: Any = None, *, axes: "Axes | None" = None
) -> "Figure":
    """Draw which APs a solution or a plan leaves on. It needs the ``plot`` extra.

    Args:
        solution: A `Solution` or a `Plan`.
        ap_positions: (L, 2) metres. A third column, of heights, is ignored.
        user_positions: (K, 2) metres, likewise.
        axes: Matplotlib axes to draw on. By default those of a new figure.

    Returns:
        The Matplotlib figure, which ``.savefig(path)`` writes.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> solution = cf.solve(drop.channel, drop.target_snr, drop.noise_power)
        >>> cf.plot_ap_map(solution, drop.ap_positions, drop.user_positions).savefig("map.png")
    """
    _check_single(solution, "solution")
    is_on = sum_per_ap(solution.antenna_power, solution.antennas_per_ap) > 0
    aps = _in_the_plane(ap_positions, "ap_positions")
    if len(aps) != len(is_on):
        raise ValueError(
            f"ap_positions has {len(aps)} rows, but the solution has {len(is_on)} APs "
            "(is antennas_per_ap set?)"
        )
    groups: list[tuple[str, Floats, dict[str, Any]]] = [
        ("AP on", aps[is_on], {"marker": "^", "markersize": 10, "color": "tab:green"}),
        ("AP off", aps[~is_on], {"marker": "^", "markersize": 10, "fillstyle": "none"}),
    ]
    if user_positions is not None:
        groups.append(
            ("User", _in_the_plane(user_positions, "user_positions"), {"marker": "o", "markersize": 4.5})
        )

    figure, axes = figure_and_axes(axes, 4.8, 4.8)
    for label, points, style in groups:
        (line,) = axes.plot(points[:, 0], points[:, 1], linestyle="none", color="0.25", label=label)
        line.update(style)
    if len(aps) <= MOST_AP_LABELS:
        for ap, (x, y) in enumerate(aps):
            axes.annotate(str(ap), (x, y), xytext=(7, 3), textcoords="offset points", fontsize="small")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False, fontsize="small")
    return figure


def _in_the_plane(positions: Any, name: str) -> Floats:
    points = np.asarray(positions, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise ValueError(f"{name} has shape {points.shape}; it must have a row of x and y for each")
    if not np.isfinite(points).all():
        raise ValueError(f"{name} must be finite")
    return points[:, :2]
