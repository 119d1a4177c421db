import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cfmimo_fast as cf
from plan_reference import on_aps, plan_for, random_correlation, random_statistics

DROP = cf.Scenario(num_subcarriers=16).draw(0)


def ap_power(plan):
    return plan.antenna_power.reshape(len(plan.antennas_per_ap), -1).mean(axis=1)


@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_both_methods_reach_the_same_powers_and_only_newton_gives_zeros(fading):
    drop = cf.Scenario(6, 3, antennas_per_ap=3, fading=fading).draw(1)
    newton, paper = plan_for(drop), plan_for(drop, method="fixed_point", tol=1e-7)
    assert_allclose(paper.antenna_power, newton.antenna_power, atol=1e-3 * newton.antenna_power.max())
    assert len(newton.active_aps) < len(paper.active_aps) == 6
    assert newton.iterations < paper.iterations
    assert newton.proven_best is None


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
@pytest.mark.parametrize("max_iter", [1, 2, 4])
def test_stopping_short_warns_and_leaves_a_usable_plan_with_a_true_gap(method, max_iter):
    with pytest.warns(cf.ConvergenceWarning, match=f"after {max_iter} iterations") as caught:
        plan = plan_for(DROP, method=method, max_iter=max_iter)
    assert caught[0].filename.endswith("plan_reference.py")
    assert not plan.converged
    assert 1 - plan.gap <= plan_for(DROP).consumption.amplifiers / plan.consumption.amplifiers < 1
    assert plan.precode(DROP.channel).residual < 1e-7


@pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])
def test_precode_needs_only_the_active_aps(fading):
    drop = cf.Scenario(8, 3, 16, (4, 2, 6, 4, 4, 3, 4, 5), fading=fading).draw(0)
    plan = plan_for(drop)
    full = plan.precode(drop.channel)
    wanted = np.diag(np.sqrt(drop.target_snr * drop.noise_power))
    assert np.abs(drop.channel @ full.precoder - wanted).max() < 1e-9 * wanted.max()
    assert_array_equal(full.active_aps, plan.active_aps)

    unread = np.full_like(drop.channel, np.nan)
    unread[..., plan.columns] = drop.channel[..., plan.columns]
    assert np.isnan(unread).any()
    assert_array_equal(plan.precode(unread).precoder, full.precoder)
    assert_array_equal(plan.precode(drop.channel[..., plan.columns]).precoder, full.precoder)
    assert_array_equal(plan.precode(np.stack([unread] * 2))[1].precoder, full.precoder)
    assert plan.fronthaul_load == 16 * 3 * drop.antennas_per_ap[plan.active_aps].sum()
    assert plan.fronthaul_load + plan.fronthaul_saved == drop.channel.size


def test_precode_refuses_another_deployments_channel():
    plan = cf.plan(DROP.statistics, 10, DROP.noise_power)
    with pytest.raises(ValueError, match="plan is for 8 users"):
        plan.precode(DROP.channel[:, :5])
    with pytest.raises(ValueError, match="63 antennas"):
        plan.precode(DROP.channel[..., 1:])


def test_precode_warns_where_the_subcarriers_were_assumed_wrongly():
    with pytest.warns(UserWarning, match="assume 256 subcarriers, but this channel has 16"):
        cf.plan(DROP.statistics, 10, DROP.noise_power).precode(DROP.channel)
    part_of_the_band = cf.plan(DROP.statistics, 10, DROP.noise_power, num_subcarriers=256).precode(
        DROP.channel
    )
    assert part_of_the_band.converged


def test_precode_can_report_an_infeasible_item():
    batch = plan_for(DROP).precode(np.stack([DROP.channel, 0 * DROP.channel]), on_infeasible="report")
    assert batch.feasible.tolist() == [True, False]


def test_a_plan_survives_pickling_and_changes_to_its_input():
    targets = DROP.target_snr.copy()
    plan = cf.plan(DROP.statistics, targets, DROP.noise_power, num_subcarriers=16)
    expected = plan.precode(DROP.channel).precoder
    targets *= 2
    assert_array_equal(pickle.loads(pickle.dumps(plan)).precode(DROP.channel).precoder, expected)


def test_targets_per_subcarrier_count_by_their_sum():
    targets = np.random.default_rng(0).uniform(1, 20, (16, 8))
    each, summed = (
        cf.plan(DROP.statistics, t, DROP.noise_power, num_subcarriers=q)
        for t, q in ((targets, 16), (targets.sum(axis=0), 1))
    )
    assert_allclose(each.antenna_power, summed.antenna_power, rtol=1e-7)
    assert_allclose(each.precode(DROP.channel).sinr(DROP.channel, DROP.noise_power), targets, rtol=1e-8)


@pytest.mark.parametrize("scale", [1e-24, 1e18])
def test_only_the_ratio_of_gain_to_noise_matters(scale):
    scaled = cf.KroneckerStatistics(DROP.gain * scale, DROP.statistics.correlation)
    plan = cf.plan(scaled, DROP.target_snr, DROP.noise_power * scale, num_subcarriers=16)
    assert_allclose(plan.antenna_power, plan_for(DROP).antenna_power, rtol=1e-7)


