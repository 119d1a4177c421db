"""Means with confidence bands, from a study's summary."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._study.keys import known_name
from .._study.measurement import STATUSES
from .._study.result import SweepResult
from .._study.tables import Table, select
from .panels import figure_of_panels, groups, legend_beside, line_styles, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LETTERS_PER_INCH = 17
AXIS_LABELS = {
    "num_aps": "APs, L",
    "num_users": "Users, K",
    "num_subcarriers": "Subcarriers, Q",
    "antennas_per_ap": "Antennas per AP, M",
    "target_snr_db": "Target (dB)",
    "pilot_power": "Pilot power (W)",
    "num_pilots": "Pilots",
    "p_max": "An amplifier's greatest output (W)",
    "eta_max": "Amplifier efficiency at its greatest output",
    "p_fixed": "Fixed power of an AP (W)",
    "p_circuit": "Circuit power of an antenna (W)",
    "exponent": "Exponent of the amplifier law",
    "p_sleep": "Sleep power of an AP (W)",
    "p_link": "Power of a user-AP link (W)",
    "p_traffic": "Traffic power of a link (W per bit/s/Hz)",
    "network_gain": "Gain in network power",
    "amplifier_gain": "Gain in amplifier power",
    "network_power": "Network power (W)",
    "amplifier_power": "Amplifier power (W)",
    "transmit_power": "Transmit power (W)",
    "peak_antenna_power": "Peak antenna power (W)",
    "active_aps": "Active APs",
    "active_antennas": "Active antennas",
    "gap": "Relative duality gap",
    "iterations": "Iterations",
    "rate": "Mean rate on the true channel (bit/s/Hz)",
    "hardening_rate": "Mean rate by the hardening bound (bit/s/Hz)",
    "shortfall_db": "Worst user's shortfall (dB)",
    "served_users": "Users served",
    "fronthaul_load": "Channel coefficients on the fronthaul",
    "fronthaul_links": "User-AP links that carry data",
    "proven_best": "Share of drops whose APs are proved best",
    "value": "Value of the objective",
}


def plot_sweep(
    result: SweepResult,
    metric: str = "network_gain",
    *,
    relative_to: str | None = None,
    x: str | None = None,
) -> "Figure":
    """Draw ``result.summary(metric, relative_to=...)`` as curves with 95% confidence bands.

    Each method is a curve; if the grid varies more than ``x``, each method is a panel of curves. A marker is
    open where some drops were not "ok" or have no value, and a cross on the axis is a point where none has.

    Args:
        result: From `sweep`.
        metric: A numeric column of its table.
        relative_to: A method's label. Each value is first divided by that method's on the same drop.
        x: The grid parameter along the horizontal axis. By default the one with the most values.

    Returns:
        A matplotlib figure, which ``.savefig(path)`` writes. It needs the ``plot`` extra.

    Examples:
        >>> result = cf.sweep({"num_users": [2, 4]}, methods=["exact"], drops=3, workers=1)
        >>> cf.plot_sweep(result, "active_aps").savefig("aps.png")
    """
    summary = result.summary(metric, relative_to=relative_to)
    varied = {name: len(set(summary[name])) for name in result.parameters}
    if x is None:
        x = max(varied, key=varied.__getitem__, default="method")
    known_name(x, varied or ["method"], "grid parameter")
    others = [name for name, count in varied.items() if count > 1 and name != x]
    # The method that is divided by itself would be a line at 1.
    constant = relative_to or ("conventional" if metric.endswith("_gain") else None)
    if (summary["method"] != constant).any():
        summary = select(summary, summary["method"] != constant)
    label = AXIS_LABELS[metric]
    if relative_to is not None:
        label = f"{label.removesuffix(' (W)')} over that of {relative_to}"
    if others:
        return curves_figure(summary, x, label, curves=others, panels=["method"])
    return curves_figure(summary, x, label, curves=[] if x == "method" else ["method"], panels=[])


def curves_figure(
    summary: Table, x: str, label: str, *, curves: list[str], panels: list[str], note: str = ""
) -> "Figure":
    """A panel for each value of the ``panels`` columns, and in it a curve for each value of ``curves``."""
    of_panels = groups(summary, panels)
    figure, all_axes = figure_of_panels(list(of_panels), AXIS_LABELS.get(x, x), label)
    names = list(groups(summary, curves))
    styles = dict(zip(names, line_styles(len(names), may_coincide=curves == ["method"]), strict=True))
    handles = {}
    for axes, panel in zip(all_axes, of_panels.values(), strict=True):
        for name, curve in groups(panel, curves).items():
            handles[name] = _draw_curve(axes, curve, x, styles[name])
        _scale_axis(axes, summary[x])
    if curves:
        legend_beside(figure, handles)
    caption = textwrap.fill(f"{_caption(summary)} {note}", int(LETTERS_PER_INCH * figure.get_figwidth()))
    figure.supxlabel(caption, fontsize="x-small", color="0.3")
    return figure


def _draw_curve(axes: "Axes", curve: Table, x: str, style: dict[str, Any]) -> Any:
    numeric, colour = curve[x].dtype != object, style["color"]
    if numeric:
        curve = select(curve, np.argsort(curve[x]))
    place = curve[x] if numeric else np.array([literal(text) for text in curve[x]])
    mean, low, high = curve["mean"], curve["low"], curve["high"]
    if numeric and np.isfinite(low).sum() > 1:
        axes.fill_between(place, low, high, color=colour, alpha=0.2, linewidth=0)
    else:
        axes.vlines(place, low, high, color=colour, alpha=0.3, linewidth=6)
    markers_only = style | {"linestyle": ""}
    (line,) = axes.plot(place, mean, **style if numeric else markers_only)
    flagged, empty = _flagged(curve), curve["count"] == 0
    hollow: dict[str, Any] = markers_only | {"markerfacecolor": "white", "markersize": 4.5}
    axes.plot(place[flagged], mean[flagged], **hollow)
    if empty.any():
        along_axis = axes.get_xaxis_transform()
        axes.plot(place[empty], np.zeros(empty.sum()), "x", color=colour, transform=along_axis, clip_on=False)
    return line


def _scale_axis(axes: "Axes", values: Any) -> None:
    if values.dtype == object:
        axes.margins(x=0.25)
        return
    ticks = np.unique(values)
    spread_evenly_in_log = len(ticks) > 2 and ticks[0] > 0 and np.ptp(np.diff(np.log(ticks))) < 0.7
    if spread_evenly_in_log and ticks[-1] >= 16 * ticks[0] and np.median(ticks) < 0.3 * ticks[-1]:
        axes.set_xscale("log")
        ticks = ticks[:: -(-len(ticks) // 10)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    elif values.dtype.kind == "i":
        axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _flagged(summary: Table) -> Any:
    return (sum(summary[status] for status in STATUSES if status != "ok") > 0) | (summary["no_reference"] > 0)


def _caption(summary: Table) -> str:
    drops = sum(summary[status][0] for status in STATUSES)
    caption = f"Means of {drops} drops with 95% confidence intervals." if drops > 1 else "A single drop."
    found = [status for status in STATUSES if status != "ok" and summary[status].any()]
    if summary["no_reference"].any():
        found.append("left out for want of a reference")
    if found:
        caption += f" Open markers: some drops were {' or '.join(found).replace('_', ' the ')}."
    if (summary["count"] == 0).any():
        caption += " Crosses: no value."
    return caption
