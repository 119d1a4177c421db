import contextlib

import numpy as np
import pytest
import scipy.optimize

import cfmimo_fast as cf
from plan_reference import plan_for, random_correlation, random_statistics, total_and_g, user_covariances

KINDS = ["kronecker", "covariance"]


@pytest.mark.parametrize("kind", KINDS)
def test_limited_powers_match_a_general_optimiser(kind):
    statistics = random_statistics(3, kind, num_users=2, counts=(2, 2, 2), spread_db=4)
    covariances, shared = user_covariances(statistics), 2 if kind == "kronecker" else 1
    free = cf.plan(statistics, 1, 1, num_subcarriers=1)
    limit = 0.92 * free.antenna_power.max()
    plan = cf.plan(statistics, 1, 1, num_subcarriers=1, power_limit=limit)

    def amplitudes(x):
        _, g = total_and_g(covariances, np.ones(2), x.repeat(shared))
        return x * np.sqrt(g.reshape(-1, shared).mean(axis=1))

    best = scipy.optimize.minimize(
        lambda x: shared * amplitudes(x).sum(),
        np.ones(6 // shared),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(0, 100),
        constraints={"type": "ineq", "fun": lambda x: np.sqrt(limit) - amplitudes(x)},
        tol=1e-11,
    )
    assert np.sqrt(plan.antenna_power).sum() == pytest.approx(best.fun, rel=1e-6)
    assert plan.antenna_power.max() == pytest.approx(limit, rel=1e-9)
    assert plan.consumption.amplifiers > free.consumption.amplifiers


@pytest.mark.parametrize("kind", KINDS)
def test_limits_are_kept_or_come_with_a_backoff_that_is_just_enough(kind):
    kept = refused = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        statistics = random_statistics(seed, kind, 1 + seed % 6, spread_db=seed % 5 * 4)
        limit = cf.plan(statistics, 1, 1).antenna_power.max() * rng.uniform(0.2, 0.9)
        limit = limit * (rng.uniform(0.7, 1.3, 9) if seed % 2 else 1)
        try:
            plan = cf.plan(statistics, 1, 1, power_limit=limit)
            kept += 1
        except cf.InfeasibleError as error:
            backoff_db = error.backoff_db
            plan = cf.plan(statistics, 10 ** (-backoff_db / 10), 1, power_limit=limit)
            with pytest.raises(cf.InfeasibleError, match=r"must drop by about [\d.]+ dB"):
                cf.plan(statistics, 10 ** ((0.1 - backoff_db) / 10), 1, power_limit=limit)
            refused += 1
        assert plan.gap <= 1e-8
        assert (plan.antenna_power <= limit * (1 + 1e-9)).all()
    assert min(kept, refused) >= 10


@pytest.mark.parametrize("method", ["newton", "fixed_point"])
def test_one_ap_must_back_off_by_its_excess(method):
    statistics = cf.KroneckerStatistics(np.ones((2, 1)), np.eye(4))
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.plan(statistics, 1, 1, num_subcarriers=4, power_limit=0.01, method=method)
    assert caught.value.backoff_db == pytest.approx(20, abs=0.03)


def test_the_fixed_point_reaches_the_same_limited_powers():
    drop = cf.Scenario().draw(0)
    limit = 0.7 * plan_for(drop).antenna_power.max()
    newton, paper = (plan_for(drop, power_limit=limit, method=m) for m in ("newton", "fixed_point"))
    assert paper.consumption.amplifiers == pytest.approx(newton.consumption.amplifiers, rel=2e-8)
    assert paper.antenna_power.max() <= limit * (1 + 1e-9)


def test_the_limited_plan_predicts_the_limited_solver():
    drop = cf.Scenario(4, 8, 512, 16, correlation=0).draw(0)
    limit = 0.7 * plan_for(drop).antenna_power.max()
    exact = cf.solve(drop.channel, drop.target_snr, drop.noise_power, antennas_per_ap=16, power_limit=limit)
    predicted = plan_for(drop, power_limit=limit).consumption.amplifiers
    assert predicted == pytest.approx(cf.PowerModel().consumption(exact).amplifiers, rel=0.02)


def test_only_some_antennas_need_a_limit():
    statistics = cf.KroneckerStatistics([[1, 0.01], [1, 0.01]], np.eye(4))
    plan = cf.plan(statistics, 1, 1, power_limit=[np.inf, 1e-6, *[np.inf] * 6])
    assert plan.antenna_power[:4] == pytest.approx(1e-6, rel=1e-8)
    cut_off = cf.KroneckerStatistics([[1, 0], [1, 1]], np.eye(4))
    with pytest.raises(cf.InfeasibleError, match="must drop"):
        cf.plan(cut_off, 1, 1, power_limit=[1e-3] * 4 + [np.inf] * 4)


def test_duplicate_antennas_share_the_load_under_unequal_limits():
    statistics = cf.CovarianceStatistics(np.ones((1, 3, 2, 2)))
    free = cf.plan(statistics, 1, 1)
    limit = free.antenna_power * np.tile([0.25, 4], 3)
    plan = cf.plan(statistics, 1, 1, power_limit=limit)
    assert plan.consumption.amplifiers == pytest.approx(free.consumption.amplifiers, rel=1e-7)
    assert (plan.antenna_power <= limit * (1 + 1e-9)).all()


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
@pytest.mark.parametrize("method", ["newton", "fixed_point"])
def test_statistics_at_the_edge_of_double_precision_give_a_finite_plan_or_a_named_error(method):
    planned = certified = 0
    for rng in map(np.random.default_rng, range(40)):
        gain = 10 ** rng.uniform(-8, 8, (3, 3))
        blocks = [[g * random_correlation(rng, 3, rng.integers(1, 3)) for g in row] for row in gain]
        statistics = cf.CovarianceStatistics(blocks)
        options = {"method": method, "max_iter": 200}
        with contextlib.suppress(cf.InfeasibleError):
            limit = 0.9 * cf.plan(statistics, 1, 1, **options).antenna_power.max()
            plan = cf.plan(statistics, 1, 1, power_limit=limit, minimize="network", threshold=0.1, **options)
            assert 0 < plan.consumption.amplifiers < np.inf
            assert not plan.converged or plan.antenna_power.max() <= limit * (1 + 1e-9)
            planned, certified = planned + 1, certified + plan.converged
    assert planned >= 30
    assert certified >= 15


def test_running_out_of_iterations_is_not_called_infeasible():
    drop = cf.Scenario().draw(0)
    free = plan_for(drop)
    with pytest.warns(cf.ConvergenceWarning, match="within its limits"):
        plan = plan_for(drop, power_limit=0.7 * free.antenna_power.max(), max_iter=free.iterations)
    assert not plan.converged


def test_a_plan_that_stops_above_a_limit_says_by_how_much():
    drop = cf.Scenario().draw(0)
    with pytest.warns(cf.ConvergenceWarning, match="still gives"):
        peak = plan_for(drop, max_iter=1).antenna_power.max()
    with pytest.warns(cf.ConvergenceWarning, match="a power 0.25 of its limit too high"):
        plan_for(drop, power_limit=0.8 * peak, max_iter=1)


def test_a_threshold_keeps_the_aps_that_the_limits_need():
    drop = cf.Scenario().draw(0)
    limit = plan_for(drop).antenna_power.max()
    plan = plan_for(drop, power_limit=limit, threshold=1e9)
    assert plan.converged
    assert plan.antenna_power.max() <= limit * (1 + 1e-9)
    assert len(plan.active_aps) > len(plan_for(drop, threshold=1e9).active_aps)


def test_precode_warns_only_when_a_realisation_passes_the_limit():
    drop = cf.Scenario(num_subcarriers=16).draw(0)
    limit = 4 * plan_for(drop).antenna_power.max()
    plan = plan_for(drop, power_limit=limit)
    assert plan.precode(drop.channel).antenna_power.max() < limit
    with pytest.warns(cf.PowerLimitWarning, match=r"antenna \d+ sends") as caught:
        faded = plan.precode(drop.channel / 4)
    assert faded.antenna_power.max() > limit
    assert caught[0].filename == __file__


@pytest.mark.parametrize("gain", [1e-6, 1e-16])
def test_a_weak_ap_without_a_limit_makes_any_target_feasible(gain):
    statistics = cf.KroneckerStatistics([[1, gain]], np.eye(4))
    plan = cf.plan(statistics, 1, 1, num_subcarriers=1, power_limit=np.repeat([1e-3, np.inf], 4))
    assert plan.converged
    np.testing.assert_allclose(plan.antenna_power[:4], 1e-3, rtol=1e-5)
