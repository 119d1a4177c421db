"""Every option of solve_rate, and of maximize with receivers, with all rates and limits checked by NumPy."""

import pickle
import re

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import soak_rates
from rate_cases import COUNTS, MODEL, assert_same, checked, each_goal, merit, small
from rate_reference import Links
from soak_rates import solve
from solving import run_python
from systems import linux_only

CLUSTERS = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
SCHEDULE = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 0], [1, 1, 1]], bool).repeat(2, axis=0)
MODELS = {
    "class B": MODEL,
    "between": cf.PowerModel(exponent=0.75),
    "linear": cf.PowerModel(exponent=1, p_sleep=5),
    "mixed": cf.PowerModel(p_max=(1, 4, 2), eta_max=(0.2, 0.4, 0.3), exponent=(0.5, 1, 0.7), p_link=1),
}
CLAIM = re.compile(r"\b(proved|proven|proof|certif\w*)\b", re.IGNORECASE)
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def refusal(arguments):
    with pytest.raises(cf.InfeasibleError) as caught:
        solve(**arguments)
    return caught.value


@each_goal
@pytest.mark.parametrize(
    "receivers",
    [
        {"antennas": 1, "bundle": 1},
        {"antennas": 4, "bundle": 1},
        {"antennas": [1, 4, 2]},
        {"antennas": 4, "streams": 1},
        {"antennas": [1, 4, 3], "streams": 2},
        {"antennas": 3, "streams": [3, 1, 2]},
        {"bundle": 3},
        {"bundle": [1, 5, 2]},
        {"bundle": 100},
        {"bundle": 4, "max_sinr": 5.0},
    ],
    ids=str,
)
def test_antennas_streams_and_bundles(goal, receivers):
    arguments = small(goal, **receivers)
    solution, links = checked(arguments), Links(**arguments)
    known = arguments["channel"], arguments["noise_power"]
    np.testing.assert_allclose(solution.sinr(*known), links.sinr(solution.precoder), 1e-8, 1e-12)
    rates = np.bincount(links.owner, solution.rate(*known).mean(axis=0))
    np.testing.assert_allclose(rates, solution.user_rates, 1e-7, 1e-12)
    assert solution.served.shape == (8, 3)


def test_rates_are_not_overshot():
    arguments = small()
    np.testing.assert_allclose(checked(arguments).user_rates, arguments["target_rate"], rtol=1e-3)


def test_listed_sizes_equal_a_short_last_bundle():
    assert_same(checked(small(bundle=3)), checked(small(bundle=[3, 3, 2])))


@each_goal
def test_a_bundle_of_equal_subcarriers_is_one_subcarrier(goal):
    arguments = small(goal, bundle=1, average_power=True)
    repeated = small(goal, bundle=3, average_power=True, channel=arguments["channel"].repeat(3, axis=0))
    assert merit(checked(repeated)) == pytest.approx(merit(checked(arguments)), rel=5e-3)


def test_the_rank_follows_the_rate():
    low, high = (checked(small(target_rate=rate, minimize="transmit")) for rate in (0.3, 8.0))
    assert np.count_nonzero(low.stream_power) <= low.stream_power.size / 2
    assert high.stream_power.all()


def test_a_channel_remembers_its_receive_antennas():
    arguments = small()
    host = arguments["channel"].reshape(8, 3, 2, 3, 4)
    channel = cf.as_channel(host, "subcarrier user rx_antenna ap antenna", index={"rx_antenna": "all"})
    assert cf.solve_rate(channel, 2.0, 0.5).user_rates.shape == (3,)
    assert cf.solve_rate(channel, 2.0, 0.5, receivers=cf.Receivers(1)).user_rates.shape == (6,)
    assert cf.solve_sinr(channel, 1.0, 0.5).user_rates.shape == (6,)


