"""What cf.maximize replaces: bisection over a cone programme, and WMMSE. They use none of the library."""

import numpy as np
import scipy.linalg
import scipy.optimize

import sinr_reference
from reference import adjoint


def sinr(problem, precoder):
    signal, disturbance = sinr_reference.links(problem, precoder)
    return signal / (disturbance.sum(axis=1) + problem.noise)


def fits(arguments, weights, level_db):
    """Whether all SINRs can reach the level. The arguments are ``sinr_reference.Problem``'s, less targets."""
    import cvxpy as cp

    problem = sinr_reference.Problem(**arguments, target_sinr=np.multiply(weights, 10 ** (level_db / 10)))
    try:
        precoder = sinr_reference.cvxpy_precoder(problem)
    except cp.SolverError:  # as happens on the very edge
        return False
    return precoder is not None and problem.limits.load(problem.amplitudes(precoder)) < 1 + 1e-5


def least_sinr_by_bisection(arguments, width_db):
    """The max-min, to half the width."""
    low, high = -20, 20
    while high - low > width_db:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(arguments, 1.0, middle) else (low, middle)
    return 10 ** ((low + high) / 20)


def wmmse(problem, budgets, weights=1.0, iterations=300):
    """A precoder for the weighted sum of the hardening rates, with a budget in watts for each AP.

    The processing is central, with neither clusters nor a schedule. It starts from regularised zero forcing.
    """
    subcarriers, users, antennas = problem.h.shape
    budgets = np.broadcast_to(budgets, len(problem.counts))
    # In these units every budget is 1, and so is each user's noise, summed over the subcarriers.
    roots = np.sqrt(budgets).repeat(problem.counts)
    h = problem.h * roots / np.sqrt(problem.noise)[:, None]
    errors = problem.errors * np.outer(roots, roots) / problem.noise[:, None, None]
    members = np.eye(len(budgets)).repeat(problem.counts, axis=1)

    w = np.linalg.solve(
        adjoint(h) @ h + errors.sum(axis=0) + users / len(budgets) * np.eye(antennas), adjoint(h)
    )
    w /= np.sqrt((np.abs(w) ** 2).sum(axis=(0, 1)))
    w /= np.sqrt(_ap_power(members, w).max())
    prices = np.ones(len(budgets))
    for _ in range(iterations):
        received = h @ w
        signal = np.einsum("qkk->k", received) / np.sqrt(subcarriers)
        leaked = np.einsum("kmn,nm->k", errors, (w @ adjoint(w)).sum(axis=0)).real
        total = (np.abs(received) ** 2).sum(axis=(0, 2)) + leaked + 1
        receiver, importance = signal / total, weights / (1 - np.abs(signal) ** 2 / total)
        loudness = importance * np.abs(receiver) ** 2
        quadratic = adjoint(h) * loudness @ h + np.tensordot(loudness, errors, 1)
        linear = adjoint(h) * (importance * receiver / np.sqrt(subcarriers))
        w, prices = _within_budgets(quadratic, linear, members, prices)
    return roots[:, None] * w


def _ap_power(members, w):
    return members @ (np.abs(w) ** 2).sum(axis=(0, 2))


def _within_budgets(quadratic, linear, members, prices):
    """The least ``w^H quadratic w - 2 Re linear^H w`` within unit budgets, by Newton steps on prices."""
    least_price = 1e-9
    for _ in range(50):
        inverse = np.linalg.inv(quadratic + np.diag(prices @ members))
        w = inverse @ linear
        excess = _ap_power(members, w) - 1
        if excess.max() < 1e-6 and prices @ np.abs(excess) < 1e-6 * (1 + prices.sum()):
            break
        hessian = 2 * members @ (inverse * (w @ adjoint(w)).conj()).real.sum(axis=0) @ members.T
        root = scipy.linalg.cholesky(hessian)
        lowest = np.maximum(prices / 4, least_price)
        aim = root @ (prices - lowest) + scipy.linalg.solve_triangular(root, excess, trans="T")
        prices = lowest + scipy.optimize.nnls(root, aim)[0]
    return w / np.sqrt(max(1, 1 + excess.max())), prices
