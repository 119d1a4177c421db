"""The local optima of cf.maximize are true ones and good ones, and a flagged result is still honest."""

import itertools

import numpy as np
import pytest

import cfmimo_fast as cf
import maximize_reference
import sinr_reference
import soak_maximize
import soak_optima
from rate_reference import water_filling
from reference import random_channel
from soak_optima import maximize

each_model = pytest.mark.parametrize("options", soak_optima.MODELS.values(), ids=soak_optima.MODELS)
each_local_objective = pytest.mark.parametrize("objective", ["sum_rate", "energy_efficiency"])


@each_model
@pytest.mark.parametrize(("users", "snr_db", "most_short"), [(4, 30, 2), (8, 20, 10)])
def test_zero_forcing_to_a_subset_rarely_wins(options, users, snr_db, most_short):
    ratios = np.array([soak_optima.over_best_subset(seed, users, snr_db, **options) for seed in range(100)])
    assert (ratios < 0.99).sum() <= most_short


def test_each_bundle_chooses_its_own_users():
    channel = random_channel(np.random.default_rng(1), 32, 4, 4)
    best = [
        max(soak_optima.zero_forcing_rate(rows[some], 1e3) for some in soak_optima.subsets(4, (2, 3, 4)))
        for rows in channel
    ]
    solution = maximize(channel, "sum_rate", antennas_per_ap=4, ap_power_limit=32e3, receivers=cf.Receivers())
    assert solution.value >= 0.995 * np.mean(best)


@each_model
def test_ten_links_have_no_false_optimum_and_match_wmmse(options):
    solutions, rivals, slopes = zip(
        *(soak_optima.ten_links(seed, **options) for seed in range(60)), strict=True
    )
    assert sum(not solution.converged for solution in solutions) <= 1
    assert max(slope for solution, slope in zip(solutions, slopes, strict=True) if solution.converged) < 0.1
    assert np.mean([solution.value for solution in solutions]) >= 0.99 * np.mean(rivals)


@pytest.mark.parametrize("seed", [983, 1284, 1373, 2136, 2853])
def test_prices_that_collapse_are_no_optimum(seed):
    solution, _, slope = soak_optima.ten_links(seed, receivers=cf.Receivers())
    assert slope < 0.1 or not solution.converged


@each_model
def test_bits_per_joule_find_the_best_aps(options):
    assert min(soak_optima.over_best_aps(seed, **options) for seed in range(24)) >= 0.95


@pytest.mark.parametrize("seed", range(6))
def test_bits_per_joule_switch_off_a_costly_antenna(seed):
    rng = np.random.default_rng([41, seed])
    channel = random_channel(rng, 1, 3, 4)[0] * 10 ** rng.uniform(0.7, 1.7, (3, 1))
    model = cf.PowerModel(exponent=1, eta_max=0.4, p_max=40, p_fixed=2, p_circuit=16)

    def zero_forced(antennas, watts):
        gains = 1 / (np.abs(np.linalg.inv(channel[:, antennas])) ** 2).sum(axis=0)
        powers = np.maximum(water_filling(gains, power=watts), 1 / gains)
        return np.log2(1 + gains * powers).sum() / (powers.sum() / 0.4 + 2 + 3 * 16)

    best = max(
        itertools.starmap(zero_forced, itertools.product(soak_optima.subsets(4, [3]), (1, 2, 3, 5, 8)))
    )
    options = {"antennas_per_ap": 4, "ap_power_limit": 40.0, "sinr_floor": 1.0, "power_model": model}
    assert maximize(channel, "energy_efficiency", **options).value >= 0.99 * best


@each_model
@each_local_objective
def test_a_warm_start_is_as_good_as_a_cold_one(options, objective):
    assert np.mean([soak_optima.warm_over_cold(seed, objective, **options) for seed in range(2)]) >= 0.99


@each_model
def test_a_start_from_the_best_aps_keeps_them(options):
    for seed in range(8):
        drop = cf.Scenario(num_subcarriers=4, num_aps=6, antennas_per_ap=2).draw(seed)
        known = drop.channel, "energy_efficiency", drop.noise_power
        cold = cf.maximize(*known, ap_power_limit=0.2, **options)
        assert cf.maximize(*known, ap_power_limit=0.2, initial=cold, **options).value >= 0.999 * cold.value


@pytest.mark.parametrize("processing", ["central", "local"])
def test_a_start_may_have_all_of_a_users_aps_off(processing):
    for seed in range(10):
        drop = cf.Scenario(num_subcarriers=32, num_aps=6, antennas_per_ap=2, num_users=4).draw(seed)
        known = {"clusters": 2, "processing": processing, "noise_power": drop.noise_power}
        cold = maximize(drop.channel, "energy_efficiency", **known)
        assert maximize(drop.channel, "energy_efficiency", initial=cold, **known).value >= 0.99 * cold.value


@each_local_objective
@pytest.mark.parametrize("max_iter", [1, 2])
def test_floors_hold_however_few_the_passes(objective, max_iter):
    limits = {"ap_power_limit": 1.0} if objective == "sum_rate" else {}
    for seed in range(20):
        channel = 10 * random_channel(np.random.default_rng([53, seed]), 2, 4, 4)
        solution = maximize(
            channel, objective, antennas_per_ap=2, sinr_floor=0.5, max_iter=max_iter, **limits
        )
        assert solution.hardening_sinr(channel, 1.0).min() >= 0.5 * (1 - 1e-6)


