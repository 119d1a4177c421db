"""T(x) and its derivatives for one covariance per user and AP, with one weight per antenna.

See "Covariance statistics" in docs/how-it-works/planning.md, whose ``B_k`` is ``1 / a_k`` here.

Row k of ``links`` is user k's block-diagonal covariance ``R_k`` over its demand, stored as in `blocks`.
``counts`` gives the sizes of the blocks. The unknowns are ``a``:

    load = sum_k a_k R_k      V = (X^-1 + load)^-1      1 / a_k = tr(R_k V)      T = sum_k a_k

``tr(R_k V)`` is concave and increasing in ``1 / a``, so Newton's method descends to the solution from any
point above it and needs no line search.
"""

import math
from typing import Any

import numpy as np

from ..._util.arrays import Complexes, Floats, Integers
from .blocks import adjoint, combine, inner, multiply, resolvent_of
from .dense import MAX_STEPS, cholesky, has_settled, row_dot, solve_factored
from .jit import carray, kernel, matrix_at

Workspace = tuple[Complexes, Complexes, Complexes, Floats, Floats, Floats]

# Block-diagonal matrices in the workspace: the load, V, (I + load X)^-1, -dT/dV, and three for scratch.
_LOAD, _RESOLVENT, _DAMPING, _SENSITIVITY, _FIRST, _SECOND, _THIRD = range(7)
# Vectors over users: a, 1 / a without interference, the solution of the adjoint system, which gives all
# derivatives of T at once, and the unknowns of Newton's system.
_A, _ALONE, _ADJOINT, _NEXT = range(4)


def workspace(links: Complexes, counts: Integers) -> Workspace:
    """Scratch arrays, which also carry each solution from `_evaluate` to `_hessian`."""
    num_users, length = links.shape
    matrix = np.empty((7, length), np.complex128)
    products, adjoints = np.empty_like(links), np.empty_like(links)  # R_k V, and its adjoint
    scratch = np.empty((2 * counts.sum() + num_users, num_users))
    return matrix, products, adjoints, np.empty((4, num_users)), np.empty((num_users, num_users)), scratch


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
    """``arrays`` are the links, the counts, ``last`` and the workspace."""
    links, counts = matrix_at(arrays, shapes, 0, np.complex128), matrix_at(arrays, shapes, 1, np.int64)[0]
    last = matrix_at(arrays, shapes, 2, np.float64)[0]
    work = (
        matrix_at(arrays, shapes, 3, np.complex128),
        matrix_at(arrays, shapes, 4, np.complex128),
        matrix_at(arrays, shapes, 5, np.complex128),
        matrix_at(arrays, shapes, 6, np.float64),
        matrix_at(arrays, shapes, 7, np.float64),
        matrix_at(arrays, shapes, 8, np.float64),
    )
    num_antennas = 0
    for size in counts:
        num_antennas += size
    x = carray(weights, num_antennas)
    trace, error[0] = _evaluate(links, counts, last, work, x, accuracy, squared_slopes)
    if trace < math.inf and count > 0:
        _hessian(links, counts, work, x, chosen, count, carray(hessian, (count, count)))
    return trace


@kernel
def _evaluate(
    links: Complexes,
    counts: Integers,
    last: Floats,
    work: Workspace,
    weights: Floats,
    accuracy: float,
    squared_slopes: Floats,
) -> tuple[float, float]:
    """T(x) and its relative error, and ``squared_slopes``. Infinite if too few antennas have weight.

    ``last`` holds each ``1 / a`` of the last solution, over its value without interference.
    """
    matrix, _, _, user, factor, _ = work
    a, update = user[_A], user[_NEXT]
    for k in range(len(a)):
        alone, first, start = 0.0, 0, 0
        for size in counts:
            for i in range(size):
                alone += weights[first + i] * links[k, start + i * (size + 1)].real
            first, start = first + size, start + size * size
        user[_ALONE, k], a[k] = alone, 1 / (alone * last[k])

    is_above, previous, trace = False, math.inf, 0.0
    for _step in range(MAX_STEPS):
        if not (_linearise(links, counts, work, weights) and cholesky(factor, len(a))):
            if is_above:
                return math.inf, math.inf
            for k in range(len(a)):  # the last solution was too far below: start again without interference
                a[k] = 1 / user[_ALONE, k]
            is_above = True
            continue
        solve_factored(factor, len(a), update)
        change, trace = 0.0, 0.0
        for k in range(len(a)):
            if not update[k] > 0:
                return math.inf, math.inf
            change = max(change, abs(update[k] - 1))
            trace += a[k] / update[k]
        if not trace < math.inf:
            return math.inf, math.inf
        if has_settled(change, previous, accuracy):
            break
        for k in range(len(a)):
            a[k] /= update[k]
        is_above, previous = True, change
    else:
        return math.inf, math.inf

    for k in range(len(a)):
        last[k] = update[k] / (a[k] * user[_ALONE, k])
        user[_ADJOINT, k] = a[k]
    solve_factored(factor, len(a), user[_ADJOINT])
    for k in range(len(a)):
        update[k] = a[k] * user[_ADJOINT, k]
    combine(links, update, matrix[_SENSITIVITY])
    first, start = 0, 0
    for size in counts:
        end = start + size * size
        multiply(
            matrix[_DAMPING, start:end], matrix[_SENSITIVITY, start:end], size, matrix[_FIRST, start:end]
        )
        for i in range(size):
            row = start + i * size
            squared_slopes[first + i] = max(
                0.0, inner(matrix[_FIRST, row : row + size], matrix[_DAMPING, row:])
            )
        first, start = first + size, end
    return trace, change


