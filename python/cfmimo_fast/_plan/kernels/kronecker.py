"""T(x) and its derivatives for the Kronecker model, with one weight per AP: the paper's Theorem 1.

See "Kronecker statistics" in docs/how-it-works/planning.md. A squared slope is the sum over an AP's antennas.

``links`` is (L, K), each gain over its user's demand. ``spectrum`` is (L, M), the eigenvalues ``xi`` of each
correlation matrix, padded with zeros. The unknowns are ``share_l = x_l sigma_l``:

    a_k = 1 / sum_l links_lk share_l      load_l = sum_k links_lk a_k      T = sum_k a_k
    share_l = sum_m x_l xi_lm / (1 + x_l xi_lm load_l)

The right-hand side is concave and increasing in the shares, so Newton's method descends to the solution from
any point above it and needs no line search.
"""

import math
from typing import Any

import numpy as np

from ..._util.arrays import Floats, Integers
from .dense import MAX_STEPS, cholesky, has_settled, row_dot, solve_factored
from .jit import carray, kernel, matrix_at

Workspace = tuple[Floats, Floats, Floats, Floats, Floats, Floats, Integers]

# Rows of the workspace over all APs: sum_m xi, dT/dshare negated, and dshare/dx.
_EIGENVALUE_SUM, _SENSITIVITY, _GAIN = range(3)
# Over the active APs: the share, the root of -dshare/dload, and the unknowns of Newton's system.
_SHARE, _COUPLING, _NEXT = range(3, 6)
# Over users: a, and the solution of the adjoint system, which gives all derivatives of T at once.
_A, _ADJOINT = range(2)


def workspace(links: Floats, spectrum: Floats) -> Workspace:
    """Scratch arrays, which also carry each solution from `_evaluate` to `_hessian`."""
    num_aps, num_users = links.shape
    scaled, factor = np.empty((num_aps, num_users)), np.empty((num_aps, num_aps))
    signal, load = np.empty((num_aps + 1, num_users)), np.empty((num_aps + 3, num_aps))
    active = np.empty((1, num_aps + 1), np.int64)
    return np.empty((6, num_aps)), np.empty((2, num_users)), scaled, factor, signal, load, active


def equations(
    arrays: Any,
    shapes: Any,
    weights: Any,
    accuracy: float,
    chosen: Any,
    count: int,
    squared_slopes: Any,
    hessian: Any,
    error: Any,
) -> float:
    """``arrays`` are the links, the spectrum, ``last`` and the workspace."""
    links, spectrum = matrix_at(arrays, shapes, 0, np.float64), matrix_at(arrays, shapes, 1, np.float64)
    last = matrix_at(arrays, shapes, 2, np.float64)[0]
    work = (
        matrix_at(arrays, shapes, 3, np.float64),
        matrix_at(arrays, shapes, 4, np.float64),
        matrix_at(arrays, shapes, 5, np.float64),
        matrix_at(arrays, shapes, 6, np.float64),
        matrix_at(arrays, shapes, 7, np.float64),
        matrix_at(arrays, shapes, 8, np.float64),
        matrix_at(arrays, shapes, 9, np.int64)[0],
    )
    x = carray(weights, len(links))
    trace, error[0] = _evaluate(links, spectrum, last, work, x, accuracy, squared_slopes)
    if trace < math.inf and count > 0:
        _hessian(links, spectrum, work, x, chosen, count, carray(hessian, (count, count)))
    return trace