@each_model
def test_each_minimize_wins_by_its_own_measure(model):
    names = "transmit", "amplifiers", "network"
    drawn = [model.consumption(checked(small(power_model=model, minimize=name))) for name in names]
    for name, own in zip(names, drawn, strict=True):
        assert getattr(own, name) <= 1.002 * min(getattr(each, name) for each in drawn), name


@each_model
def test_bits_per_joule_need_no_limit(model):
    checked(small("energy_efficiency", power_model=model, ap_power_limit=None))


def test_costly_aps_are_switched_off():
    solution = checked(small(power_model=cf.PowerModel(p_fixed=1e4), minimize="network", target_rate=1.0))
    assert len(solution.active_aps) == 1


@pytest.mark.parametrize("goal", ["target_rate", "energy_efficiency"])
@pytest.mark.parametrize("clusters", [None, CLUSTERS], ids=["all", "clusters"])
def test_links_and_traffic_count_users_and_not_rows(goal, clusters):
    model = cf.PowerModel(p_link=0.7, p_traffic=0.2)
    solution = checked(small(goal, power_model=model, clusters=clusters))
    serving = (CLUSTERS | (clusters is None))[:, solution.active_aps] & solution.served.any(axis=0)[:, None]
    expected = serving.sum(axis=1) @ (0.7 + 0.2 * solution.user_rates)
    assert model.consumption(solution).fronthaul == pytest.approx(expected)
    assert solution.fronthaul_links <= serving.sum()


@each_model
@pytest.mark.parametrize("names", [["power_limit"], ["ap_power_limit"], ["power_limit", "ap_power_limit"]])
def test_rates_within_limits_that_bind(model, names):
    arguments = small(power_model=model)
    free = checked(arguments)
    peaks = {
        "power_limit": free.antenna_power.max(),
        "ap_power_limit": Links(**arguments).ap_power(free.precoder).max(),
    }
    limited = checked(arguments | {name: 0.85 * peaks[name] for name in names})
    assert 0.8 <= merit(limited, model) / merit(free, model) <= 1.01


@each_goal
@pytest.mark.parametrize(
    "limits",
    [
        {"power_limit": 3.0, "ap_power_limit": None},
        {"power_limit": np.linspace(1, 5, 12), "ap_power_limit": [9.0, 14.0, 6.0]},
        {"power_limit": [3.0] * 4 + [np.inf] * 8, "ap_power_limit": [np.inf, 12.0, 12.0]},
        {"power_limit": [0, 9.0, 9.0] * 4},
        {"ap_power_limit": [40.0, 0, 40.0]},
        {"ap_power_limit": 2.0, "average_power": True},
    ],
    ids=["antennas", "both", "either", "antennas off", "AP off", "means"],
)
def test_limits(goal, limits):
    checked(small(goal, **limits))


@pytest.mark.parametrize("objective", soak_rates.OBJECTIVES)
def test_a_weight_moves_rate_to_its_user(objective):
    even, tilted = (checked(small(objective, user_weights=w)).user_rates for w in (1.0, [1, 1, 3]))
    assert tilted[2] > 1.1 * even[2]


def test_the_least_rate_is_equal_over_the_weights():
    solution = checked(small("min_rate", user_weights=[1, 2, 3]))
    np.testing.assert_allclose(solution.user_rates / [1, 2, 3], solution.value, rtol=5e-3)


@each_goal
@pytest.mark.parametrize("shape", [(), (3, 3), (7, 3), (3, 3, 5, 5), (7, 3, 5, 5)], ids=str)
def test_errors_for_each_user_or_row(goal, shape):
    rng = np.random.default_rng(1)
    errors = rng.uniform(0.005, 0.02, shape)
    if len(shape) == 4:
        factors = reference.random_channel(rng, *shape[:2], 2, 5) * (np.arange(5) < COUNTS[:, None])[:, None]
        errors = 0.01 * reference.adjoint(factors) @ factors
    arguments = small(goal, antennas=[1, 4, 2])
    estimated = checked(arguments | {"error_covariance": errors})
    assert merit(estimated) < merit(checked(arguments | {"initial": estimated}))  # at the same local optimum


