"""Limits that keep hundreds or thousands of antennas on."""

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import soak
from crowd_cases import each_limit, each_shape, each_twist, network, slightly_changed, thousands, twisted
from law_reference import Law
from limit_reference import Limits
from solving import amplitude_sum, assert_certified, faded_channel, near_the_edge


def assert_right(problem, least_on):
    solution = cf.solve(**problem)
    assert soak.judge_solution(problem, solution) == "certified"
    assert np.count_nonzero(solution.weights) >= least_on
    return solution


@each_limit
@each_shape
def test_thousands_of_antennas(limit, subcarriers, users, antennas):
    assert_right(thousands(limit, subcarriers, users, antennas), 2000)


@each_twist
def test_what_simulators_bring(twist):
    assert_right(twisted(twist), 200)


def test_agrees_with_clarabel_on_unequal_amplifiers():
    channel, counts = faded_channel(3, 2, 2, 200), np.full(50, 4)
    p_max = np.random.default_rng(3).uniform(0.5, 2, 50)
    even = cf.zero_forcing(channel, 1.0, 1.0).antenna_power
    limits = {"power_limit": 1.5 * even.mean(), "ap_power_limit": 5 * even.mean()}
    solution = cf.solve(
        channel, 1.0, 1.0, antennas_per_ap=4, power_model=cf.PowerModel(p_max=p_max), **limits
    )
    prices = np.sqrt(p_max).repeat(4)
    theirs = reference.cvxpy_precoder(channel, Limits.of(limits, counts), Law(prices, 1))
    assert np.count_nonzero(solution.weights) > 100
    assert prices @ np.sqrt(solution.antenna_power) == pytest.approx(
        prices @ reference.amplitudes(theirs), rel=1e-6
    )


def test_one_user_fills_a_thousand_antennas_in_the_order_of_their_gains():
    gains = np.random.default_rng(4).uniform(0.1, 1, 2000)
    order = np.argsort(-gains)
    amplitude = 1 / (gains[order[:1000]].sum() + gains[order[1000]] / 2)
    solution = cf.solve(gains[None], 1.0, 1.0, power_limit=amplitude**2)
    expected = np.concatenate([np.ones(1000), [0.5], np.zeros(999)])
    np.testing.assert_allclose(np.sqrt(solution.antenna_power[order]) / amplitude, expected, atol=1e-4)
    assert not solution.antenna_power[order[1001:]].any()


@pytest.mark.parametrize("tol", [1e-3, 1e-11])
def test_any_tolerance_keeps_the_limits(tol):
    problem = near_the_edge(network(2, 8, 4, 64, 8), 0.3, power_limit=1.0)
    link = [problem[name] for name in ("channel", "target_snr", "noise_power", "power_limit")]
    assert_certified(cf.solve(**problem, tol=tol), *link, tol=tol)


def test_a_warm_start_keeps_the_answer():
    problem, first = slightly_changed()
    warm, cold = assert_right(problem | {"initial": first}, 200), cf.solve(**problem)
    assert amplitude_sum(warm) == pytest.approx(amplitude_sum(cold), rel=2e-8)


def test_a_warm_start_keeps_to_max_iter():
    problem, first = slightly_changed()
    with pytest.warns(cf.ConvergenceWarning):
        assert cf.solve(**problem, initial=first, max_iter=1).iterations == 1


def test_just_too_little_is_refused_with_a_proof():
    problem = near_the_edge(network(5, 4, 4, 128, 8), -0.15, power_limit=1.0)
    assert soak.judge(problem) == "limits too low"


def test_running_out_of_passes_leaves_a_zero_forcing_precoder():
    problem = near_the_edge(network(2, 200, 4, 64, 8), 0.3, power_limit=1.0)
    for passes in (1, 3):
        with pytest.warns(cf.ConvergenceWarning, match=f"max_iter={passes}"):
            solution = cf.solve(**problem, max_iter=passes)
        assert reference.residual(soak.normalised(problem)[0], solution.precoder) < 1e-7


def test_a_network_search_among_many_held_antennas():
    problem = near_the_edge(network(6, 4, 4, 20, 16), 0.3, power_limit=1.0)
    plain, lean = cf.solve(**problem), cf.solve(**problem, minimize="network")
    assert lean.converged
    assert lean.antenna_power.max() <= problem["power_limit"] * (1 + 1e-9)
    assert cf.PowerModel().consumption(lean).network < cf.PowerModel().consumption(plain).network
