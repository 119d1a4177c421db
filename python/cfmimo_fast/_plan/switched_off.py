"""Plans in which some antennas are off, because their limit or their AP's budget is zero."""

from typing import NamedTuple

import numpy as np

from .._radio.statistics import CovarianceStatistics, KroneckerStatistics, Statistics
from .._util.arrays import Booleans, Floats, ap_columns, sum_per_ap
from .._util.checks import switched_off


class Remainder(NamedTuple):
    """The problem that the core sees.

    An AP loses the antennas that are off. One that is off altogether keeps its place, which the power model
    counts on, but reaches nobody.
    """

    statistics: Statistics
    limits: Floats | None
    kept: Booleans | None = None  # which of the caller's antennas it has; None if none is off
    off: Booleans | None = None

    def on_all_antennas(self, values: Floats) -> Floats:
        if self.kept is None:
            return values
        spread = np.zeros(len(self.kept))
        spread[self.kept] = values
        spread[self.off] = 0
        return spread


def remainder(statistics: Statistics, limits: Floats | None, ap_limits: Floats | None) -> Remainder:
    counts = statistics.antennas_per_ap
    if (off := switched_off(limits, ap_limits, counts)) is None:
        return Remainder(statistics, limits)
    is_on = sum_per_ap(off, counts) < counts
    kept = ~off | ~is_on.repeat(counts)
    places = [np.flatnonzero(kept[own]) for own in ap_columns(counts)]
    rest: Statistics
    if isinstance(statistics, KroneckerStatistics):
        blocks = [
            matrix[np.ix_(own, own)] for matrix, own in zip(statistics.correlation, places, strict=True)
        ]
        rest = KroneckerStatistics(statistics.gain * is_on, blocks)
    else:
        covariance = np.zeros_like(statistics.covariance)
        for ap in np.flatnonzero(is_on):
            own = places[ap]
            covariance[:, ap, : len(own), : len(own)] = statistics.covariance[:, ap, own[:, None], own]
        rest = CovarianceStatistics(covariance, antennas_per_ap=sum_per_ap(kept, counts))
    # The copies no longer show which eigenvalues were only the rounding of single precision.
    rest._ranks = np.minimum(rest._ranks, statistics._ranks)
    return Remainder(rest, None if limits is None else limits[kept], kept, off)