@each_goal
@pytest.mark.parametrize("shape", [(3,), (7,), (8, 1), (8, 3), (8, 7)], ids=str)
def test_noise_for_each_subcarrier_user_or_row(goal, shape):
    checked(small(goal, antennas=[1, 4, 2], noise_power=np.random.default_rng(2).uniform(0.1, 1, shape)))


@each_goal
@pytest.mark.parametrize("errors", [None, 0.01])
def test_clusters(goal, errors):
    checked(small(goal, antennas=[1, 4, 2], clusters=CLUSTERS, error_covariance=errors))


def test_a_count_picks_each_users_strongest_aps():
    arguments = small(antennas_per_ap=4)
    gains = (np.abs(arguments["channel"]) ** 2).reshape(8, 3, 2, 3, 4).sum(axis=(0, 2, 4))
    strongest = gains > gains.min(axis=1, keepdims=True)
    assert_same(solve(**arguments, clusters=2), checked(arguments | {"clusters": strongest}))


@each_goal
@pytest.mark.parametrize("served", [SCHEDULE, np.array([True, False, True])], ids=["grid", "users"])
def test_what_a_schedule_leaves_out_is_not_read(goal, served):
    arguments = small(goal, served=served)
    clean = checked(arguments)
    arguments["channel"][~np.broadcast_to(served, (8, 3)).repeat(2, axis=1)] = np.nan
    assert_same(checked(arguments), clean)


@each_goal
def test_a_batch_equals_its_items(goal):
    name = "target_rate" if goal == "target_rate" else "user_weights"
    items = [small(goal, seed, **{name: np.array([1, 2, 1 + seed / 2])}) for seed in range(4)]
    channels = np.reshape([item["channel"] for item in items], (2, 2, 8, 6, 12))
    aims = np.reshape([item[name] for item in items], (2, 2, 1, 3))
    batch = solve(**items[0] | {"channel": channels, name: aims})
    assert batch.user_rates.shape == (2, 2, 3)
    for solution, item in zip(batch, items, strict=True):
        assert_same(solution, checked(item))
    np.testing.assert_allclose(batch.sinr(channels, 0.5)[1, 0], batch[1, 0].sinr(channels[1, 0], 0.5))
    assert solve(**items[0] | {"channel": channels, name: aims, "initial": batch}).converged.all()


@each_goal
def test_a_warm_start_saves_passes(goal):
    arguments = small(goal)
    cold = checked(arguments)
    warm = checked(arguments | {"initial": cold})
    assert warm.iterations < cold.iterations
    assert merit(warm) >= merit(cold) * (1 - 1e-3)


@each_goal
@pytest.mark.parametrize("start", ["another drop", "other bundles", "fewer users", "fewer APs", "hardening"])
def test_a_start_that_does_not_suit_does_little_harm(goal, start):
    arguments = small(goal)
    changes = {
        "another drop": small(goal, 5),
        "other bundles": small(goal, bundle=1),
        "fewer users": {"served": np.array([True, False, True])},
        "fewer APs": {"ap_power_limit": [40.0, 0, 40.0]},
    }
    if start == "hardening":
        initial = cf.solve_sinr(arguments["channel"], 1.0, 0.5, antennas_per_ap=COUNTS)
    else:
        initial = solve(**arguments | changes[start])
    assert merit(checked(arguments | {"initial": initial})) >= 0.95 * merit(checked(arguments))


UNREACHABLE = {
    "budgets": {"ap_power_limit": 0.3},
    "antenna limits": {"power_limit": 0.05},
    "errors": {"error_covariance": 0.3, "target_rate": 6.0},
    "max_sinr": {"max_sinr": 1.0},
    "interference": {"clusters": np.eye(3, dtype=bool)[[2, 2, 2]], "bundle": 8, "target_rate": 12.0},
}