@kernel
def _linearise(links: Complexes, counts: Integers, work: Workspace, weights: Floats) -> bool:
    """Newton's system for the factors by which ``1 / a`` should change."""
    matrix, products, adjoints, user, system, _ = work
    a, right_side = user[_A], user[_NEXT]
    combine(links, a, matrix[_LOAD])
    for k in range(len(a)):
        right_side[k] = 0
        for j in range(k + 1):
            system[k, j] = 1.0 if j == k else 0.0
    first, start = 0, 0
    for size in counts:
        end = start + size * size
        own_weights = weights[first : first + size]
        resolvent, damping = matrix[_RESOLVENT, start:end], matrix[_DAMPING, start:end]
        if not resolvent_of(matrix[_LOAD, start:end], own_weights, resolvent, damping):
            return False
        if own_weights.any():
            adjoint(damping, size, matrix[_FIRST])
            multiply(resolvent, matrix[_FIRST], size, matrix[_SECOND])
            for k in range(len(a)):
                right_side[k] += a[k] * inner(links[k, start:end], matrix[_SECOND])
                multiply(links[k, start:end], resolvent, size, products[k, start:end])
                adjoint(products[k, start:end], size, adjoints[k, start:end])
                for j in range(k + 1):
                    system[k, j] -= a[k] * a[j] * inner(products[k, start:end], adjoints[j, start:end])
        first, start = first + size, end
    return True


@kernel
def _hessian(
    links: Complexes,
    counts: Integers,
    work: Workspace,
    weights: Floats,
    chosen: Integers,
    count: int,
    out: Floats,
) -> None:
    """Second derivatives at the point last evaluated, among the ``count`` ascending ``chosen``."""
    matrix, _, adjoints, user, factor, scratch = work
    a = user[_A]
    num_users = len(a)
    # Row n: how each user's signal follows x_n, relatively; and the terms that are linear in that.
    signal, mixed = scratch[:count], scratch[count : 2 * count]
    curvature = scratch[2 * count :]
    for k in range(num_users):
        for j in range(num_users):
            curvature[k, j] = user[_ADJOINT, k] if j == k else 0.0
    out[:] = 0

    one, two, three = matrix[_FIRST], matrix[_SECOND], matrix[_THIRD]
    first, start, low = 0, 0, 0
    for size in counts:
        end, high = start + size * size, low
        while high < count and chosen[high] < first + size:
            high += 1
        damping, sensitivity = matrix[_DAMPING, start:end], matrix[_SENSITIVITY, start:end]
        resolvent = matrix[_RESOLVENT, start:end]
        if high > low:
            multiply(damping, sensitivity, size, one)
            multiply(one, damping, size, two)
            multiply(damping, matrix[_LOAD, start:end], size, three)
            for i in range(low, high):
                for j in range(low, high):
                    entry = (chosen[i] - first) * size + chosen[j] - first
                    out[i, j] = 2 * (two[entry] * three[entry].conjugate()).real
            multiply(one, resolvent, size, two)
            for k in range(num_users):
                multiply(damping, links[k, start:end], size, one)
                for i in range(low, high):
                    row = (chosen[i] - first) * size
                    signal[i, k] = a[k] * inner(one[row : row + size], damping[row:])
                    mixed[i, k] = -a[k] * inner(one[row : row + size], two[row:])
        if weights[first : first + size].any():
            multiply(sensitivity, resolvent, size, two)
            for k in range(num_users):
                multiply(two, adjoints[k, start:end], size, one)
                for j in range(num_users):
                    curvature[k, j] -= a[k] * a[j] * inner(adjoints[j, start:end], one)
        first, start, low = first + size, end, high

    for i in range(count):
        solve_factored(factor, num_users, signal[i])
        for k in range(num_users):
            mixed[i, k] += 0.5 * row_dot(curvature, k, signal, i, num_users)
        for j in range(i + 1):
            out[i, j] += 2 * (
                row_dot(mixed, i, signal, j, num_users) + row_dot(mixed, j, signal, i, num_users)
            )
            out[j, i] = out[i, j]
