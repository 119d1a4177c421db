"""The local optima for receivers, against closed forms, other solvers and stored results."""

import json

import numpy as np
import pytest

import cfmimo_fast as cf
import rate_reference
import reference
import soak_rates
from rate_cases import checked, small
from rate_reference import Links, water_filling

each_layout = pytest.mark.parametrize(("antennas", "bundle"), [(1, 1), (1, 4), (2, 1), (2, 3), (4, 2)])
each_cap = pytest.mark.parametrize("max_sinr", [None, 6.0])


def one_user(antennas, max_sinr):
    """The arguments, and the (Q, antennas) gains over noise of the channel's eigenmodes."""
    rng = np.random.default_rng(antennas)
    channel = reference.random_channel(rng, 12, antennas, 5) * 10 ** rng.uniform(-1, 0, (12, 1, 1))
    receivers = cf.Receivers(antennas, max_sinr=max_sinr)
    arguments = {"channel": channel, "noise_power": 0.3, "antennas_per_ap": 5, "receivers": receivers}
    return arguments, np.linalg.svd(channel, compute_uv=False) ** 2 / 0.3


@pytest.mark.parametrize("row", range(8))
def test_stored_optima_are_reached(shared_channels, shared_optima, row):
    case = json.loads((shared_channels / "reference_rates.json").read_text())[row]
    rx, name = case["rx"], "sionna_umi_4rx_a.npz"
    with np.load(shared_channels / name) as file:
        channel = file["h_freq"][0, :, :rx, :, :, 0].reshape(8 * rx, 32, 48).transpose(2, 0, 1)
        noise = float(file["noise_power"]) if "noise_power" in file else shared_optima[name]["noise_power"]
    arguments = {"channel": channel, "noise_power": noise, "antennas_per_ap": 4, "average_power": True}
    arguments["receivers"] = cf.Receivers(rx, bundle=case["bundle"])
    if "rate" in case:
        model = cf.PowerModel(exponent=case["exponent"])
        solution = checked(arguments | {"target_rate": case["rate"], "power_model": model})
        assert (solution.antenna_power ** case["exponent"]).sum() <= 1.03 * case["cost"]
    else:
        solution = checked(arguments | {"objective": "sum_rate", "ap_power_limit": case["budget"]})
        assert solution.value >= 0.985 * case["sum_rate"]


@each_cap
@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("rate_per_antenna", [0.3, 2.0])
def test_one_user_gets_a_rate_by_water_filling(antennas, max_sinr, rate_per_antenna):
    (arguments, gains), rate = one_user(antennas, max_sinr), rate_per_antenna * antennas
    watts = water_filling(gains, bits=rate * len(gains), max_sinr=max_sinr or np.inf)
    solution = checked(arguments | {"target_rate": rate, "minimize": "transmit"})
    assert solution.antenna_power.sum() <= watts.sum() * (1 + 1e-3)
    if antennas > 1 and max_sinr:
        return  # streams that mix the eigenmodes can do better, since they share out a strong mode
    assert solution.antenna_power.sum() == pytest.approx(watts.sum(), rel=1e-3)
    np.testing.assert_allclose(solution.stream_power.sum(axis=1), watts.sum(axis=1), atol=0.03 * watts.max())


@each_cap
@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
@pytest.mark.parametrize("budget", [1.0, 30.0])
def test_one_user_spends_a_budget_by_water_filling(antennas, max_sinr, objective, budget):
    arguments, gains = one_user(antennas, max_sinr)
    watts = water_filling(gains, power=budget, max_sinr=max_sinr or np.inf)
    solution = checked(arguments | {"objective": objective, "ap_power_limit": budget})
    rate = np.log2(1 + gains * watts).sum() / len(gains)
    # Under a cap, streams that mix the eigenmodes can do better, but never beat the capacity.
    capacity = np.log2(1 + gains * water_filling(gains, power=budget)).sum() / len(gains)
    assert rate * (1 - 1e-3) <= solution.value <= (capacity if antennas > 1 else rate) * (1 + 1e-7)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
