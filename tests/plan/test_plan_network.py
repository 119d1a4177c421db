import numpy as np
import pytest

import cfmimo_fast as cf
from plan_reference import exhaustive_search, plan_for, random_statistics

MODEL = cf.PowerModel()


def assert_best_set(statistics, target_snr, noise_power, model=MODEL, power_limit=None):
    watts, aps = exhaustive_search(statistics, target_snr, noise_power, model, power_limit)
    options = {"minimize": "network", "power_model": model, "power_limit": power_limit}
    plan = cf.plan(statistics, target_snr, noise_power, **options)
    assert plan.proven_best is True
    assert plan.active_aps.tolist() == aps
    assert plan.consumption.network == pytest.approx(watts, rel=1e-7)
    return plan


@pytest.mark.parametrize(("num_aps", "num_users"), [(1, 3), (7, 1), (7, 4), (7, 9), (7, 19), (12, 8)])
def test_the_set_equals_exhaustive_search(num_aps, num_users):
    for drop in map(cf.Scenario(num_aps, num_users).draw, range(1 if num_aps > 8 else 4)):
        assert_best_set(drop.statistics, drop.target_snr, drop.noise_power)


@pytest.mark.parametrize("kind", ["kronecker", "covariance"])
@pytest.mark.parametrize("seed", range(5))
def test_the_set_is_best_with_values_per_ap_and_limits(kind, seed):
    rng = np.random.default_rng(seed)
    statistics = random_statistics(seed, kind, counts=(2, 4, 3, 1, 3))
    model = cf.PowerModel(*rng.uniform([1, 0.2, 0, 0], [5, 0.6, 20, 2], (5, 4)).T)
    free = assert_best_set(statistics, 1, 0.01, model)
    spread = cf.plan(statistics, 1, 0.01, power_model=model)
    limit = 0.95 * np.sqrt(free.antenna_power.max() * spread.antenna_power.max())
    limited = assert_best_set(statistics, 1, 0.01, model, limit)
    assert limited.antenna_power.max() <= limit * (1 + 1e-9)


def test_the_search_keeps_the_only_ap_of_a_user():
    gain = [[1, 1, 0, 0], [1, 0.5, 0.7, 0], [0, 0, 0, 1e6], [0, 0.2, 1, 0]]
    assert 3 in assert_best_set(cf.KroneckerStatistics(gain, np.eye(3)), 1, 1e-4).active_aps


def test_free_aps_leave_the_amplifier_optimum():
    drop, free = cf.Scenario().draw(0), cf.PowerModel(p_fixed=0, p_circuit=0)
    network = plan_for(drop, minimize="network", power_model=free)
    assert network.active_aps.tolist() == plan_for(drop).active_aps.tolist()


def test_an_inefficient_amplifier_gets_less_power():
    statistics = cf.KroneckerStatistics(np.ones((2, 2)), np.eye(4))
    model = cf.PowerModel(eta_max=[0.5, 0.4])
    plan, blind = cf.plan(statistics, 1, 1, power_model=model), cf.plan(statistics, 1, 1)
    assert plan.antenna_power[0] > blind.antenna_power[0] > plan.antenna_power[4]
    assert plan.consumption.amplifiers < model.consumption(blind).amplifiers


def test_the_default_search_is_near_the_best_and_claims_it_only_with_a_proof():
    excess, unproved = [], 0
    for drop in map(cf.Scenario(36, 8).draw, range(6)):
        default, best = (plan_for(drop, minimize="network", max_sets=most) for most in (None, 10**9))
        assert best.proven_best is True
        excess.append(default.consumption.network / best.consumption.network - 1)
        assert not default.proven_best or excess[-1] < 1e-7
        unproved += not default.proven_best
    assert unproved >= 3
    assert min(excess) > -1e-7
    assert np.mean(excess) < 0.005


@pytest.mark.parametrize(("num_users", "is_proved"), [(2, True), (30, False)])
def test_a_proof_for_more_than_16_aps_is_claimed_only_if_it_ends(num_users, is_proved):
    assert plan_for(cf.Scenario(24, num_users).draw(0), minimize="network").proven_best is is_proved


@pytest.mark.parametrize(("num_aps", "num_users"), [(12, 8), (24, 30), (48, 12)])
def test_max_sets_bounds_the_effort_and_more_is_never_worse(num_aps, num_users):
    drop, effort, watts = cf.Scenario(num_aps, num_users, antennas_per_ap=4).draw(1), [], []
    for max_sets in (1, 10, 100, 1000, 3000, 6000):
        plan = plan_for(drop, minimize="network", max_sets=max_sets)
        assert plan.converged
        assert plan.iterations <= 40 * (max_sets + 2)  # for each set, and the first and last solves
        effort.append(plan.iterations)
        assert max_sets > 10 or plan.proven_best is False
        watts.append(plan.consumption.network)
    assert effort[0] < effort[1] < effort[2] <= effort[-1]
    assert (np.diff(watts) <= 1e-7 * watts[0]).all()
    assert watts[0] > watts[-1] <= plan_for(drop, minimize="network").consumption.network * (1 + 1e-7)


def test_more_sets_prove_a_choice_that_the_default_does_not():
    drop = cf.Scenario(36, 8).draw(1)
    assert plan_for(drop, minimize="network").proven_best is False
    longer = plan_for(drop, minimize="network", max_sets=10**6)
    assert longer.proven_best is True
    assert longer.active_aps.tolist() == plan_for(drop, minimize="network").active_aps.tolist()


@pytest.mark.parametrize("max_sets", [0, -1, 2.5])
def test_max_sets_must_be_a_count(max_sets):
    with pytest.raises(ValueError, match="max_sets"):
        plan_for(cf.Scenario().draw(0), minimize="network", max_sets=max_sets)


@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_local_search_keeps_limits(fading):
    drop = cf.Scenario(20, 4, antennas_per_ap=2, fading=fading).draw(0)
    spread = plan_for(drop)
    limit = spread.antenna_power.max()
    plan = plan_for(drop, minimize="network", power_limit=limit)
    assert plan.antenna_power.max() <= limit * (1 + 1e-9)
    assert plan.consumption.network < spread.consumption.network


def test_limits_that_no_set_keeps_are_infeasible():
    with pytest.raises(cf.InfeasibleError, match="must drop"):
        plan_for(cf.Scenario().draw(0), minimize="network", power_limit=1e-6)


def test_a_threshold_that_changes_the_set_voids_the_proof():
    drop = cf.Scenario(8, 3).draw(1)
    assert plan_for(drop, minimize="network", threshold=1e-12).proven_best is True
    assert plan_for(drop, minimize="network", threshold=1e9).proven_best is False


def test_a_plan_that_did_not_converge_is_not_proved_best():
    with pytest.warns(cf.ConvergenceWarning):
        plan = plan_for(cf.Scenario(8, 4, 16, 4).draw(1), minimize="network", max_iter=1)
    assert plan.proven_best is False


@pytest.mark.parametrize(("num_aps", "num_users", "least_gain"), [(10, 7, 2.2), (8, 9, 1.55)])
def test_mean_realised_gain_over_conventional_zero_forcing(num_aps, num_users, least_gain):
    gains = []
    for drop in map(cf.Scenario(num_aps, num_users).draw, range(200)):
        conventional = cf.zero_forcing(drop.channel, drop.target_snr, drop.noise_power, antennas_per_ap=8)
        planned = plan_for(drop, minimize="network").precode(drop.channel)
        gains.append(MODEL.consumption(conventional).network / MODEL.consumption(planned).network)
    assert np.mean(gains) >= least_gain
