"""Problems that the tests of receivers share, as keywords."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import soak_rates

each_goal = pytest.mark.parametrize("goal", soak_rates.GOALS)
MODEL = cf.PowerModel(p_max=10.0, p_fixed=6.0, p_circuit=0.5)
COUNTS = np.array([4, 5, 3])


def small(goal="target_rate", seed=0, *, antennas=2, streams=None, bundle=2, max_sinr=None, **options):
    """Three users on 8 subcarriers, with Rayleigh fading under 14 dB of path loss from unequal APs."""
    rng, rows = np.random.default_rng(seed), np.broadcast_to(antennas, 3)
    gain = (10 ** rng.uniform(-0.7, 0, (3, 3))).repeat(rows, axis=0).repeat(COUNTS, axis=1)
    aim = {"target_rate": np.array([2.0, 3.0, 1.5])}
    if goal != "target_rate":
        aim = {"objective": goal, "ap_power_limit": 10.0}
    links = {"channel": gain * reference.random_channel(rng, 8, *gain.shape), "noise_power": 0.5}
    receivers = cf.Receivers(antennas, streams, bundle, max_sinr)
    return links | aim | {"receivers": receivers, "antennas_per_ap": COUNTS, "power_model": MODEL} | options


def checked(arguments):
    """The converged solution, once NumPy has confirmed all that it claims."""
    solution = soak_rates.solve(**arguments)
    soak_rates.assert_honest(arguments, solution)
    assert solution.converged
    return solution


def merit(solution, model=MODEL):
    """Higher is better, for every goal."""
    return solution.value if solution.objective else 1 / model.consumption(solution).amplifiers


def assert_same(one, other):
    for name in ("receivers", "objective", "optimum", "value", "gap", "status", "iterations"):
        np.testing.assert_equal(getattr(one, name), getattr(other, name), name)
    for name in ("precoder", "served", "user_rates", "antenna_power"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)
