"""cf.maximize on two threads, with the full error covariances of 100 mW pilots and a budget for each AP."""

from functools import partial

import numpy as np
import pytest

import cfmimo_fast as cf
import maximize_reference

LARGE = {"num_aps": 100, "antennas_per_ap": 4, "num_users": 40, "num_subcarriers": 100}
BUDGET = 0.25  # watts


def knowledge(drop, **options):
    estimate = drop.estimate(pilot_power=0.1)
    return options | {
        "channel": np.asarray(estimate.channel),
        "noise_power": drop.noise_power,
        "error_covariance": estimate.error_covariance,
    }


def maximizer(objective, known, library=cf):
    return partial(library.maximize, objective=objective, ap_power_limit=BUDGET, threads=2, **known)


def beside_a_free_solve(objective, known):
    """That solve has no limits, and targets 1 dB below the max-min."""
    target = maximizer("min_sinr", known)().value / 10**0.1
    return maximizer(objective, known), partial(cf.solve_sinr, target_sinr=target, threads=2, **known)


@pytest.mark.parametrize(
    ("objective", "at_most"), [("min_sinr", 2), ("sum_rate", 2.5), ("energy_efficiency", 4.5)]
)
def test_maximize_over_sinr(compare, drops, objective, at_most):
    compare((beside_a_free_solve(objective, knowledge(drop)) for drop in drops()), at_most=at_most)


@pytest.mark.parametrize("objective", ["min_sinr", "sum_rate", "energy_efficiency"])
@pytest.mark.parametrize("subcarriers", [1, 256])
@pytest.mark.parametrize("is_estimated", [False, True])
def test_objective_over_other_commit(other, compare, drops, objective, subcarriers, is_estimated):
    def pair(drop):
        exact = {"channel": np.asarray(drop.channel), "noise_power": drop.noise_power}
        known = (knowledge(drop) if is_estimated else exact) | {"antennas_per_ap": 8}
        return maximizer(objective, known), maximizer(objective, known, other)

    compare(map(pair, drops(num_subcarriers=subcarriers)), at_most=1.5)


def test_large_max_min_over_sinr(compare, drops, quick):
    chosen = drops(2, **LARGE | ({"num_subcarriers": 8} if quick else {}))
    compare((beside_a_free_solve("min_sinr", knowledge(drop, clusters=10)) for drop in chosen), at_most=1.7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_max_min_over_bisection(compare, drops, quick):
    (drop,) = drops(1, num_subcarriers=2 if quick else 8, num_users=4, num_aps=4, antennas_per_ap=4)
    known = knowledge(drop, antennas_per_ap=4)
    bisection = partial(
        maximize_reference.least_sinr_by_bisection, known | {"ap_power_limit": BUDGET}, width_db=0.01
    )
    compare([(maximizer("min_sinr", known), bisection)])
