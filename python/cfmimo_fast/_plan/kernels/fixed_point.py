"""The paper's fixed point, extended to power limits."""

import math
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Integers
from .ap_limits import ApLimits, apply_ap_limits
from .certificate import AMPLITUDE_SLACK, amplifier_cost, limited_bound, unlimited_bound
from .jit import borrowed, entry_point
from .law import marginal
from .model import FULL_ACCURACY, evaluate, workspace

_SMALLEST_WEIGHT = 1e-30  # of the largest; keeps a fading weight clear of underflow


@entry_point
def iterate(
    links: Any,
    antennas: Any,
    part_shapes: Integers | None,
    size: Floats,
    price: Floats,
    rise: Floats,
    negligible: float,
    limits: Floats,
    ap_limits: ApLimits,
    next_weights: Floats,
    tol: float,
    max_iter: int,
    cutoff: float,
    weights: Floats,
    slopes: Floats,
) -> tuple[float, float, float, int]:
    """Start from ``next_weights``, and leave there those to go on from. The rest is as in `newton`."""
    links, antennas, weights, slopes = (
        borrowed(links),
        borrowed(antennas),
        borrowed(weights),
        borrowed(slopes),
    )
    size, price, rise = borrowed(size), borrowed(price), borrowed(rise)
    n = len(size)
    work = workspace(links, antennas, part_shapes)
    squared_slopes, marginals = np.empty(n), np.empty(n)
    trace = lower = cost = math.inf
    iterations = 0
    while iterations < max_iter:
        value = evaluate(links, antennas, work, next_weights, FULL_ACCURACY, squared_slopes)
        iterations += 1
        if value == math.inf:
            break
        trace = value
        excess, largest, is_limited = 0.0, 0.0, False
        for i in range(n):
            weights[i], slopes[i] = next_weights[i], math.sqrt(squared_slopes[i] / size[i])
            amplitude = weights[i] * slopes[i]
            marginals[i] = marginal(amplitude, price[i], rise[i], negligible)
            if amplitude > 0:
                next_weights[i] = min(amplitude / marginals[i], weights[i] * math.sqrt(limits[i] / amplitude))
            else:
                next_weights[i] = 0
            excess = max(excess, amplitude / limits[i] - 1)
            is_limited |= limits[i] < math.inf
        if is_limited:
            excess = max(excess, apply_ap_limits(weights, slopes, marginals, ap_limits, next_weights))
            lower = limited_bound(trace, slopes, size, price, rise, limits, ap_limits)
        else:
            lower = unlimited_bound(trace, slopes, size, price, rise)[0]
        for i in range(n):
            largest = max(largest, next_weights[i])
        for i in range(n):
            if next_weights[i] > 0:
                next_weights[i] = max(next_weights[i], _SMALLEST_WEIGHT * largest)
        cost = amplifier_cost(weights, slopes, size, price, rise)
        if lower >= cutoff or (lower >= cost * (1 - tol) and excess <= AMPLITUDE_SLACK):
            break
    return trace, lower, cost, iterations
