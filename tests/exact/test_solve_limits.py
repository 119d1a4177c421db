"""Power limits, and the search for the least network power."""

import itertools

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
from solving import amplitude_sum, assert_certified, faded_channel, paper_drop


def test_agrees_with_clarabel_also_on_what_is_infeasible():
    verdicts = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        channel = faded_channel(seed, rng.integers(1, 7), rng.integers(1, 4), rng.integers(4, 9))
        peak = cf.solve(channel, 1.0, 1.0).antenna_power.max()
        limit = peak * rng.uniform(0.05, 0.7, channel.shape[2] if seed % 2 else ())
        optimum = reference.cvxpy_precoder(channel, np.sqrt(limit))
        verdicts.append(optimum is None)
        if optimum is None:
            with pytest.raises(cf.InfeasibleError, match="dB"):
                cf.solve(channel, 1.0, 1.0, power_limit=limit)
        else:
            solution = cf.solve(channel, 1.0, 1.0, power_limit=limit)
            assert_certified(solution, channel, power_limit=limit)
            assert amplitude_sum(solution) == pytest.approx(reference.amplitudes(optimum).sum(), rel=1e-6)
    assert 4 <= sum(verdicts) <= 20


def test_one_user_fills_the_best_antennas_first():
    solution = cf.solve([[3.0, 1.0, 2.0, 0.5]], 5.5**2, 1.0, power_limit=1.0)
    np.testing.assert_allclose(solution.antenna_power, [1, 0.25, 1, 0], rtol=1e-6)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-6])
def test_the_edge_of_feasibility(margin):
    row = np.abs(faded_channel(0, 1, 1, 6)[0])
    edge = row.sum() ** -2
    assert_certified(
        cf.solve(row, 1.0, 1.0, power_limit=edge * (1 + margin)), row, power_limit=edge * (1 + margin)
    )
    with pytest.raises(cf.InfeasibleError):
        cf.solve(row, 1.0, 1.0, power_limit=edge * (1 - margin))


@pytest.mark.parametrize("seed", range(4))
def test_backoff_is_enough_and_not_much_more(seed):
    channel, targets, noise = paper_drop(seed, num_subcarriers=4**seed)
    with pytest.raises(cf.InfeasibleError, match="must drop by about") as caught:
        cf.solve(channel, targets, noise, power_limit=1e-4)
    backoff = caught.value.backoff_db
    assert cf.solve(channel, targets / 10 ** (backoff / 10), noise, power_limit=1e-4).converged
    with pytest.raises(cf.InfeasibleError):
        cf.solve(channel, targets / 10 ** ((backoff - 0.2) / 10), noise, power_limit=1e-4)


def test_limits_on_some_antennas_only():
    channel = faded_channel(1, 6, 2, 6)
    limits = np.array([np.inf] * 2 + [1e-3] * 4)
    solution = cf.solve(channel, 1.0, 1.0, power_limit=limits)
    optimum = reference.cvxpy_precoder(channel, np.sqrt(limits).clip(max=1e3))
    assert amplitude_sum(solution) == pytest.approx(reference.amplitudes(optimum).sum(), rel=1e-6)
    limits[1] = 1e-3
    with pytest.raises(cf.InfeasibleError, match="dB"):
        cf.solve(channel, 1.0, 1.0, power_limit=limits)


