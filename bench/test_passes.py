"""Counts of passes. They do not depend on timing, so a quick run enforces them too."""

import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import cfmimo_fast as cf
import crowd_cases
import power_cases
import sinr_cases
from solving import drifted, faded_channel, paper_drop

FEWER = 0.999  # the bound on a ratio that must be below 1
each_seed = pytest.mark.parametrize("seed", range(6))


@pytest.fixture
def passes(record):
    """``passes(*solves, at_most=...)`` records the most that any of them takes, divided by ``over``."""

    def run(*solves, at_most, over=1):
        def measure():
            start = time.perf_counter()
            most = max(np.max(solve().iterations / over) for solve in solves)
            return float(most), time.perf_counter() - start

        record(measure, 1, at_most=at_most, always=True)

    return run


@each_seed
def test_passes_from_cold(passes, seed):
    passes(partial(cf.solve, *paper_drop(seed)), at_most=15)


@each_seed
def test_passes_under_a_limit(passes, seed):
    link = paper_drop(seed)
    passes(partial(cf.solve, *link, power_limit=0.8 * cf.solve(*link).antenna_power.max()), at_most=18)


@each_seed
def test_passes_from_the_optimal_powers(passes, seed):
    link = paper_drop(seed)
    passes(partial(cf.solve, *link, initial=cf.solve(*link).antenna_power), at_most=3)


@each_seed
def test_passes_after_a_drift(passes, seed):
    channel, *link = paper_drop(seed)
    changed = drifted(channel, np.random.default_rng(seed))
    passes(partial(cf.solve, changed, *link, initial=cf.solve(channel, *link)), at_most=5)


def test_passes_in_a_chain_of_warm_starts(passes):
    channel, *link = paper_drop(0, num_subcarriers=64)
    solution, rng = cf.solve(channel, *link), np.random.default_rng(0)

    def follow():
        nonlocal channel, solution
        channel = drifted(channel, rng)
        solution = cf.solve(channel, *link, initial=solution)
        return solution

    passes(*[follow] * 30, at_most=6)


@pytest.mark.parametrize("subcarriers", [1, 16])
@pytest.mark.parametrize("seed", range(4))
def test_passes_to_lose_traces_of_power(passes, subcarriers, seed):
    solve = partial(cf.solve, faded_channel(seed, subcarriers, 3, 24), 1.0, 1.0)
    weights = solve().weights
    traces = np.where(weights > 0, weights, 1e-10 * weights.max())
    passes(partial(solve, initial=traces**2, tol=1e-7), at_most=5)


def test_passes_from_a_batch_with_failures(passes):
    channel = faded_channel(0, 2 * 3 * 9, 3, 8).reshape(2, 3, 9, 3, 8)
    spoilt = channel.copy()
    spoilt[1, 0, :, 2] = 0
    spoilt[0, 2] *= 1e-3
    batch = cf.solve(spoilt, 1.0, 1.0, power_limit=1e3, on_infeasible="report")
    assert batch.feasible.sum() == 4

    def solve(index):
        return cf.solve(channel, 1.0, 1.0, initial=batch)[index]

    passes(*(partial(solve, tuple(index)) for index in np.argwhere(batch.feasible)), at_most=2)


def test_passes_for_a_tolerance_below_rounding(passes):
    with pytest.warns(cf.ConvergenceWarning, match="double precision"):
        passes(partial(cf.solve, faded_channel(9, 9, 4, 12), 1.0, 1.0, tol=1e-18), at_most=99)


def test_passes_from_the_optimum_of_unequal_amplifiers(passes):
    model = cf.PowerModel(p_max=[1, 3, 20], eta_max=[0.5, 0.2, 0.34])
    solve = partial(cf.solve, faded_channel(4, 5, 2, 9), 1, 1, antennas_per_ap=[2, 3, 4], power_model=model)
    passes(partial(solve, initial=solve()), at_most=1)


@power_cases.each_exponent
def test_passes_from_the_optimum_of_another_law(passes, exponent):
    solve = partial(cf.solve, **power_cases.small(4, power_model=power_cases.unequal(exponent)))
    cold = solve()
    passes(*(partial(solve, initial=start, tol=1e-6) for start in (cold, cold.antenna_power)), at_most=1)


@power_cases.each_exponent_near_a_half
def test_passes_for_an_exponent_near_a_half(passes, exponent):
    problems = (
        power_cases.limited_drop(exponent, subcarriers, limits)
        for subcarriers in (1, 32)
        for limits in power_cases.LIMITS
    )
    passes(*(partial(cf.solve, **problem) for problem in problems), at_most=40)


