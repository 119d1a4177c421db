"""Bounds on the least amplifier power, from any weights.

Each antenna of a group has the amplitude ``weights * slopes``. An infinite price bars a group. For every
scale ``a``, no powers cost less than ``a T`` minus the greatest ``sum size (a slopes t - watts(t))`` over the
amplitudes ``t`` that are allowed. That bound is concave in the scale.
"""

import math

import numpy as np

from ..._util.arrays import Floats
from .ap_limits import ApLimits, greatest_gain
from .jit import kernel
from .law import response, watts

Found = tuple[Floats, Floats, float, float, float, int]
"""The weights, their slopes, the trace, a lower bound, the cost, and the number of evaluations."""

AMPLITUDE_SLACK = 4e-10
"""How far an amplitude may pass its limit: just under half of what is allowed for a power."""

_MAX_STEPS = 200
_WIDEST = 1e40  # ratio of scales; it ends the search at the very edge of feasibility, before any overflow


@kernel
def unlimited_bound(
    trace: float, slopes: Floats, size: Floats, price: Floats, rise: Floats
) -> tuple[float, float]:
    """The best bound where no power is limited, and its scale.

    There the amplitudes of greatest gain have ``sum size slopes t = T``, unless a square-root amplifier's
    gain turns infinite first. Newton's method on the logarithms descends to it from the least scale at which
    one group does either alone.
    """
    scale = math.inf
    for i in range(len(slopes)):
        if slopes[i] > 0:
            scale = min(scale, price[i] / slopes[i] * (trace / (size[i] * slopes[i])) ** rise[i])
    bound = 0.0
    for _ in range(_MAX_STEPS):
        gained = reached = growth = 0.0
        for i in range(len(slopes)):
            if rise[i] > 0:
                share = size[i] * slopes[i] * response(scale * slopes[i], price[i], rise[i], 0.0, math.inf)
                gained += scale * share * rise[i] / (1 + rise[i])
                reached, growth = reached + share, growth + share / rise[i]
        bound = scale * trace - gained
        if not reached > trace * (1 + 1e-8):  # the bound's error is the square of this
            break
        scale *= (trace / reached) ** (reached / growth)
    return bound, scale


@kernel
def limited_bound(
    trace: float, slopes: Floats, size: Floats, price: Floats, rise: Floats, limits: Floats, aps: ApLimits
) -> float:
    """The best bound within finite ``limits`` and those of whole ``aps``. Infinite if they cannot be kept."""
    if trace > greatest_trace(slopes, size, price, limits, aps) * (1 + AMPLITUDE_SLACK):
        return math.inf
    best, scale = unlimited_bound(trace, slopes, size, price, rise)
    low, high, widest = scale, math.inf, _WIDEST * scale
    at_low = at_high = ascent = descent = 0.0  # the bound at both ends, and how steep it is there
    for _ in range(_MAX_STEPS):
        gained, rate = greatest_gain(scale, slopes, size, price, rise, limits, aps)
        bound = scale * trace - gained
        # Less the rounding of the difference, which far scales would otherwise pass off as a bound.
        best = max(best, bound - 1e-14 * scale * trace)
        if rate < trace:
            low, at_low, ascent = scale, bound, trace - rate
        else:
            high, at_high, descent = scale, bound, rate - trace
        if high - low <= 1e-15 * low or low > widest:
            break
        if high == math.inf:
            scale *= 2
            continue
        # The tangents meet above the peak, and exactly at it if it is the only kink between them.
        step = (at_high - at_low + descent * (high - low)) / (ascent + descent)
        if at_low + ascent * step - best <= 1e-13 * high * trace:
            break
        scale = low + step if low < low + step < high else 0.5 * (low + high)
    return best


@kernel
def greatest_trace(slopes: Floats, size: Floats, price: Floats, limits: Floats, aps: ApLimits) -> float:
    """The greatest ``sum size slopes t`` within the limits. A trace above it proves that no powers fit."""
    barred = np.empty(len(price))  # a price that only keeps the barred antennas off
    for i in range(len(price)):
        barred[i] = 0.0 if price[i] < math.inf else math.inf
    return greatest_gain(1.0, slopes, size, barred, np.zeros(len(price)), limits, aps)[0]


@kernel
def amplifier_cost(weights: Floats, slopes: Floats, size: Floats, price: Floats, rise: Floats) -> float:
    """The amplifiers' watts with these weights, which bound the least from above."""
    total = 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            total += size[i] * watts(weights[i] * slopes[i], price[i], rise[i])
    return total