@each_local_objective
def test_clusters_and_floors_rarely_stall(objective):
    solutions = [soak_optima.ordinary_drop(seed, objective) for seed in range(100)]
    assert sum(isinstance(each, cf.Solution) and each.converged for each in solutions) >= 99


@pytest.mark.parametrize("seed", range(8))
def test_floors_for_more_users_than_antennas_settle(seed):
    rng = np.random.default_rng([43, seed])
    channel = random_channel(rng, 1, 6, 4) * 10 ** rng.uniform(0.5, 2, (6, 1))
    arguments = {"channel": channel, "objective": "sum_rate", "noise_power": 1.0, "sinr_floor": 1.0}
    arguments |= {"antennas_per_ap": 4, "ap_power_limit": 40.0}
    soak_maximize.assert_sound(arguments, cf.maximize(**arguments))


@each_local_objective
@pytest.mark.parametrize("seed", range(4))
def test_floors_settle_at_their_own_backoff(objective, seed):
    drop = cf.Scenario(num_subcarriers=16).draw(seed)
    estimate = drop.estimate(pilot_power=0.1)
    known = estimate.channel, objective, drop.noise_power, estimate.error_covariance
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.maximize(*known, sinr_floor=1e3 * drop.target_snr, ap_power_limit=0.1)
    floors = 1e3 * drop.target_snr / 10 ** (caught.value.backoff_db / 10)
    solution = cf.maximize(*known, sinr_floor=floors, ap_power_limit=0.1)
    assert solution.converged
    assert (solution.rule.target_sinr >= floors).all()


@each_model
@each_local_objective
def test_max_sets_bounds_the_search(options, objective):
    drop = cf.Scenario(num_aps=4, antennas_per_ap=1, num_subcarriers=1, area_side=100).draw(2)
    known = drop.channel, objective, drop.noise_power
    short, whole = (cf.maximize(*known, ap_power_limit=1.0, max_sets=most, **options) for most in (1, None))
    assert short.converged
    assert short.iterations < whole.iterations
    assert short.value <= whole.value * (1 + 1e-3)


def test_users_whom_the_goal_leaves_out_are_marked_beside_excluded_ones():
    channel = random_channel(np.random.default_rng(0), 1, 4, 1) * [[0], [1], [1], [9]]
    options = {"antennas_per_ap": 1, "ap_power_limit": 1.0, "on_infeasible": "exclude"}
    solution = cf.maximize(channel, "sum_rate", 1.0, receivers=cf.Receivers(), **options)
    assert solution.served.tolist() == [[False, False, False, True]]


def test_local_processing_at_a_very_low_sinr_reaches_what_it_reports():
    assert soak_maximize.judge(soak_maximize.draw_problem(1566)) == "certified"


def test_max_min_at_a_high_sinr_is_certified():
    drop = cf.Scenario(num_aps=300, antennas_per_ap=1, num_users=30, num_subcarriers=1).draw(3)
    solution = cf.maximize(drop.channel, "min_sinr", drop.noise_power, ap_power_limit=0.2)
    assert solution.value > 1e3
    assert solution.hardening_sinr(drop.channel, drop.noise_power).min() >= solution.value * (1 - 1e-9)


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
def test_a_tighter_tolerance_keeps_the_limits_and_the_value():
    rng = np.random.default_rng(47)
    channel = random_channel(rng, 200, 4, 24)[:, None] * 10 ** rng.uniform(-1, 2, (200, 1, 4, 24))
    loose, tight = (
        cf.maximize(channel, "min_sinr", 1.0, antennas_per_ap=1, power_limit=1.0, tol=tol)
        for tol in (1e-4, 1e-10)
    )
    assert loose.converged.all()
    assert not tight.converged.all()
    assert (np.abs(tight.precoder) ** 2).sum(axis=(1, 3)).max() <= 1 + 1e-9
    assert (tight.value >= loose.value * (1 - 1e-5)).all()


@pytest.mark.parametrize("objective", soak_maximize.OBJECTIVES)
@pytest.mark.parametrize("max_iter", [1, 2, 4])
def test_a_flagged_result_keeps_its_limits_and_reaches_its_sinrs(objective, max_iter):
    drop = cf.Scenario(num_subcarriers=4).draw(1)
    known = {"channel": np.asarray(drop.channel), "noise_power": drop.noise_power, "antennas_per_ap": 8}
    with pytest.warns(cf.ConvergenceWarning, match="The limits are kept"):
        solution = cf.maximize(**known, objective=objective, ap_power_limit=0.01, max_iter=max_iter)
    assert "optimum" not in repr(solution)
    assert (np.abs(solution.precoder) ** 2).sum(axis=(0, 2)).reshape(8, 8).sum(axis=1).max() <= 0.01 * (
        1 + 1e-9
    )
    reached = maximize_reference.sinr(sinr_reference.Problem(**known, target_sinr=1.0), solution.precoder)
    assert (reached >= solution.rule.target_sinr * (1 - 1e-6))[solution.served.any(axis=0)].all()
