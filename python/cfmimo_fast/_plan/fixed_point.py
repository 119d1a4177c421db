"""Drives the paper's fixed point."""

import math

import numpy as np

from .._util.arrays import Floats
from .inputs import PlanInputs, Powers
from .kernels.fixed_point import iterate
from .limit_set import no_ap_limits

_SLICE = 100  # iterations between chances for Ctrl-C


def iterate_from(
    inputs: PlanInputs, price: Floats, start: Floats, tol: float, max_iter: int, cutoff: float
) -> Powers:
    """Iterate until the gap is below ``tol``, the lower bound reaches ``cutoff``, or rounding stops it."""
    size = inputs.groups.size
    limits = np.full(len(size), math.inf) if inputs.limits is None else inputs.limits.antennas
    ap_limits = no_ap_limits(len(size)) if inputs.limits is None else inputs.limits.aps
    problem = (*inputs.model, size, price, inputs.groups.rise, inputs.negligible, limits, ap_limits)
    next_weights = np.where(price < math.inf, start, 0.0)
    done, last = 0, None
    while True:
        steps = min(_SLICE, max_iter - done)
        out = np.empty(len(size)), np.empty(len(size))  # the weights and their slopes
        found = iterate(*problem, next_weights, tol, steps, cutoff, *out)
        powers = inputs.judge((*out, *found), tol, done)
        if last and powers.trace == math.inf:
            return last
        is_cut_short = powers.iterations < done + steps
        done, last = powers.iterations, powers
        if powers.converged or powers.lower >= cutoff or is_cut_short or done >= max_iter:
            return powers
