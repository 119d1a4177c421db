"""Projected Newton's method for the weights."""

import math
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Integers
from .certificate import Found, amplifier_cost, unlimited_bound
from .jit import borrowed, entry_point, kernel
from .law import LINEAR, marginal, weight_cost, weight_curvature, weight_price
from .model import FULL_ACCURACY, Model, evaluate, hessian, workspace
from .quadratic import bounded_step

_WARM_UP_STEPS = 8
_WARM_UP_ACCURACY = 0.1
_WARM_UP_ERROR = 0.25  # in the optimality conditions, below which Newton's steps take over
_ROUNDING = 1e-7  # relative changes of the objective that rounding can hide in ill-conditioned statistics
_SHORTEST_STEP = 1e-6
_MAX_STALLS = 8  # steps in a row without progress


def minimise(
    model: Model,
    size: Floats,
    price: Floats,
    rise: Floats,
    negligible: float,
    multiplier: Floats,
    start: Floats,
    warm_up: bool,
    tol: float,
    max_iter: int,
    cutoff: float,
) -> Found:
    """Minimise ``weight_cost(s) + T(x)`` over ``s >= 0``, where ``1 / x = 1 / s + multiplier``.

    The multipliers belong to power limits; without them ``s``, the ``plain`` weights, is ``x``.
    It stops once the optimality conditions hold to ``tol / 2``, which puts the gap below ``tol``, or the
    lower bound reaches ``cutoff``. With ``warm_up``, a few rough steps of the paper's fixed point come first.
    """
    weights, slopes = np.zeros(len(size)), np.zeros(len(size))
    found = _minimise(
        *model,
        size,
        price,
        rise,
        negligible,
        multiplier,
        start,
        warm_up,
        tol,
        max_iter,
        cutoff,
        weights,
        slopes,
    )
    return weights, slopes, *found