@pytest.mark.parametrize("options", UNREACHABLE.values(), ids=UNREACHABLE)
def test_a_retry_at_the_rate_factor_succeeds(options):
    arguments = small(**options)
    error = refusal(arguments)
    assert soak_rates.judge_refusal(arguments, error) == "rates not reached"
    assert not CLAIM.search(str(error))
    copy = pickle.loads(pickle.dumps(error))
    assert (copy.proved, copy.rate_factor, copy.users) == (False, error.rate_factor, error.users)


def test_few_passes_do_not_lower_the_rate_factor():
    factors = []
    for max_iter in (None, 20):
        with pytest.raises(cf.InfeasibleError) as caught:
            solve(**small(ap_power_limit=10.0, max_iter=max_iter) | {"target_rate": 1000.0})
        factors.append(caught.value.rate_factor)
    assert factors[1] > 0.7 * factors[0]


def test_the_rate_factor_is_near_what_the_budget_allows():
    arguments = small(ap_power_limit=0.3)
    most = checked(small("min_rate", ap_power_limit=0.3, user_weights=arguments["target_rate"])).value
    assert 0.95 * most <= refusal(arguments).rate_factor <= 1.01 * most


def test_refusals_of_the_convex_solvers_stay_proved():
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.solve_sinr(small()["channel"], 1.0, 0.5, antennas_per_ap=COUNTS, ap_power_limit=1e-3)
    assert (caught.value.proved, caught.value.rate_factor) == (True, None)


def test_the_costliest_user_is_named_and_excluded():
    arguments = small(ap_power_limit=20.0)
    arguments["channel"][:, 2:4] *= 1e-3
    assert refusal(arguments).users == [1]
    assert checked(arguments | {"on_infeasible": "exclude"}).served.all(axis=0).tolist() == [
        True,
        False,
        True,
    ]


@each_goal
def test_a_user_without_a_channel(goal):
    arguments = small(goal)
    arguments["channel"][:, 2:4] = 0
    error = refusal(arguments)
    assert (error.users, error.rate_factor) == ([1], None)
    assert "user 1 has no channel" in str(error)
    assert not checked(arguments | {"on_infeasible": "exclude"}).served[:, 1].any()


@each_goal
def test_a_dead_antenna_or_subcarrier_is_no_fault(goal):
    arguments = small(goal)
    arguments["channel"][:, 2] = arguments["channel"][4:6] = arguments["channel"][..., 0] = 0
    solution = checked(arguments)
    assert not solution.precoder[4:6].any()
    assert not solution.antenna_power[0]


def spoilt_batch():
    arguments = small(ap_power_limit=20.0, on_infeasible="report")
    return arguments | {"channel": np.multiply.outer([1, 1e-2, np.nan], arguments["channel"])}


def test_a_batch_reports_its_failures():
    arguments = spoilt_batch()
    batch = solve(**arguments)
    assert batch.feasible.tolist() == batch.converged.tolist() == [True, False, False]
    assert not batch.precoder[1:].any()
    assert not batch.user_rates[1:].any()
    alone = refusal(arguments | {"channel": arguments["channel"][1], "on_infeasible": "raise"})
    assert (batch.errors[1,].proved, batch.errors[1,].rate_factor) == (False, alone.rate_factor)
    refusal(arguments | {"channel": arguments["channel"][:2], "on_infeasible": "raise"})


def stored(solution, form, folder):
    if form == "pickle":
        return pickle.loads(pickle.dumps(solution))
    cf.save_solution(folder / f"result.{form}", solution)
    return cf.load_solution(folder / f"result.{form}")


