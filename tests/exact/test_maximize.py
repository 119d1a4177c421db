"""cf.maximize: its optima against independent methods, and all that it shares with solve_sinr."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.optimize

import cfmimo_fast as cf
import maximize_reference
import sinr_cases
import sinr_reference
import soak_maximize
import soak_sinr
from sinr_cases import achieved, each_processing, few_samples, without_targets
from solving import run_python
from systems import linux_only

pytestmark = few_samples
each_objective = pytest.mark.parametrize("objective", soak_maximize.OBJECTIVES)
each_local_objective = pytest.mark.parametrize("objective", ["sum_rate", "energy_efficiency"])
CLUSTERS = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
SCHEDULE = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
MODEL = cf.PowerModel(p_max=100.0, p_fixed=60.0, p_circuit=5.0)


def small(seed, objective, **options):
    budget = {"objective": objective, "ap_power_limit": 150.0, "power_model": MODEL}
    return without_targets(sinr_cases.small(seed, **budget | options))


def certified(arguments):
    """The solution, once NumPy has confirmed all that it claims."""
    solution = cf.maximize(**arguments)
    soak_maximize.assert_sound(arguments, solution)
    return solution


def assert_same(one, other):
    assert (one.objective, one.value, one.gap) == (other.objective, other.value, other.gap)
    for name in ("precoder", "served", "user_rates"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"clusters": CLUSTERS, "user_weights": [1.0, 3.0, 0.5]},
        {"processing": "local", "ap_power_limit": [20.0, 150.0, 60.0]},
        {"processing": "local", "clusters": CLUSTERS, "power_limit": 60.0, "user_weights": [2.0, 1.0, 1.0]},
        {"ap_power_limit": None, "power_limit": np.arange(10.0, 80.0, 10), "error_covariance": None},
        {"served": SCHEDULE[[0, 1, 3]], "subcarriers": 3, "average_power": True, "power_limit": 60.0},
    ],
    ids=["central", "clusters", "local", "local clusters", "antenna limits", "schedule"],
)
def test_max_min_is_the_edge_of_what_clarabel_reaches(options):
    pytest.importorskip("cvxpy")
    arguments = small(1, "min_sinr", **{"subcarriers": 2} | options)
    solution = certified(arguments)
    level = 10 * np.log10(solution.value)
    weights = options.get("user_weights", 1.0)
    assert maximize_reference.fits(arguments, weights, level - 0.008)
    assert not maximize_reference.fits(arguments, weights, level + 0.008)
    assert solution.optimum == "global"


@each_processing
def test_a_loose_max_min_still_brackets_the_optimum(processing):
    arguments = small(2, "min_sinr", processing=processing, clusters=CLUSTERS)
    loose, tight = certified(arguments | {"tol": 0.1}), certified(arguments | {"tol": 1e-7})
    assert loose.value < tight.value <= loose.value / (1 - loose.gap)


def test_one_user_gets_every_budget_in_phase():
    channel, budgets = np.array([[3, 4j, 1j, 0]]), np.array([2.0, 5.0])
    sinr = (5 * np.sqrt(2) + np.sqrt(5)) ** 2 / 0.5
    for objective, expected in (("min_sinr", sinr), ("sum_rate", np.log2(1 + sinr))):
        solution = cf.maximize(channel, objective, 0.5, antennas_per_ap=2, ap_power_limit=budgets)
        assert solution.value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("budget", [0.1, 1.0, 30.0])
def test_users_who_do_not_interfere_get_water_filling(budget):
    gains = np.array([4.0, 1.0, 0.25])
    level = scipy.optimize.brentq(lambda level: (level - 1 / gains).clip(0).sum() - budget, 0, 100)
    rates = np.log2(level * gains).clip(0)
    solution = cf.maximize(np.diag(np.sqrt(gains)), "sum_rate", 1.0, ap_power_limit=budget, antennas_per_ap=3)
    assert solution.value == pytest.approx(rates.sum(), rel=1e-4)
    np.testing.assert_array_equal(solution.served[0], rates > 0)
    assert not solution.precoder[..., rates == 0].any()


def best_of_two_users(arguments):
    """Searches both SINRs with solve_sinr: on a grid, and then by the simplex method from its best point."""
    weights, floors = np.array(arguments["user_weights"]), np.array(arguments.get("sinr_floor", 0))
    is_rate = arguments["objective"] == "sum_rate"

    def loss(rates):
        rates = np.maximum(rates, np.log2(1 + floors))
        targets = soak_maximize.as_targets(arguments, 2**rates - 1, True)
        if not rates.any():
            return 0
        try:
            found = cf.solve_sinr(**targets, minimize="amplifiers" if is_rate else "network")
        except cf.InfeasibleError:
            return 0
        return -weights @ rates / (1 if is_rate else arguments["power_model"].consumption(found).network)

    start = min(itertools.product(np.arange(0, 8, 0.5), repeat=2), key=loss)
    simplex = start + 0.3 * np.array([[0, 0], [1, 0], [0, 1]])
    return -scipy.optimize.fmin(
        loss, start, xtol=1e-3, initial_simplex=simplex, full_output=True, disp=False
    )[1]


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
@each_local_objective
@pytest.mark.parametrize(
    ("seed", "options"),
    [(0, {}), (1, {"processing": "local"}), (2, {"power_limit": 40.0}), (3, {"sinr_floor": [0, 2.0]})],
)
def test_two_users_match_a_search_over_both_sinrs(objective, seed, options):
    arguments = small(seed, objective, users=2, user_weights=[1.5, 1.0], **options)
    solution = certified(arguments)
    assert solution.value == pytest.approx(best_of_two_users(arguments), rel=1e-3)
    assert solution.optimum == "local"
    assert "local optimum" in repr(solution)


def test_a_weak_user_is_left_out_where_that_saves_energy():
    arguments = small(
        31, "energy_efficiency", users=2, subcarriers=2, user_weights=[0.60, 1.0], ap_power_limit=51.4
    )
    alone = certified(arguments | {"served": [False, True]})
    assert certified(arguments).value >= alone.value * (1 - 1e-3)


def test_the_sum_rate_keeps_up_with_wmmse():
    ratios = []
    for seed in range(7):
        drop = cf.Scenario(num_subcarriers=4, antennas_per_ap=2).draw(seed)
        estimate = drop.estimate(pilot_power=0.1)
        known = (np.asarray(estimate.channel), 1.0, drop.noise_power, estimate.error_covariance)
        problem = sinr_reference.Problem(*known, antennas_per_ap=2)
        theirs = maximize_reference.wmmse(problem, 0.1)
        assert (
            problem.limits.of({"ap_power_limit": 0.1}, problem.counts).load(problem.amplitudes(theirs))
            < 1.001
        )
        ours = cf.maximize(known[0], "sum_rate", *known[2:], ap_power_limit=0.1).precoder
        rates = [np.log2(1 + maximize_reference.sinr(problem, each)).sum() for each in (ours, theirs)]
        ratios.append(rates[0] / rates[1])
    assert np.median(ratios) > 1 - 1e-4  # the default tol
    assert 0.97 < min(ratios) <= max(ratios) < 1.05


def test_each_objective_wins_by_its_own_measure():
    arguments = without_targets(sinr_cases.estimated(0, 16, ap_power_limit=0.1))
    found = [certified(arguments | {"objective": objective}) for objective in soak_maximize.OBJECTIVES]
    rates = np.array([each.user_rates for each in found])
    watts = [cf.PowerModel().consumption(each).network for each in found]
    assert [rates.min(axis=1).argmax(), rates.sum(axis=1).argmax(), (rates.sum(axis=1) / watts).argmax()] == [
        0,
        1,
        2,
    ]
    assert len(found[2].active_aps) < 8


@each_local_objective
@each_processing
@pytest.mark.parametrize("share", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("seed", range(3))
def test_floors_are_kept_up_to_the_edge_of_reach(objective, processing, share, seed):
    fair = certified(small(seed, "min_sinr", processing=processing))
    arguments = small(seed, objective, processing=processing, sinr_floor=share * fair.value)
    solution = certified(arguments)
    assert solution.rule.target_sinr.min() >= share * fair.value
    if objective == "sum_rate":
        assert solution.value >= fair.user_rates.sum() * (1 - 1e-4)


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
@each_local_objective
@pytest.mark.parametrize(("share", "max_iter"), [(0.99, None), (0.9999, None), (0.9, 2)])
@pytest.mark.parametrize("seed", [4, 10])
def test_floors_that_can_be_met_always_give_a_precoder(objective, share, max_iter, seed):
    arguments = without_targets(sinr_cases.estimated(seed, 8, ap_power_limit=0.01))
    floor = share * cf.maximize(**arguments, objective="min_sinr").value
    solution = cf.maximize(**arguments, objective=objective, sinr_floor=floor, max_iter=max_iter)
    assert achieved(solution, arguments).min() >= floor * (1 - 1e-7)
    assert sinr_cases.ap_power(solution).max() <= 0.01 * (1 + 1e-6)


@each_local_objective
def test_floors_out_of_reach_are_refused_with_a_proof(objective):
    arguments = small(0, objective, sinr_floor=np.array([300.0, 0.0, 200.0]))
    with pytest.raises(cf.InfeasibleError, match=r"no precoder fits ap_power_limit.*floors") as caught:
        cf.maximize(**arguments)
    assert soak_maximize.judge(arguments) in ("limits too low", "targets too high")
    certified(arguments | {"sinr_floor": arguments["sinr_floor"] / 10 ** (caught.value.backoff_db / 10)})
    assert not certified(arguments | {"on_infeasible": "exclude"}).served[:, [0, 2]].all()


@each_processing
@pytest.mark.parametrize("excess_db", [0.5, 10, 40])
def test_the_backoff_of_a_refusal_is_the_max_min(processing, excess_db):
    weights = np.array([1.0, 2.0, 0.5])
    arguments = small(3, "min_sinr", processing=processing, user_weights=weights)
    targets = certified(arguments).value * weights * 10 ** (excess_db / 10)
    with pytest.raises(cf.InfeasibleError, match="ap_power_limit") as caught:
        cf.solve_sinr(**soak_maximize.as_targets(arguments, targets, True))
    assert 0 < caught.value.backoff_db - excess_db < 0.1
    assert " W" not in str(caught.value)
    sinr_cases.certified(
        soak_maximize.as_targets(arguments, targets / 10 ** (caught.value.backoff_db / 10), True)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ap_power_limit": None}, "needs a limit: give ap_power_limit .* or power_limit"),
        ({"objective": "min_sinr", "ap_power_limit": None}, "needs a limit"),
        ({"ap_power_limit": [1, np.inf, 1]}, "antenna 2 has no finite one"),
        ({"objective": "rate"}, "objective"),
        ({"objective": "min_sinr", "sinr_floor": 1.0}, "sinr_floor is for the sum rate"),
        ({"user_weights": [1, 0, 1]}, "user_weights"),
        ({"user_weights": [1, 2]}, r"user_weights has shape \(2,\)"),
        ({"sinr_floor": -1}, "sinr_floor"),
        ({"sinr_floor": np.nan}, "sinr_floor"),
        ({"channel": np.full((6, 3, 7), np.nan)}, "NaN at subcarrier 0"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        cf.maximize(**small(0, "sum_rate") | options)


def test_bits_per_joule_need_no_limit():
    arguments = small(0, "energy_efficiency", ap_power_limit=None)
    assert certified(arguments).value > certified(arguments | {"ap_power_limit": 5.0}).value


@each_objective
def test_a_user_without_a_channel_is_named_or_excluded(objective):
    arguments = small(0, objective)
    arguments["channel"][:, 1] = 0
    with pytest.raises(cf.InfeasibleError, match="user 1 has no channel") as caught:
        cf.maximize(**arguments)
    assert caught.value.users == [1]
    excluded = certified(arguments | {"on_infeasible": "exclude"})
    assert not excluded.served[:, 1].any()
    assert excluded.value == pytest.approx(certified(arguments | {"served": [True, False, True]}).value)
    nobody = cf.maximize(**arguments | {"channel": 0 * arguments["channel"], "on_infeasible": "exclude"})
    assert nobody.value == 0
    assert not nobody.served.any()


@each_objective
@each_processing
def test_a_schedule_is_kept_and_the_rest_is_not_read(objective, processing):
    arguments = small(0, objective, processing=processing, served=SCHEDULE, clusters=CLUSTERS)
    arguments["channel"][~SCHEDULE] = np.nan
    assert not certified(arguments).served[~SCHEDULE].any()


@each_objective
def test_a_batch_is_its_items(objective, tmp_path):
    arguments = small(0, objective, noise_power=1.0)
    channels = np.array([small(seed, objective)["channel"] for seed in range(3)])
    channels[1, :, 2] = 0
    weights = np.arange(1.0, 10.0).reshape(3, 1, 3)
    whole = arguments | {"channel": channels, "user_weights": weights, "on_infeasible": "report"}
    batch = cf.maximize(**whole)
    cf.save_solution(tmp_path / "batch.npz", batch)
    assert batch.converged.tolist() == [True, False, True]
    assert not batch.value[1] > 0
    for item in (0, 2):
        alone = certified(arguments | {"channel": channels[item], "user_weights": weights[item, 0]})
        assert_same(batch[item], alone)
        assert_same(cf.load_solution(tmp_path / "batch.npz")[item], alone)
    channels[1] = channels[0]
    assert cf.maximize(**whole, initial=batch).converged.all()


@each_objective
def test_a_warm_start_keeps_the_value(objective):
    arguments = without_targets(sinr_cases.estimated(1, 16, objective=objective, ap_power_limit=0.1))
    earlier = certified(arguments)
    arguments["noise_power"] *= 1.02
    cold, warm = certified(arguments), certified(arguments | {"initial": earlier})
    assert warm.value >= cold.value * (1 - 1e-3)


@each_objective
@each_processing
def test_the_rule_survives_files_and_pickles(objective, processing, tmp_path):
    # The last user is worth so little that only max-min serves them.
    arguments = small(0, objective, processing=processing, user_weights=[1, 1, 1e-2])
    solution = certified(arguments)
    assert solution.served[:, 2].any() == (objective == "min_sinr")
    copies = [pickle.loads(pickle.dumps(solution))]
    for name in ("result.npz", "result.mat"):
        cf.save_solution(tmp_path / name, solution)
        copies.append(cf.load_solution(tmp_path / name))
    for copy in copies:
        assert_same(copy, solution)
        np.testing.assert_allclose(copy.precode(arguments["channel"]).precoder, solution.precoder, atol=1e-9)


@each_objective
@pytest.mark.parametrize("options", [{}, {"clusters": 3}, {"processing": "local"}], ids=str)
def test_threads_do_not_change_the_result(objective, options):
    arguments = without_targets(sinr_cases.estimated(2, objective=objective, ap_power_limit=0.1, **options))
    assert_same(cf.maximize(**arguments, threads=1), cf.maximize(**arguments, threads=3))


@each_objective
def test_too_few_passes_are_flagged_and_the_value_is_still_true(objective):
    arguments = small(0, objective, max_iter=2)
    with pytest.warns(cf.ConvergenceWarning, match="max_iter=2"):
        solution = cf.maximize(**arguments)
    assert not solution.converged
    np.testing.assert_allclose(solution.user_rates, np.log2(1 + achieved(solution, arguments)), rtol=1e-6)
    assert sinr_cases.ap_power(solution).max() <= 150 * (1 + 1e-6)


@linux_only
def test_ctrl_c_stops_each_objective():
    done = run_python(f"""
        import signal
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        channel = reference.random_channel(np.random.default_rng(0), 256, 48, 400)
        for objective in {soak_maximize.OBJECTIVES}:
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            try:
                cf.maximize(channel, objective, 1.0, 0.01, antennas_per_ap=4, power_limit=1.0, tol=1e-13)
            except KeyboardInterrupt:
                print("stopped")
    """)
    assert done.stdout.split() == ["stopped"] * 3


def test_short_soak():
    counts = soak_maximize.soak(range(300))
    assert soak_sinr.flagged_share(counts) < 1e-2, counts
    assert counts["certified"] > 250, counts


@pytest.mark.parametrize("seed", [4, 17])
def test_floors_are_kept_where_single_precision_is_rougher_than_the_tolerance(seed):
    drop = cf.Scenario(num_aps=16, num_users=16, antennas_per_ap=2, num_subcarriers=64, area_side=400).draw(
        seed
    )
    estimate, model = drop.estimate(0.1), cf.PowerModel(p_max=0.2, p_fixed=0.5, p_circuit=0.1)
    known = (drop.noise_power, estimate.error_covariance)
    options = {"ap_power_limit": 0.2, "power_model": model, "sinr_floor": 1}
    solution = cf.maximize(estimate.channel, "energy_efficiency", *known, **options)
    assert solution.converged
    assert solution.rule.target_sinr.min() >= 1
