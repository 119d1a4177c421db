"""The distribution of the users' rates in a study."""

from typing import TYPE_CHECKING

import numpy as np

from .._study.result import WEAK_SHARE, SweepResult
from .panels import figure_of_panels, groups, legend_beside, line_styles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXIS_LABELS = {
    "rate": "A user's rate, knowing their channel (bit/s/Hz)",
    "hardening_rate": "A user's rate by the hardening bound (bit/s/Hz)",
}
MOST_PANELS = 12


def plot_rate_cdf(result: SweepResult, metric: str = "rate") -> "Figure":
    """Draw the CDF of ``result.user_rates(metric)``, with a curve for each method and a panel for each point.

    A marker shows the rate that 5% of the users stay below.

    Args:
        result: From `sweep`, with at most 12 points.
        metric: "rate" or "hardening_rate".

    Returns:
        A matplotlib figure, which ``.savefig(path)`` writes. It needs the ``plot`` extra.

    Examples:
        >>> result = cf.sweep(methods=["sinr"], drops=3, workers=1)
        >>> cf.plot_rate_cdf(result).savefig("rates.png")
    """
    if not isinstance(result, SweepResult):
        raise ValueError(f"result must come from cf.sweep, not be {type(result).__name__}")
    table = result.user_rates(metric)
    if not len(table[metric]):
        raise ValueError(f"no row of this study has its users' {metric}")
    panels = groups(table, list(result.parameters))
    if len(panels) > MOST_PANELS:
        raise ValueError(
            f"the study has {len(panels)} points, too many for a panel each; plot its user_rates"
        )
    figure, all_axes = figure_of_panels(list(panels), AXIS_LABELS[metric], "Share of the users below it")
    methods = [label for label in result._study.labels if label in set(table["method"])]
    styles = dict(zip(methods, line_styles(len(methods), may_coincide=True), strict=True))
    handles = {}
    for axes, panel in zip(all_axes, panels.values(), strict=True):
        for method, own in groups(panel, ["method"]).items():
            rates, style = np.sort(own[metric]), styles[method]
            shares = np.arange(len(rates) + 1) / len(rates)
            (handles[method],) = axes.step([rates[0], *rates], shares, where="post", markevery=[], **style)
            axes.plot(np.quantile(rates, WEAK_SHARE), WEAK_SHARE, **style)[0].set_markersize(5)
        axes.axhline(WEAK_SHARE, color="0.6", linewidth=0.6, zorder=0)
        axes.set(ylim=(0, 1))
    all_axes[0].set_xlim(left=0)
    legend_beside(figure, handles)
    drops = (
        "the drops that kept them" if result._lacks_user_rates().any() else "all drops that have a precoder"
    )
    caption = f"The users' rates in {drops}. Markers: the {WEAK_SHARE:.0%} point."
    figure.supxlabel(caption, fontsize="x-small", color="0.3")
    return figure