@entry_point
def _minimise(
    links: Any,
    antennas: Any,
    part_shapes: Integers | None,
    size: Floats,
    price: Floats,
    rise: Floats,
    negligible: float,
    multiplier: Floats,
    start: Floats,
    warm_up: bool,
    tol: float,
    max_iter: int,
    cutoff: float,
    weights: Floats,
    slopes: Floats,
) -> tuple[float, float, float, int]:
    links, antennas, weights, slopes = (
        borrowed(links),
        borrowed(antennas),
        borrowed(weights),
        borrowed(slopes),
    )
    size, price, rise = borrowed(size), borrowed(price), borrowed(rise)
    n = len(size)
    work = workspace(links, antennas, part_shapes)
    rows = np.empty((9, n))  # one allocation, which matters in a small plan
    # `ratio` is an antenna's slope over its marginal cost: at the optimum 1, or less for one that is off.
    plain, trial, squared_slopes, ratio = rows[0], rows[1], rows[2], rows[3]
    # These are over the weights that a step may move, which `chosen` lists.
    shrink, pull, gradient, room, step = rows[4], rows[5], rows[6], rows[7], rows[8]
    chosen, curvature = np.empty(n, np.int64), np.empty((n, n))
    for i in range(n):
        plain[i] = start[i] if price[i] < math.inf else 0.0

    trace = objective = least_error = math.inf
    count = iterations = stalls = 0
    length = descent = 0.0
    warm_up = warm_up and max_iter > 1
    while iterations < max_iter:
        for i in range(n):
            trial[i] = plain[i] / (1 + multiplier[i] * plain[i])
        own_cost = 0.0 if warm_up else weight_cost(plain, size, price, rise, negligible)
        gain, ceiling = -length * descent, math.inf
        if objective < math.inf:
            leeway = _ROUNDING * objective if gain < _ROUNDING * objective else -1e-4 * gain
            ceiling = objective - own_cost + leeway
        accuracy = _WARM_UP_ACCURACY if warm_up else max(FULL_ACCURACY, 1e-2 * tol)
        value = evaluate(links, antennas, work, trial, accuracy, squared_slopes)
        iterations += 1

        if not value < ceiling:  # the step did not gain enough (Armijo's rule)
            length *= 0.5
            if length < _SHORTEST_STEP:
                break
        else:
            error = 0.0
            for i in range(n):
                weights[i], slopes[i] = trial[i], math.sqrt(squared_slopes[i] / size[i])
                cost = marginal(weights[i] * slopes[i], price[i], rise[i], negligible)
                ratio[i] = slopes[i] / (cost * (1 + multiplier[i] * plain[i]))
                error = max(error, ratio[i] - 1, 1 - ratio[i] if plain[i] > 0 and not warm_up else 0.0)
            trace = value
            if warm_up:  # the paper's fixed point, which finds the scale of every weight
                for i in range(n):
                    plain[i] *= ratio[i]
                is_near = iterations > 1 and error < _WARM_UP_ERROR
                warm_up = not is_near and iterations < min(_WARM_UP_STEPS, max_iter - 1)
                continue

            is_progress = error < 0.9 * least_error or own_cost + value < objective * (1 - _ROUNDING)
            stalls = 0 if is_progress else stalls + 1
            objective, least_error = own_cost + value, min(error, least_error)
            if error <= 0.5 * tol or stalls == _MAX_STALLS:
                break
            if cutoff < math.inf and unlimited_bound(trace, slopes, size, price, rise)[0] >= cutoff:
                break
            count = 0
            for i in range(n):
                if ratio[i] == 0 or rise[i] >= LINEAR:  # it reaches nobody, or no other weight moves it
                    plain[i] *= ratio[i]
                elif plain[i] > 0 or ratio[i] > 1:
                    chosen[count], room[count] = i, plain[i]
                    shrink[count] = 1 / (1 + multiplier[i] * plain[i])
                    pull[count] = squared_slopes[i] / size[i] * shrink[count] * shrink[count]
                    own_price = weight_price(plain[i], price[i], rise[i], negligible)
                    gradient[count] = size[i] * (own_price - pull[count])
                    count += 1
            hessian(links, antennas, work, weights, chosen, count, curvature)
            _change_variables(curvature, count, chosen, shrink, multiplier, squared_slopes, ratio)
            for j in range(count):
                i = chosen[j]
                if rise[i] > 0:
                    stiffness = max(0.0, curvature[j, j] / size[i])
                    own = weight_curvature(room[j], price[i], rise[i], negligible, pull[j], stiffness)
                    curvature[j, j] += size[i] * own
            bounded_step(curvature, gradient, room, count, step)
            length, descent = 1.0, 0.0
            for j in range(count):
                descent += gradient[j] * step[j]
        for j in range(count):
            plain[chosen[j]] = max(0.0, room[j] + length * step[j])
    # A warm-up proves nothing.
    lower = unlimited_bound(trace, slopes, size, price, rise)[0] if objective < math.inf else 0.0
    return trace, lower, amplifier_cost(weights, slopes, size, price, rise), iterations


@kernel
def _change_variables(
    curvature: Floats,
    count: int,
    chosen: Integers,
    shrink: Floats,
    multiplier: Floats,
    squared_slopes: Floats,
    ratio: Floats,
) -> None:
    """Turn the Hessian in ``x`` into one in ``s``, given ``shrink = x / s``, which is overwritten."""
    for j in range(count):
        i = chosen[j]
        curvature[j, j] += 2 * squared_slopes[i] * multiplier[i] / shrink[j]
        # T falls like 1 / s. This factor, 1 at the optimum, makes the step exact for such a function.
        stretch = 2 * ratio[i] * ratio[i] / (1 + ratio[i])
        shrink[j] = shrink[j] * shrink[j] / math.sqrt(stretch)
    for j in range(count):
        for k in range(count):
            curvature[j, k] *= shrink[j] * shrink[k]
