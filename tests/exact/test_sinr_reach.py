"""The edge of reach where error covariances are singular, which tests the search for a proof."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
from soak_tools import count_verdicts


def low_rank_estimate(seed):
    """Each link is known along a few directions only, as a shrunk least-squares estimate is."""
    rng = np.random.default_rng(seed)
    subcarriers, users, aps, size = rng.choice([4, 16, 64]), 4, 8, 4
    bases = np.linalg.qr(reference.random_channel(rng, users, aps, size, size))[0]
    gains = 10 ** rng.uniform(-2, 0, (users, aps, size)) * (rng.random((users, aps, size)) < 0.6)
    known = rng.random((users, aps, size)) < np.array([0.5, 0.5, 0.05, 0.5])[:, None, None]
    gains[:, 0, 0], known[:, 0, 0] = 1, True
    shares = np.where(known, rng.uniform(0.6, 0.95, gains.shape), 0)
    parts = reference.random_channel(rng, subcarriers, users, aps, size) * np.sqrt(gains * shares)
    channel = np.einsum("qklm,klmn->qkln", parts, bases).reshape(subcarriers, users, -1)
    error = reference.adjoint(bases) @ ((gains * (1 - shares))[..., None] * bases)
    return channel, 10 ** rng.uniform(0, 2) * np.array([1, 2, 30, 4]), error


def verdict_of(seed):
    channel, targets, error = low_rank_estimate(seed)
    try:
        assert cf.solve_sinr(channel, targets, 1.0, error).converged
    except cf.InfeasibleError as refusal:
        targets /= 10 ** (refusal.backoff_db / 10)
        assert cf.solve_sinr(channel, targets, 1.0, error).converged
        with pytest.raises(cf.InfeasibleError):
            cf.solve_sinr(channel, targets * 10 ** (0.2 / 10), 1.0, error)
        return "refused"
    return "solved"


def test_estimates_of_low_rank_are_solved_or_refused_with_a_proof():
    counts = count_verdicts(verdict_of, range(40))
    assert counts["refused"] >= 30, "too few came to the edge of reach"