def test_passes_for_the_least_transmit_power(passes):
    link, model = paper_drop(0, num_subcarriers=8), cf.PowerModel(eta_max=np.linspace(0.1, 0.8, 8))
    passes(partial(cf.solve, *link, minimize="transmit", power_model=model), at_most=1)


@crowd_cases.each_limit
@crowd_cases.each_shape
def test_passes_for_4096_antennas(passes, limit, subcarriers, users, antennas):
    passes(partial(cf.solve, **crowd_cases.thousands(limit, subcarriers, users, antennas)), at_most=30)


@crowd_cases.each_twist
def test_passes_for_a_crowd(passes, twist):
    passes(partial(cf.solve, **crowd_cases.twisted(twist)), at_most=30)


def test_passes_for_a_warm_crowd(passes):
    problem, first = crowd_cases.slightly_changed()
    passes(partial(cf.solve, **problem, initial=first), at_most=min(30, cf.solve(**problem).iterations - 1))


@pytest.mark.parametrize(("aps", "users"), [(2, 1), (6, 8), (10, 3), (10, 8)])
def test_passes_to_prove_a_choice_of_aps(passes, aps, users):
    links = (paper_drop(seed, num_aps=aps, num_users=users, num_subcarriers=32) for seed in range(5))
    passes(*(partial(cf.solve, *link, minimize="network") for link in links), at_most=799)


@sinr_cases.few_samples
@sinr_cases.each_processing
def test_sinr_passes_from_the_optimum(passes, processing):
    solve = partial(cf.solve_sinr, **sinr_cases.estimated(0, processing=processing))
    passes(partial(solve, initial=solve()), at_most=2)


@sinr_cases.few_samples
@sinr_cases.each_processing
def test_sinr_passes_warm_over_cold(passes, processing):
    solve = partial(cf.solve_sinr, **sinr_cases.estimated(0, processing=processing))
    moved = partial(solve, target_sinr=2.05)
    passes(partial(moved, initial=solve()), over=moved().iterations, at_most=FEWER)


def test_sinr_passes_of_a_warm_batch_over_cold(passes):
    solve = partial(cf.solve_sinr, **sinr_cases.stacked([sinr_cases.small(0), sinr_cases.small(1)]))
    cold = solve()
    passes(partial(solve, initial=cold), over=cold.iterations, at_most=FEWER)


# The passes for energy efficiency go into the choice of APs, which starts afresh.
@pytest.mark.parametrize("objective", ["min_sinr", "sum_rate"])
def test_maximize_passes_warm_over_cold(passes, objective):
    warm, cold = [], 0
    for seed in range(12):
        drop = sinr_cases.estimated(seed, 16, objective=objective, ap_power_limit=0.1)
        arguments = sinr_cases.without_targets(drop)
        noisier = partial(cf.maximize, **arguments | {"noise_power": 1.02 * arguments["noise_power"]})
        warm.append(partial(noisier, initial=cf.maximize(**arguments)))
        cold += noisier().iterations
    passes(
        lambda: SimpleNamespace(iterations=sum(each().iterations for each in warm)), over=cold, at_most=0.8
    )


@pytest.mark.parametrize("seed", range(3))
def test_passes_near_the_edge_without_a_hessian(passes, seed):
    arguments = crowd_cases.sinr_near_the_edge(crowd_cases.scattered(seed, 16, aps=160), ap_power_limit=0.01)
    passes(partial(cf.solve_sinr, **arguments), at_most=150)


@crowd_cases.each_limit
@pytest.mark.parametrize("exponent", [0.51, 0.75])
def test_passes_for_4096_antennas_under_another_law(passes, limit, exponent):
    problem = crowd_cases.thousands(limit, 4, 4, 8)
    passes(partial(cf.solve, **problem, power_model=cf.PowerModel(exponent=exponent)), at_most=30)


def test_passes_of_a_network_search_warm_over_cold(passes):
    channel, *link = paper_drop(0, num_aps=100, antennas_per_ap=4, num_users=40, num_subcarriers=16)
    options = {"minimize": "network", "antennas_per_ap": 4}
    solve = partial(cf.solve, drifted(channel, np.random.default_rng(0)), *link, **options)
    passes(partial(solve, initial=cf.solve(channel, *link, **options)), over=solve().iterations, at_most=0.8)