@each_goal
@pytest.mark.parametrize("form", ["npz", "mat", "pickle"])
def test_a_result_survives_storage(goal, form, tmp_path):
    receivers = {"antennas": [1, 4, 2], "streams": [1, 2, 2], "bundle": [2, 2, 2, 1, 1], "max_sinr": 50.0}
    arguments = small(goal, **receivers, clusters=CLUSTERS, served=SCHEDULE)
    solution = checked(arguments)
    copy, model = stored(solution, form, tmp_path), cf.PowerModel(p_link=1, p_traffic=1)
    assert_same(copy, solution)
    assert repr(copy) == repr(solution)
    assert model.consumption(copy).network == model.consumption(solution).network
    np.testing.assert_array_equal(*(each.rate(arguments["channel"], 0.5) for each in (copy, solution)))
    assert_same(*(solve(**arguments, initial=each) for each in (copy, solution)))


@pytest.mark.parametrize("form", ["npz", "mat", "pickle"])
def test_a_batch_and_its_errors_survive_storage(form, tmp_path):
    batch = solve(**spoilt_batch())
    copy = stored(batch, form, tmp_path)
    assert_same(copy[0], batch[0])
    assert (copy.errors[1,].proved, copy.errors[1,].rate_factor) == (False, batch.errors[1,].rate_factor)


@each_goal
def test_single_precision(goal):
    arguments = small(goal, dtype=np.complex64)
    arguments["channel"] = arguments["channel"].astype(np.complex64)
    assert checked(arguments).precoder.dtype == np.complex64


@each_goal
@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
def test_the_thread_count_changes_nothing(goal):
    drop = cf.Scenario(num_subcarriers=150, num_aps=4).draw(0)
    aim = {"target_rate": 3.0} if goal == "target_rate" else {"objective": goal, "ap_power_limit": 0.2}
    arguments = aim | {"channel": drop.channel, "noise_power": drop.noise_power, "max_iter": 30}
    one, *others = (solve(**arguments, receivers=cf.Receivers(2, bundle=2), threads=n) for n in (1, 2, 5))
    for other in others:
        assert_same(one, other)


@each_goal
def test_a_result_that_ran_out_of_passes_is_honest(goal):
    arguments = small(goal, max_iter=2, ap_power_limit=10.0)
    with pytest.warns(cf.ConvergenceWarning, match="max_iter=2") as caught:
        solution = solve(**arguments)
    assert solution.status == "out_of_passes"
    soak_rates.assert_honest(arguments, solution)
    assert not CLAIM.search(str(caught[0].message))


@each_goal
def test_nothing_claims_a_certificate(goal, capsys):
    arguments = small(goal, verbose=True) | ({"minimize": "network"} if goal == "target_rate" else {})
    channels = np.stack([arguments["channel"]] * 2)
    with pytest.warns(cf.ConvergenceWarning) as caught:
        batch = solve(**arguments | {"channel": channels, "max_iter": 2, "verbose": False})
    for text in (repr(solve(**arguments)), repr(batch)):
        assert "local" in text
        assert not CLAIM.search(text)
    assert not CLAIM.search(" ".join([*capsys.readouterr(), *(str(each.message) for each in caught)]))


@each_goal
def test_a_tighter_tolerance_finds_little_more(goal):
    rough, fine = (checked(small(goal, tol=tol, max_iter=20_000)) for tol in (1e-4, 1e-7))
    assert 1 - 1e-4 <= merit(fine) / merit(rough) <= 1.005


@linux_only
def test_ctrl_c_stops_each_goal():
    done = run_python("""
        import signal, time, soak_rates
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        channel = reference.random_channel(np.random.default_rng(0), 256, 48, 200)
        options = dict(noise_power=1.0, antennas_per_ap=4, power_limit=1.0, tol=1e-13, max_iter=10**6)
        options |= dict(channel=channel, receivers=cf.Receivers(2, bundle=4), threads=2)
        for aim in [{"target_rate": 1.0}, *({"objective": name} for name in soak_rates.OBJECTIVES)]:
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            start = time.process_time()
            try:
                soak_rates.solve(**aim, **options)
            except KeyboardInterrupt:
                print(time.process_time() - start < 2)
    """)
    assert done.stdout.split() == ["True"] * 4
