"""Linear algebra on the leading ``n`` rows of small matrices, where a call to LAPACK would cost more."""

import math

from ..._util.arrays import Floats
from .jit import kernel

# Of Newton's method on the equations: its most steps, and the relative change below which a step that fails
# to halve it has met rounding.
MAX_STEPS, _NEAR_ROUNDING = 200, 1e-5


@kernel
def cholesky(matrix: Floats, n: int) -> bool:
    """Factor the lower triangle in place, keeping reciprocals on the diagonal. False if not definite."""
    for j in range(n):
        pivot = matrix[j, j] - row_dot(matrix, j, matrix, j, j)
        if not pivot > 0:
            return False
        reciprocal = 1 / math.sqrt(pivot)
        matrix[j, j] = reciprocal
        for i in range(j + 1, n):
            matrix[i, j] = (matrix[i, j] - row_dot(matrix, i, matrix, j, j)) * reciprocal
    return True


@kernel
def solve_factored(factor: Floats, n: int, vector: Floats) -> None:
    """Solve in place, with a factor from `cholesky`."""
    for i in range(n):
        total = 0.0
        for k in range(i):
            total += factor[i, k] * vector[k]
        vector[i] = (vector[i] - total) * factor[i, i]
    for i in range(n - 1, -1, -1):
        value = vector[i] * factor[i, i]
        vector[i] = value
        for k in range(i):
            vector[k] -= factor[i, k] * value


@kernel
def row_dot(left: Floats, i: int, right: Floats, j: int, n: int) -> float:
    """``left[i, :n] @ right[j, :n]``."""
    total = 0.0
    for k in range(n):
        total += left[i, k] * right[j, k]
    return total


@kernel
def has_settled(change: float, previous: float, accuracy: float) -> bool:
    """Whether Newton's method is accurate enough, or has only rounding left to chase."""
    return change <= accuracy or (change < _NEAR_ROUNDING and change > 0.5 * previous)