def test_one_user_gets_no_power_above_the_highest_sinr(antennas, objective):
    arguments, gains = one_user(antennas, 6.0)
    enough = (6 / gains).sum()
    solution = checked(arguments | {"objective": objective, "ap_power_limit": 10 * enough})
    assert solution.value == pytest.approx(antennas * np.log2(7), rel=1e-3)
    assert solution.antenna_power.sum() <= 1.01 * enough


@pytest.mark.parametrize("goal", soak_rates.GOALS)
def test_no_stream_passes_the_highest_sinr(goal):
    arguments = small(goal, bundle=1, max_sinr=4.0, ap_power_limit=300.0)
    assert Links(**arguments).sinr(checked(arguments).precoder).max() <= 4 * 1.01


@pytest.mark.parametrize("seed", range(8))
def test_the_least_rate_under_a_low_cap_is_not_below_the_clipped_one(seed):
    drop = cf.Scenario(num_subcarriers=8).draw(seed)
    arguments = {"channel": np.array(drop.channel), "noise_power": drop.noise_power, "antennas_per_ap": 8}
    arguments |= {"objective": "min_rate", "ap_power_limit": 0.1, "receivers": cf.Receivers(max_sinr=3)}
    uncapped = checked(arguments | {"receivers": cf.Receivers()})
    assert checked(arguments).value >= Links(**arguments).rates(uncapped.precoder).min() * (1 - 1e-3)


@pytest.mark.filterwarnings("ignore::cfmimo_fast.ConvergenceWarning")
def test_a_target_at_the_ceiling_of_the_highest_sinr_is_met():
    arguments = small(bundle=1, max_sinr=3.0, ap_power_limit=1e4) | {"target_rate": 4.0}
    np.testing.assert_allclose(soak_rates.assert_honest(arguments, soak_rates.solve(**arguments)), 4, 1e-9)


@pytest.mark.parametrize("subcarriers", [3, 40])
def test_one_bundle_of_a_weak_user_gets_the_strongest_mode(subcarriers):
    """At a low SNR that is the leading eigenvector of the channel's covariance over the bundle."""
    channel = reference.random_channel(np.random.default_rng(0), subcarriers, 1, 6)
    arguments = {"channel": channel, "noise_power": 1e4, "antennas_per_ap": 6, "ap_power_limit": 1.0}
    solution = checked(arguments | {"objective": "sum_rate", "receivers": cf.Receivers(bundle=subcarriers)})
    gain = np.linalg.norm(channel[:, 0], 2) ** 2 / subcarriers
    assert solution.value == pytest.approx(np.log2(1 + gain / subcarriers / 1e4), rel=2e-3)