@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_powers_follow_the_noise_through_all_of_double_precision(scale):
    plan = cf.plan(DROP.statistics, DROP.target_snr, DROP.noise_power * scale, num_subcarriers=16)
    assert_allclose(plan.antenna_power / scale, plan_for(DROP).antenna_power, rtol=1e-7)


def test_a_tolerance_near_rounding_is_reached():
    assert all(plan_for(cf.Scenario().draw(seed), tol=1e-13).converged for seed in range(30))


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
def test_a_threshold_drops_weak_aps_and_solves_again(method):
    power = ap_power(plan_for(DROP))
    threshold = 1.01 * np.sort(power[power > 0])[1]
    plan = plan_for(DROP, threshold=threshold, method=method)
    assert_array_equal(plan.active_aps, np.flatnonzero(power > threshold))
    alone = on_aps(DROP.statistics, plan.active_aps)
    expected = cf.plan(alone, DROP.target_snr, DROP.noise_power, num_subcarriers=16)
    assert_allclose(plan.antenna_power[plan.columns], expected.antenna_power, rtol=1e-3)


def test_a_threshold_leaves_every_user_enough_antennas():
    assert len(plan_for(DROP, threshold=1e9).active_aps) == 2
    statistics = cf.KroneckerStatistics([[1, 1, 0], [0, 0, 1e6]], np.eye(2))
    assert cf.plan(statistics, 1, 1, threshold=1e9).active_aps.tolist() in ([0, 2], [1, 2])


@pytest.mark.parametrize("kind", ["kronecker", "covariance"])
def test_feasibility_matches_a_count_over_every_group_of_users(kind):
    verdicts = set()
    for rng in map(np.random.default_rng, range(150)):
        gain = rng.uniform(0.1, 1, (4, 3)) * (rng.random((4, 3)) < 0.7)
        shared = [random_correlation(rng, 3, rng.integers(1, 4)) for _ in range(3)]
        blocks = gain[..., None, None] * np.array(shared)
        statistics = cf.KroneckerStatistics(gain, shared)
        if kind == "covariance":
            blocks[0] = [g * random_correlation(rng, 3, 1) for g in gain[0]]
            statistics = cf.CovarianceStatistics(blocks)
        groups = (list(g) for size in range(1, 5) for g in itertools.combinations(range(4), size))
        feasible = all(np.linalg.matrix_rank(blocks[g].sum(axis=0), tol=1e-10).sum() > len(g) for g in groups)
        verdicts.add(feasible)
        if feasible:
            assert cf.plan(statistics, 1, 1).converged
        else:
            with pytest.raises(cf.InfeasibleError, match=r"too few antennas|no AP reaches"):
                cf.plan(statistics, 1, 1)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("gain", "message"),
    [
        ([[1, 1], [0, 0], [1, 1]], "no AP reaches user 1"),
        ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "users 1, 2: 2 usable"),
        (np.ones((4, 2)), "users 0, 1, 2, 3: 4 usable"),
        (np.ones((5, 1)), "users 0, 1, 2, 3, 4: 2 usable"),
    ],
)
def test_infeasible_statistics_name_the_users(gain, message):
    with pytest.raises(cf.InfeasibleError, match=message) as caught:
        cf.plan(cf.KroneckerStatistics(gain, np.eye(2)), 1, 1)
    assert caught.value.backoff_db is None


@pytest.mark.parametrize("kind", ["kronecker", "covariance"])
def test_links_of_very_different_strength_converge_quickly(kind):
    for seed in range(100):
        statistics = random_statistics(seed, kind, 1 + seed % 7, (3, 1, 4, 2), spread_db=seed % 4 * 10)
        assert cf.plan(statistics, 10, 1).iterations <= 40


@pytest.mark.parametrize(
    "options",
    [
        {"correlation": 1, "num_users": 5},
        {"correlation": 0.999},
        {"fading": "local_scattering", "angular_spread_deg": 0},
        {"antennas_per_ap": 1, "num_aps": 30},
        {"num_aps": 2, "num_users": 15},
        {"num_aps": 100, "num_users": 64},
        {"ap_positions": [(0, 0), (0, 0), (900, 900)], "shadowing_db": 0},
    ],
    ids=str,
)
def test_degenerate_deployments_converge(options):
    assert all(plan_for(cf.Scenario(**options).draw(seed)).converged for seed in range(3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistics": DROP.channel}, "from_samples"),
        ({"target_snr": -3}, "target_snr.*dB"),
        ({"target_snr": np.ones(5)}, "target_snr has shape"),
        ({"noise_power": -96}, "noise_power.*dB"),
        ({"noise_power": 1e300}, "out of all proportion"),
        ({"noise_power": 1e-300, "target_snr": 1e-300}, "out of all proportion"),
        ({"num_subcarriers": 0}, "num_subcarriers"),
        ({"method": "bfgs"}, "method must be"),
        ({"minimize": "power"}, "minimize must be"),
        ({"tol": 2}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"threshold": -30}, "threshold.*dBm"),
        ({"power_limit": np.ones(8)}, "one per antenna"),
        ({"power_model": None}, "power_model must be"),
        ({"power_model": cf.PowerModel(p_max=[1, 2])}, "2 values, but there are 8 APs"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cf.plan(**{"statistics": DROP.statistics, "target_snr": 10, "noise_power": 1e-14, **arguments})
