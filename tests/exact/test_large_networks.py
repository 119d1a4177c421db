"""Clusters with fewer antennas than users, and solves whose Hessian would be too costly."""

import numpy as np
import pytest

import cfmimo_fast as cf
import sinr_reference
import soak
from crowd_cases import each_limit, network, scattered, sinr_near_the_edge
from sinr_cases import achieved, ap_power, certified, each_processing, few_samples, small
from solving import amplitude_sum, drifted, near_the_edge, paper_drop, run_python
from systems import linux_only


def in_small_clusters(users, aps, size, subcarriers, **options):
    problem = small(users, subcarriers, users, counts=(1, 2, 3) * (aps // 3), **options)
    distance = np.abs(np.subtract.outer(np.linspace(0, aps - 1, users), np.arange(aps)))
    problem["channel"] *= (0.4**distance).repeat(problem["antennas_per_ap"], axis=1) * 30
    clusters = distance.argsort(axis=1).argsort(axis=1) < size
    return problem | {"clusters": clusters, "target_sinr": 0.1}


@few_samples
@each_processing
@pytest.mark.parametrize(("users", "aps", "size"), [(9, 6, 1), (12, 9, 3), (21, 12, 6), (66, 36, 2)])
def test_clusters_with_fewer_antennas_than_users(processing, users, aps, size):
    certified(in_small_clusters(users, aps, size, 19, processing=processing))


@few_samples
@each_processing
def test_such_clusters_agree_with_clarabel(processing):
    arguments = in_small_clusters(5, 3, 2, 3, processing=processing)
    problem = sinr_reference.Problem(**arguments)
    theirs = problem.cost(sinr_reference.cvxpy_precoder(problem))
    assert problem.cost(cf.solve_sinr(**arguments).precoder) == pytest.approx(theirs, rel=1e-5)


def test_threads_that_share_clusters_do_not_change_the_answer():
    arguments = in_small_clusters(66, 36, 2, 19)
    one, two = (cf.solve_sinr(**arguments, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.precoder, two.precoder)


@each_limit
@pytest.mark.parametrize("exponent", [0.5, 0.51, 0.7])
def test_hundreds_of_antennas_near_the_edge_of_reach(limit, exponent):
    arguments = sinr_near_the_edge(scattered(1, 2, aps=40), **{limit: 1e-3})
    solution = certified(arguments | {"power_model": cf.PowerModel(exponent=exponent)})
    assert np.count_nonzero(solution.weights) > 100


def test_antennas_come_back_after_a_start_without_them():
    arguments = sinr_near_the_edge(scattered(2, 2, aps=80), ap_power_limit=1e-3)
    cold = cf.solve_sinr(**arguments)
    weakest = np.argsort(cold.antenna_power)[: -np.count_nonzero(cold.weights) * 4 // 5]
    start = cold.antenna_power.copy()
    start[weakest] = 0
    warm = cf.solve_sinr(**arguments, initial=start)
    assert warm.converged
    assert amplitude_sum(warm) == pytest.approx(amplitude_sum(cold), rel=2e-6)


@each_limit
@pytest.mark.parametrize("exponent", [0.505, 0.6, 1.0])
def test_zero_forcing_in_a_crowd_under_another_law(limit, exponent):
    problem = near_the_edge(network(7, 4, 4, 128, 8), 0.3, **{limit: 1.0})
    problem["power_model"] = cf.PowerModel(exponent=exponent)
    assert soak.judge(problem) == "certified"


def test_budgets_on_ten_thousand_antennas():
    arguments = sinr_near_the_edge(scattered(3, 1, aps=1250), ap_power_limit=1e-3)
    solution = cf.solve_sinr(**arguments)
    assert solution.converged
    assert np.count_nonzero(solution.weights) > 4096
    assert (achieved(solution, arguments) > arguments["target_sinr"] * (1 - 1e-6)).all()
    assert ap_power(solution).max() < 1e-3 * (1 + 1e-9)


@linux_only
def test_limits_on_30000_antennas_need_no_matrix_over_them():
    code = """
        from crowd_cases import scattered, sinr_near_the_edge
        arguments = sinr_near_the_edge(scattered(0, 1, aps=3750), power_limit=1e-4)
        idle = memory("VmRSS")
        solution = cf.solve_sinr(**arguments)
        on = np.count_nonzero(solution.weights)
        assert solution.converged and on > 15000, solution
        assert memory("VmHWM") - idle < 8 * on**2 / 10
    """
    assert run_python(code).returncode == 0


def test_a_network_search_from_the_last_slot_is_as_good():
    channel, *link = paper_drop(0, num_aps=40, antennas_per_ap=4, num_users=16, num_subcarriers=16)
    options = {"minimize": "network", "antennas_per_ap": 4}
    last = cf.solve(channel, *link, **options)
    changed = drifted(channel, np.random.default_rng(0))
    warm, cold = (cf.solve(changed, *link, **options, initial=start) for start in (last, None))
    assert warm.converged
    assert cf.PowerModel().consumption(warm).network < 1.01 * cf.PowerModel().consumption(cold).network


@few_samples
@pytest.mark.parametrize("seed", range(8))
def test_one_ap_with_too_few_antennas_is_refused_whatever_its_inverses_round_to(seed):
    """Four antennas can give five users no more than an SINR of 4 each."""
    arguments = small(seed, 1, 5, counts=(3, 4), error=0, processing="local", target_sinr=15.0)
    arguments["channel"][..., :3] = 0
    with pytest.raises(cf.InfeasibleError):
        cf.solve_sinr(**arguments, power_model=cf.PowerModel(exponent=1.0), power_limit=1e3)