def test_one_user_reaches_the_most_bits_per_joule():
    arguments, gains = one_user(2, None)
    model = cf.PowerModel(exponent=1, eta_max=0.5, p_fixed=10.0, p_circuit=0)
    budgets = np.geomspace(1, 100, 200)
    best = max(np.log2(1 + gains * water_filling(gains, power=p)).sum() / (10 + 2 * p) for p in budgets)
    solution = checked(arguments | {"objective": "energy_efficiency", "power_model": model})
    assert solution.value == pytest.approx(best / len(gains), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("exponent", [0.5, 0.75, 1])
@pytest.mark.parametrize("error", [None, 0.005])
def test_one_subcarrier_of_single_antennas_is_the_convex_problem(seed, exponent, error):
    model = cf.PowerModel(exponent=exponent)
    arguments = small(seed=seed, antennas=1, bundle=1, power_model=model, error_covariance=error)
    arguments["channel"] = arguments["channel"][:1]
    solution = checked(arguments)
    target = 2 ** arguments.pop("target_rate") - 1
    del arguments["receivers"]
    least = model.consumption(cf.solve_sinr(**arguments, target_sinr=target)).amplifiers
    assert 1 - 1e-5 <= model.consumption(solution).amplifiers / least <= 1.002


@pytest.mark.parametrize("seed", range(3))
def test_one_subcarrier_of_single_antennas_has_the_fairest_sinr(seed):
    arguments = small("min_rate", seed, antennas=1, bundle=1)
    arguments["channel"] = arguments["channel"][:1]
    best = cf.maximize(**arguments | {"objective": "min_sinr", "receivers": None}).value
    assert checked(arguments).value == pytest.approx(np.log2(1 + best), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_tracking_costs_no_more_than_the_hardening_bound(seed):
    drop = cf.Scenario(num_subcarriers=16).draw(seed)
    hardened = cf.solve_sinr(drop.channel, 3.0, drop.noise_power)
    tracked = cf.solve_rate(drop.channel, 2.0, drop.noise_power)
    assert np.sqrt(tracked.antenna_power).sum() <= np.sqrt(hardened.antenna_power).sum()


@each_layout
def test_the_sum_rate_is_not_below_wmmse(antennas, bundle):
    arguments = small("sum_rate", antennas=antennas, bundle=bundle, antennas_per_ap=4)
    rival = rate_reference.wmmse_sum_rate(arguments["channel"], 0.5, 10.0, 4, antennas, bundle)
    links = Links(**arguments)
    links.assert_allowed(rival)
    # Both optima are local. The lower bound also shows that the rival is no straw man.
    assert 0.995 <= checked(arguments).value / links.rates(rival).sum() <= 1.05


@each_layout
@pytest.mark.parametrize("exponent", [0.5, 1])
def test_rates_cost_no_more_than_with_wmmse(antennas, bundle, exponent):
    arguments = small(antennas=antennas, bundle=bundle, power_model=cf.PowerModel(exponent=exponent))
    links, targets = Links(**arguments), arguments["target_rate"]
    rival = rate_reference.wmmse_rates(arguments["channel"], 0.5, targets, exponent, antennas, bundle)
    np.testing.assert_allclose(links.rates(rival), targets, rtol=1e-3)
    cost = (checked(arguments).antenna_power ** exponent).sum()
    assert 0.9 <= cost / (links.antenna_power(rival) ** exponent).sum() <= 1.01


@pytest.mark.parametrize("users", [1, 3])
@pytest.mark.parametrize("budget", [1e-3, 1.0, 1e3])
def test_the_sum_rate_is_not_below_matched_filtering(users, budget):
    arguments = small("sum_rate", antennas=1, bundle=1, antennas_per_ap=12, ap_power_limit=budget)
    arguments["channel"] = arguments["channel"][:, :users]
    matched = reference.adjoint(arguments["channel"])
    value, links = checked(arguments).value, Links(**arguments)
    for rival in (matched, matched / np.linalg.norm(matched, axis=1, keepdims=True)):
        assert value >= links.rates(rival * np.sqrt(budget) / np.linalg.norm(rival)).sum()


def test_each_objective_wins_by_its_own_measure():
    found = [checked(small(objective)) for objective in soak_rates.OBJECTIVES]
    rates = np.array([each.user_rates for each in found])
    watts = [small()["power_model"].consumption(each).network for each in found]
    measures = rates.sum(axis=1), rates.min(axis=1), rates.sum(axis=1) / watts
    assert [measure.argmax() for measure in measures] == [0, 1, 2]


@pytest.mark.parametrize("seed", range(6))
def test_links_that_interference_dominates_settle(seed):
    """Ten APs of one antenna, each with its own user. Simultaneous power steps would cycle."""
    channel = reference.random_channel(np.random.default_rng(seed), 1, 10, 10)
    arguments = {"channel": channel, "noise_power": 0.1, "antennas_per_ap": 1, "receivers": cf.Receivers()}
    checked(arguments | {"objective": "sum_rate", "clusters": np.eye(10, dtype=bool), "power_limit": 1.0})


@pytest.mark.long
def test_short_soak():
    counts = soak_rates.soak(range(400))
    assert soak_rates.flagged_share(counts) <= 1e-2, counts
    assert counts[True, "converged"] > 160, counts
    assert counts[False, "converged"] > 120, counts
