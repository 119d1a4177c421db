"""Plans under other amplifier laws, and with sleep, link and traffic power."""

import dataclasses
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import cfmimo_fast as cf
from plan_reference import exhaustive_search, plan_for, random_statistics, total_and_g, user_covariances

kinds = pytest.mark.parametrize("kind", ["kronecker", "covariance"])
fadings = pytest.mark.parametrize("fading", ["kronecker", "local_scattering"])


def limits_below(plan, names, share):
    per_ap = plan.antenna_power.reshape(len(plan.antennas_per_ap), -1).sum(axis=1)
    highest = {"power_limit": plan.antenna_power.max(), "ap_power_limit": per_ap.max()}
    return {name: share * highest[name] for name in names}


def least_amplifier_watts(statistics, model, power_limit=1e3, ap_power_limit=1e3):
    """By SLSQP on the plain NumPy equations, for three APs of two antennas and demands of one."""
    covariances = user_covariances(statistics)
    shared = 2 if isinstance(statistics, cf.KroneckerStatistics) else 1
    exponent, eta = (np.broadcast_to(value, 3).repeat(2) for value in (model.exponent, model.eta_max))

    def amplitudes(x):
        _, g = total_and_g(covariances, np.ones(len(covariances)), x.repeat(shared))
        return (x * np.sqrt(g.reshape(-1, shared).mean(axis=1))).repeat(shared)

    def room(x):
        t = amplitudes(x)
        return np.append(power_limit - t[::shared] ** 2, ap_power_limit - (t**2).reshape(3, 2).sum(axis=1))

    return scipy.optimize.minimize(
        lambda x: np.sum(model.p_max ** (1 - exponent) * amplitudes(x) ** (2 * exponent) / eta),
        np.ones(6 // shared),
        method="SLSQP",
        bounds=scipy.optimize.Bounds(1e-12, 100),
        constraints={"type": "ineq", "fun": room},
        tol=1e-11,
    ).fun


@kinds
@pytest.mark.parametrize("exponent", [0.5001, 0.55, 0.75, 1, (1, 0.5, 0.7)])
@pytest.mark.parametrize("names", [(), ("power_limit",), ("ap_power_limit",)])
def test_both_methods_and_their_bounds_match_a_general_optimiser(kind, exponent, names):
    statistics = random_statistics(3, kind, num_users=2, counts=(2, 2, 2), spread_db=4)
    model = cf.PowerModel(eta_max=(0.3, 0.4, 0.5), exponent=exponent)
    options = {"num_subcarriers": 1, "power_model": model}
    limits = limits_below(cf.plan(statistics, 1, 1, **options), names, 0.95)
    least = least_amplifier_watts(statistics, model, **limits)
    for method in ("newton", "fixed_point"):
        plan = cf.plan(statistics, 1, 1, method=method, **options, **limits)
        assert plan.converged
        assert plan.consumption.amplifiers == pytest.approx(least, rel=1e-6)
    with pytest.warns(cf.ConvergenceWarning):
        early = cf.plan(statistics, 1, 1, method="fixed_point", max_iter=1, **options, **limits)
    assert 0.3 * least < early.consumption.amplifiers * (1 - early.gap) <= least * (1 + 1e-7)


@fadings
@pytest.mark.parametrize("exponent", [0.5 + 1e-12, 0.5001, 0.51, 0.9, 1 - 1e-8, 1 - 1e-12, 1, "mixed"])
def test_newton_converges_quickly_under_any_law(fading, exponent):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        drop = cf.Scenario(4 + seed, 1 + seed, antennas_per_ap=4, fading=fading).draw(seed)
        exponents = rng.choice([0.5, 0.5001, 0.55, 0.75, 1], 4 + seed) if exponent == "mixed" else exponent
        model = cf.PowerModel(eta_max=rng.uniform(0.2, 0.5, 4 + seed), exponent=exponents)
        free = plan_for(drop, power_model=model, max_iter=30)
        limits = limits_below(free, ("power_limit", "ap_power_limit"), 0.8)
        limited = plan_for(drop, power_model=model, max_iter=150, **limits)
        assert free.converged
        assert limited.converged
        assert limited.antenna_power.max() <= limits["power_limit"] * (1 + 1e-9)


@kinds
@pytest.mark.parametrize("noise_power", [1e-40, 1e40])
def test_one_exponent_gives_powers_in_proportion_to_the_noise(kind, noise_power):
    statistics, model = random_statistics(0, kind), cf.PowerModel(exponent=0.6)
    scaled, plain = (cf.plan(statistics, 1, noise, power_model=model) for noise in (noise_power, 1))
    assert_allclose(scaled.antenna_power, plain.antenna_power * noise_power, rtol=1e-6)


@fadings
@pytest.mark.parametrize("exponent", [0.505, 0.52, 0.55, 0.75])
def test_the_weights_are_as_exact_as_the_cost(fading, exponent):
    """Each slope is its antenna's marginal cost in watts, though a gap of 1e-8 would fix it only to 1e-4."""
    model = cf.PowerModel(exponent=exponent)
    for drop in map(cf.Scenario(6, 3, antennas_per_ap=4, fading=fading).draw, range(4)):
        plan = plan_for(drop, power_model=model)
        counts = plan.antenna_power > 1e-3 * plan.antenna_power.max()
        amplitudes = np.sqrt(plan.antenna_power[counts])
        marginal = (
            2 * exponent * model.p_max ** (1 - exponent) / model.eta_max * amplitudes ** (2 * exponent - 1)
        )
        assert_allclose(amplitudes / plan.weights[counts], marginal, rtol=1e-6)


@kinds
def test_the_backoff_does_not_depend_on_the_law(kind):
    statistics, backoffs = random_statistics(1, kind), []
    for exponent in (0.5, 0.75, 1):
        with pytest.raises(cf.InfeasibleError) as caught:
            cf.plan(statistics, 1, 1, ap_power_limit=0.1, power_model=cf.PowerModel(exponent=exponent))
        backoffs.append(caught.value.backoff_db)
    assert np.ptp(backoffs) < 0.05


@fadings
@pytest.mark.parametrize("exponent", [0.75, 1])
def test_realised_amplifiers_are_within_one_percent_of_the_optimum(fading, exponent):
    model, ratios = cf.PowerModel(eta_max=np.linspace(0.2, 0.5, 8), exponent=exponent), []
    for drop in map(cf.Scenario(fading=fading).draw, range(10)):
        planned = plan_for(drop, power_model=model).precode(drop.channel)
        best = cf.solve(drop.channel, drop.target_snr, drop.noise_power, antennas_per_ap=8, power_model=model)
        ratios.append(model.consumption(planned).amplifiers / model.consumption(best).amplifiers)
        assert 1 - 1 / ratios[-1] - 1e-8 <= planned.gap < 0.05  # certified under this law
    assert 1 - 1e-8 <= np.mean(ratios) < 1.01


@fadings
def test_the_least_transmit_power_is_conventional_zero_forcing(fading):
    drop, model = cf.Scenario(fading=fading).draw(0), cf.PowerModel(eta_max=np.linspace(0.2, 0.5, 8))
    plan = pickle.loads(pickle.dumps(plan_for(drop, minimize="transmit", power_model=model)))
    planned = plan.precode(drop.channel)
    conventional = cf.zero_forcing(drop.channel, drop.target_snr, drop.noise_power)
    assert_allclose(planned.antenna_power, conventional.antenna_power, rtol=1e-7)
    assert planned.gap < 1e-8
    assert plan.consumption.amplifiers == model.consumption(plan).amplifiers


@pytest.mark.parametrize("exponent", [0.5001, 0.75, 1])
def test_a_plan_is_a_warm_start_under_its_law(exponent):
    drop, model = cf.Scenario().draw(0), cf.PowerModel(eta_max=np.linspace(0.2, 0.5, 8), exponent=exponent)
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    cold, warm = (
        cf.solve(*problem, antennas_per_ap=8, power_model=model, initial=start)
        for start in (None, plan_for(drop, power_model=model))
    )
    assert warm.converged
    assert model.consumption(warm).amplifiers == pytest.approx(model.consumption(cold).amplifiers, rel=1e-7)


def test_a_threshold_drops_aps_that_the_law_keeps_on():
    drop, model = cf.Scenario().draw(0), cf.PowerModel(exponent=0.75)
    everyone, fewer = (plan_for(drop, power_model=model, threshold=watts) for watts in (None, 0.01))
    assert len(fewer.active_aps) < len(everyone.active_aps) == 8
    assert fewer.converged
    assert fewer.antenna_power[fewer.columns].min() > 0.01


@kinds
@pytest.mark.parametrize("seed", range(10))
def test_the_search_counts_every_term(kind, seed):
    rng = np.random.default_rng(seed)
    statistics = random_statistics(seed, kind, counts=(2, 4, 3, 1, 3))
    fixed = rng.uniform(0, 10, 5)
    model = cf.PowerModel(
        eta_max=rng.uniform(0.2, 0.6, 5),
        p_fixed=fixed,
        exponent=rng.choice([0.5, 0.5001, 0.6, 0.75, 1], 5),
        p_sleep=fixed * rng.random(5),
        p_link=rng.random(5),
        p_traffic=rng.random(5),
    )
    link = ([1, 3, 2], 0.01)
    limit = 1.2 * cf.plan(statistics, *link, power_model=model).antenna_power.max() if seed % 2 else None
    watts, aps = exhaustive_search(statistics, *link, model, limit)
    plan = cf.plan(statistics, *link, minimize="network", power_model=model, power_limit=limit)
    assert plan.proven_best is True
    assert plan.active_aps.tolist() == aps
    assert plan.consumption.network == pytest.approx(watts, rel=1e-7)


@pytest.mark.parametrize("kind", [cf.KroneckerStatistics, cf.CovarianceStatistics])
def test_a_schedule_sets_the_rates_and_the_links(kind):
    drop = cf.Scenario(4, 4).draw(1)
    served = np.arange(256)[:, None] < [256, 128, 64, 0]
    statistics = kind.from_samples(drop.channel, 8, served=served)
    model = cf.PowerModel(exponent=0.75, p_sleep=2, p_link=0.5, p_traffic=0.25)
    plan = cf.plan(statistics, [1, 3, 15, 7], drop.noise_power, minimize="network", power_model=model)
    assert plan.proven_best
    assert_allclose(plan.user_rates, [1, 1, 1, 0])
    on, used = len(plan.active_aps), plan.consumption
    assert (used.fronthaul, used.sleep) == pytest.approx((on * 3 * 0.75, (4 - on) * 2))
    planned = plan.precode(drop.channel, served=served)
    assert_allclose(planned.user_rates, plan.user_rates)
    assert model.consumption(planned).network == pytest.approx(used.network, rel=0.05)

    released = dataclasses.replace(plan, _served_shares=None)  # as release 0.2.0 pickled it
    assert released.user_rates is None
    with pytest.raises(ValueError, match="plan again"):
        model.consumption(released)


@pytest.mark.parametrize(("exponent", "seed"), [(0.5001, 133), (0.501, 28), (0.51, 12)])
def test_antennas_with_a_trace_of_power_do_not_mislead_the_proof(exponent, seed):
    """Just above 0.5 the gap cannot tell them from antennas that are off, yet their circuits count."""
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1.5, 0, (rng.integers(1, 4), 4))
    correlation = np.array([np.diag(10 ** rng.uniform(-1.5, 0, 4)) for _ in range(4)])
    statistics, link = cf.CovarianceStatistics(gain[..., None, None] * correlation), (3, 1e-3 / 16)
    model = cf.PowerModel(exponent=exponent, p_fixed=1)
    watts, aps = exhaustive_search(statistics, *link, model)
    plan = cf.plan(statistics, *link, minimize="network", power_model=model)
    assert plan.proven_best
    assert (plan.active_aps.tolist(), plan.consumption.network) == (aps, pytest.approx(watts, rel=1e-7))


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"minimize": "transmit"}, {"method": "fixed_point"}, {"max_iter": 1}])
def test_an_ap_that_reaches_nobody_has_no_weight(options):
    drop = cf.Scenario(4, 3, 16, 4).draw(0)
    statistics = cf.KroneckerStatistics(drop.gain * [1, 1, 0, 1], drop.statistics.correlation)
    plan = cf.plan(statistics, drop.target_snr, drop.noise_power, num_subcarriers=16, **options)
    assert ((plan.weights > 0) == (plan.antenna_power > 0)).all()
    assert 2 not in plan.precode(drop.channel[..., plan.columns]).active_aps