@kernel
def _evaluate(
    links: Floats,
    spectrum: Floats,
    last: Floats,
    work: Workspace,
    weights: Floats,
    accuracy: float,
    squared_slopes: Floats,
) -> tuple[float, float]:
    """T(x) and its relative error, and ``squared_slopes``. Infinite if too few antennas have weight.

    ``last`` holds each sigma of the last solution, over its value without interference.
    """
    ap, user, scaled, factor, _, _, active = work
    num_aps, num_users = links.shape
    n = 0
    for i in range(num_aps):
        total = 0.0
        for m in range(spectrum.shape[1]):
            total += spectrum[i, m]
        ap[_GAIN, i] = ap[_EIGENVALUE_SUM, i] = total
        if weights[i] > 0 and total > 0:
            active[n] = i
            ap[_SHARE, n] = weights[i] * total * last[i]
            n += 1
    active[num_aps] = n
    update = ap[_NEXT]
    is_above, previous = False, math.inf
    for _step in range(MAX_STEPS):
        for k in range(num_users):
            user[_A, k] = 0
        for i in range(n):
            share, row = ap[_SHARE, i], active[i]
            for k in range(num_users):
                user[_A, k] += share * links[row, k]
        trace = 0.0
        for k in range(num_users):
            user[_A, k] = 1 / user[_A, k]
            trace += user[_A, k]
        if is_above and not trace < math.inf:
            return math.inf, math.inf

        for i in range(n):
            row = active[i]
            load = 0.0
            for k in range(num_users):
                load += links[row, k] * user[_A, k]
            gain, squares = 0.0, 0.0
            for m in range(spectrum.shape[1]):
                damping = 1 / (1 + weights[row] * load * spectrum[row, m])
                damped = spectrum[row, m] * damping
                gain += damped * damping
                squares += damped * damped
            root = math.sqrt(squares)
            coupling = weights[row] * root
            ap[_GAIN, row], ap[_COUPLING, i], update[i] = gain, coupling, gain / root
            for k in range(num_users):
                scaled[i, k] = coupling * links[row, k] * user[_A, k]
            for j in range(i + 1):
                factor[i, j] = -row_dot(scaled, i, scaled, j, num_users)
            factor[i, i] += 1
        if not cholesky(factor, n):
            if is_above:
                return math.inf, math.inf
            for i in range(n):  # the last solution was too far below: start again without interference
                ap[_SHARE, i] = weights[active[i]] * ap[_EIGENVALUE_SUM, active[i]]
            is_above = True
            continue

        solve_factored(factor, n, update)
        change = 0.0
        for i in range(n):
            step = update[i] * ap[_COUPLING, i] - ap[_SHARE, i]
            update[i] = row_dot(scaled, i, user, _A, num_users)
            trace -= update[i] * step / ap[_COUPLING, i]
            change = max(change, abs(step) / ap[_SHARE, i])
            ap[_SHARE, i] += step
        if has_settled(change, previous, accuracy):
            break
        is_above, previous = True, change
    else:
        return math.inf, math.inf

    solve_factored(factor, n, update)
    for k in range(num_users):
        user[_ADJOINT, k] = user[_A, k]
    for i in range(n):
        last[active[i]] = ap[_SHARE, i] / (weights[active[i]] * ap[_EIGENVALUE_SUM, active[i]])
        for k in range(num_users):
            user[_ADJOINT, k] += update[i] * scaled[i, k]
    for i in range(num_aps):
        sensitivity = 0.0
        for k in range(num_users):
            sensitivity += links[i, k] * user[_A, k] * user[_ADJOINT, k]
        ap[_SENSITIVITY, i] = sensitivity
        squared_slopes[i] = sensitivity * ap[_GAIN, i]
    return trace, change


@kernel
def _hessian(
    links: Floats,
    spectrum: Floats,
    work: Workspace,
    weights: Floats,
    chosen: Integers,
    count: int,
    out: Floats,
) -> None:
    """Second derivatives at the point last evaluated, among the ``count`` APs that are ``chosen``."""
    ap, user, scaled, factor, signal, load, active = work
    num_aps, num_users = links.shape
    n: Any = active[num_aps]
    response = ap[_NEXT]
    # Row j of signal and load: how x_j moves each user's 1 / a (relatively) and each active AP's load.
    weighted, mixed, curvature = count, count + 1, count + 2
    for i in range(n):
        row = active[i]
        second, third = _moments(spectrum, row, weights[row] * row_dot(links, row, user, _A, num_users))
        scale = weights[row] / ap[_COUPLING, i]
        load[mixed, i] = ap[_SENSITIVITY, row] * second * scale
        load[curvature, i] = ap[_SENSITIVITY, row] * third * weights[row] * scale * scale

    for j in range(count):
        row = chosen[j]
        for k in range(num_users):
            signal[j, k] = ap[_GAIN, row] * links[row, k] * user[_A, k]
        for i in range(n):
            response[i] = row_dot(scaled, i, signal, j, num_users)
        solve_factored(factor, n, response)
        for i in range(n):
            load[j, i] = -response[i]
            load[weighted, i] = load[j, i] * load[curvature, i]
            for k in range(num_users):
                signal[j, k] += response[i] * scaled[i, k]
        for k in range(num_users):
            signal[weighted, k] = signal[j, k] * user[_ADJOINT, k]
        for i in range(j + 1):
            through_users = row_dot(signal, i, signal, weighted, num_users)
            out[i, j] = out[j, i] = 2 * (through_users - row_dot(load, i, load, weighted, n))

    for j in range(count):
        row = chosen[j]
        own_load = row_dot(links, row, user, _A, num_users)
        out[j, j] += (
            2 * ap[_SENSITIVITY, row] * own_load * _moments(spectrum, row, weights[row] * own_load)[0]
        )
        for place in range(n):
            if active[place] == row:
                for i in range(count):
                    term = 2 * load[mixed, place] * load[i, place]
                    out[i, j] += term
                    out[j, i] += term


@kernel
def _moments(spectrum: Floats, row: int, interference: float) -> tuple[float, float]:
    """Two sums over an AP's eigenvalues, which give the second derivatives of its share."""
    second, third = 0.0, 0.0
    for m in range(spectrum.shape[1]):
        damping = 1 / (1 + interference * spectrum[row, m])
        damped = spectrum[row, m] * damping
        second += damped * damped * damping
        third += damped * damped * damped
    return second, third