@pytest.mark.parametrize("gain", [1e-3, 1e-8, 1e-12])
def test_a_weak_antenna_without_a_limit_sends_whatever_is_missing(gain):
    solution = cf.solve([[1, gain]], 1.0, 1.0, power_limit=[0.25, np.inf])
    np.testing.assert_allclose(solution.antenna_power, [0.25, (0.5 / gain) ** 2], rtol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_backoff_in_the_message_suffices(seed):
    channel = faded_channel(seed, 1 + seed % 2, 1 + seed % 3, 3)
    with pytest.raises(cf.InfeasibleError) as caught:
        cf.solve(channel, 1.0, 1.0, power_limit=1e-6)
    for backoff in (caught.value.backoff_db, float(str(caught.value).split()[-2])):
        assert cf.solve(channel, 10 ** (-backoff / 10), 1.0, power_limit=1e-6).converged


def test_hundreds_of_antennas_at_their_limit():
    channel = faded_channel(0, 4, 4, 512)
    limit = cf.zero_forcing(channel, 1.0, 1.0).antenna_power.max() / 2
    solution = cf.solve(channel, 1.0, 1.0, power_limit=limit)
    assert_certified(solution, channel, power_limit=limit)
    assert np.isclose(solution.antenna_power, limit, rtol=1e-6, atol=0).sum() > 50


def test_a_slack_limit_changes_nothing():
    link = paper_drop(0, num_subcarriers=16)
    free = cf.solve(*link)
    for limit in (1.01 * free.antenna_power.max(), 1e30, np.inf):
        assert amplitude_sum(cf.solve(*link, power_limit=limit)) == pytest.approx(
            amplitude_sum(free), rel=1e-8
        )


def test_fixed_point_keeps_limits_too():
    channel = faded_channel(2, 8, 2, 8)
    limit = 0.7 * cf.solve(channel, 1.0, 1.0).antenna_power.max()
    assert_certified(
        cf.solve(channel, 1.0, 1.0, power_limit=limit, method="fixed_point"), channel, power_limit=limit
    )
    with pytest.raises(cf.InfeasibleError):
        cf.solve(channel, 1.0, 1.0, power_limit=limit / 100, method="fixed_point")


def test_running_out_of_passes_is_not_infeasibility():
    link = paper_drop(0, num_subcarriers=16)
    limit = 0.6 * cf.solve(*link).antenna_power.max()
    with pytest.warns(cf.ConvergenceWarning, match="power_limit may be exceeded"):
        assert not cf.solve(*link, power_limit=limit, max_iter=2).converged


def test_a_search_that_never_began_says_so():
    with pytest.warns(
        cf.ConvergenceWarning, match="only a certified solve is followed by the network search"
    ):
        cf.solve(*paper_drop(0, num_subcarriers=16), minimize="network", max_iter=2)


def network_power(solution, model=None):
    return (model or cf.PowerModel()).consumption(solution).network


def over_the_best_set(link, power_limit=None):
    """The search's network power over that of the best set of APs that beats it, or 1 if none does."""
    options = {"antennas_per_ap": 8, "power_limit": power_limit}
    plain, solution = cf.solve(*link, **options), cf.solve(*link, minimize="network", **options)
    assert_certified(solution, link[0] * (solution.antenna_power > 0), *link[1:], power_limit=power_limit)
    assert (solution.gap_scope, solution.proven_best) == ("chosen antennas", True)
    least = network_power(solution)
    assert least <= network_power(plain)
    # Amplifiers draw no less on a subset, so a set whose APs alone close the difference need not be solved.
    floors = {(1,) * 8: cf.PowerModel().consumption(plain).amplifiers}
    rivals = 0
    for is_on in sorted(itertools.product([0, 1], repeat=8), key=sum, reverse=True)[1:]:
        floors[is_on] = max(floors[(*is_on[:ap], 1, *is_on[ap + 1 :])] for ap in range(8) if not is_on[ap])
        if floors[is_on] + 15 * sum(is_on) >= least:
            continue
        try:
            subset = cf.solve(link[0] * np.repeat(is_on, 8), *link[1:], tol=1e-4, **options)
        except cf.InfeasibleError:
            floors[is_on] = np.inf
            continue
        floors[is_on] = cf.PowerModel().consumption(subset).amplifiers * (1 - subset.gap)
        least = min(least, network_power(subset))
        rivals += 1
    assert rivals, "no other set was solved"
    return network_power(solution) / least


@pytest.mark.parametrize("limit", [None, 3.0])
@pytest.mark.parametrize("seed", range(8))
def test_no_set_of_aps_beats_the_network_search_on_the_papers_drops(seed, limit):
    link = paper_drop(seed, num_subcarriers=16, num_users=2 + seed)
    assert over_the_best_set(link, limit) <= 1 + 1e-8


def test_network_search_drops_antennas_that_cost_more_than_they_save():
    # n of these antennas each serve 8 / n subcarriers well, so each saves a little.
    channel = (np.eye(8) * 0.3 + 1)[:, None, :]
    assert np.count_nonzero(cf.solve(channel, 1.0, 1e-4).antenna_power) == 8
    with pytest.warns(UserWarning, match="all antennas count as one AP"):
        assert np.count_nonzero(cf.solve(channel, 1.0, 1e-4, minimize="network").antenna_power) == 1


def test_network_search_heeds_the_costs_of_each_ap():
    link = paper_drop(3, num_subcarriers=16, num_users=3)
    favourite = cf.solve(*link, antennas_per_ap=8, minimize="network").active_aps[0]
    model = cf.PowerModel(p_fixed=np.where(np.arange(8) == favourite, 1e4, 15))
    assert (
        favourite not in cf.solve(*link, antennas_per_ap=8, minimize="network", power_model=model).active_aps
    )


def test_network_search_with_nothing_to_save_returns_the_amplifiers_optimum():
    link, model = paper_drop(4, num_subcarriers=16), cf.PowerModel(p_fixed=0, p_circuit=0)
    plain, searched = (
        cf.solve(*link, antennas_per_ap=8, power_model=model, minimize=goal)
        for goal in ("amplifiers", "network")
    )
    np.testing.assert_array_equal(searched.precoder, plain.precoder)
