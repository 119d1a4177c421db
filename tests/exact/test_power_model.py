"""Both solvers minimise the user's own power model, and `consumption` reports it."""

import dataclasses
import itertools

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_cases
import sinr_reference
import soak
from law_reference import Law
from limit_reference import Limits
from power_cases import (
    COUNTS,
    EXPONENTS,
    binding,
    each_exponent,
    each_exponent_near_a_half,
    each_limit,
    limited_drop,
    small,
    unequal,
)
from solving import faded_channel, paper_drop


@each_exponent
@each_limit
def test_zero_forcing_agrees_with_clarabel(exponent, limits):
    arguments = small(1, power_model=unequal(exponent))
    arguments |= binding(limits, cf.solve(**arguments))
    solution, law = cf.solve(**arguments), Law.of(arguments, COUNTS)
    theirs = reference.cvxpy_precoder(arguments["channel"], Limits.of(arguments, COUNTS), law)
    drawn = arguments["power_model"].consumption(solution).amplifiers
    assert drawn == pytest.approx(law.cost(reference.amplitudes(theirs)), rel=1e-6)
    assert soak.judge_solution(arguments, solution) == "certified"


@each_exponent
@each_limit
def test_sinr_targets_agree_with_clarabel(exponent, limits):
    arguments = sinr_cases.small(2, counts=COUNTS, power_model=unequal(exponent))
    arguments |= binding(limits, cf.solve_sinr(**arguments))
    solution, problem = sinr_cases.certified(arguments), sinr_reference.Problem(**arguments)
    drawn = arguments["power_model"].consumption(solution).amplifiers
    assert drawn == pytest.approx(problem.cost(sinr_reference.cvxpy_precoder(problem)), rel=1e-5)


@sinr_cases.few_samples
@pytest.mark.parametrize(
    "options",
    [
        {"processing": "local"},
        {"clusters": ~np.eye(3, dtype=bool)},
        {"served": np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)},
        {"average_power": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_kinds_of_sinr_problem_agree_with_clarabel(options):
    model = unequal((0.75, 0.5, 1))
    arguments = sinr_cases.small(3, 3, counts=COUNTS, power_model=model, target_sinr=0.4, **options)
    problem = sinr_reference.Problem(**arguments)
    drawn = model.consumption(sinr_cases.certified(arguments)).amplifiers
    assert drawn == pytest.approx(problem.cost(sinr_reference.cvxpy_precoder(problem)), rel=1e-5)


@each_exponent_near_a_half
@pytest.mark.parametrize("subcarriers", [1, 32])
@each_limit
def test_exponents_near_a_half_converge(exponent, subcarriers, limits):
    arguments = limited_drop(exponent, subcarriers, limits)
    assert soak.judge_solution(arguments, cf.solve(**arguments)) == "certified"


@each_exponent
def test_the_fixed_point_and_warm_starts_reach_the_same_optimum(exponent):
    model = unequal(exponent)
    arguments = small(4, power_model=model)
    cold = cf.solve(**arguments)
    sparse = cf.solve(**small(4))
    assert not sparse.antenna_power.all()
    for options in ({"method": "fixed_point"}, {"initial": sparse}, {"initial": sparse.antenna_power}):
        other = cf.solve(**arguments, **options)
        assert other.converged
        assert model.consumption(other).amplifiers == pytest.approx(model.consumption(cold).amplifiers, 2e-8)


def test_one_user_on_one_subcarrier_has_a_closed_form():
    """Hölder's inequality, for amplifiers that draw p^0.75."""
    gains = np.random.default_rng(5).uniform(0.1, 1, 12)
    model = cf.PowerModel(p_max=1, eta_max=1, exponent=0.75)
    solution = cf.solve(gains[None] + 0j, 1.0, 1.0, power_model=model)
    assert model.consumption(solution).amplifiers == pytest.approx(np.linalg.norm(gains, 3) ** -1.5, rel=1e-8)


def test_transmit_power_is_least_with_conventional_zero_forcing_whatever_the_model():
    link = paper_drop(0, num_subcarriers=8)
    model = cf.PowerModel(eta_max=np.linspace(0.1, 0.8, 8))
    solution = cf.solve(*link, minimize="transmit", power_model=model)
    assert solution.converged
    np.testing.assert_allclose(solution.precoder, cf.zero_forcing(*link).precoder, rtol=1e-9)


def test_mixed_exponents_do_not_depend_on_the_unit_of_power():
    def drawn(watt):
        model = cf.PowerModel(p_max=3 * watt, exponent=EXPONENTS["mixed"])
        solution = cf.solve(**small(6, power_model=model, noise_power=watt))
        assert solution.converged
        return model.consumption(solution).amplifiers / watt

    np.testing.assert_allclose([drawn(1e-20), drawn(1e20)], drawn(1.0), rtol=2e-8)


def test_consumption_gives_each_part():
    """Two users on their own antennas. The third AP has no channel, and sleeps."""
    channel = np.array([[[1, 0, 0], [0, 2, 0]]] * 2, complex)
    served = np.array([[True, True], [True, False]])
    model = cf.PowerModel(16, 0.5, (5, 6, 7), 0.1, (0.75, 1, 0.5), (1, 2, 3), (0.2, 0.3, 9), 0.01)
    solution = cf.solve(channel, [[3, 12], [1, 1]], 4.0, antennas_per_ap=1, served=served, power_model=model)
    used, rates = model.consumption(solution), [(2 + 1) / 2, np.log2(13) / 2]
    np.testing.assert_allclose(solution.user_rates, rates)
    parts = {
        "amplifiers": 16**0.25 * 16**0.75 / 0.5 + 12 / 0.5,
        "fixed": 11,
        "circuits": 0.2,
        "fronthaul": 2 * (0.2 + 0.3) + 2 * 0.01 * sum(rates),
        "sleep": 3,
    }
    for name, watts in (parts | {"network": sum(parts.values()), "transmit": 28}).items():
        assert getattr(used, name) == pytest.approx(watts), name


def test_an_ap_pays_for_the_served_users_of_its_clusters_only():
    clusters = np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
    model = cf.PowerModel(exponent=1, p_link=(1, 10, 100), p_traffic=1000)
    arguments = sinr_cases.small(7, clusters=clusters, served=[True, True, False], power_model=model)
    solution, rates = cf.solve_sinr(**arguments), np.log2(1 + arguments["target_sinr"][:2])
    assert solution.fronthaul_links == 4
    assert model.consumption(solution).fronthaul == pytest.approx(121 + 2000 * rates.sum())
    applied = solution.precode(arguments["channel"])
    assert model.consumption(applied).fronthaul == model.consumption(solution).fronthaul


@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
def test_a_batch_with_exclusion_counts_each_items_own_users(solver):
    channels = np.stack([faded_channel(seed, 4, 2, 9) for seed in range(3)])
    channels[1, :, 0], channels[2, 0, 0, 0] = 0, np.nan
    model = unequal(0.75, p_sleep=1, p_link=1, p_traffic=0.5)
    batch = solver(channels, 1.0, 1.0, antennas_per_ap=COUNTS, power_model=model, on_infeasible="exclude")
    np.testing.assert_array_equal(batch.user_rates, [[1, 1], [0, 1], [0, 0]])
    np.testing.assert_array_equal(model.consumption(batch).fronthaul, [9, 4.5, np.inf])
    assert model.consumption(batch[1]).network == pytest.approx(model.consumption(batch).network[1])


@pytest.mark.parametrize(
    ("costs", "aps_on"),
    [
        ({}, 1),
        ({"p_sleep": 14.99}, 3),
        ({"p_sleep": 14.99, "p_link": 8}, 1),
        ({"p_sleep": 14.99, "p_traffic": 8}, 1),
    ],
)
@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
def test_the_network_search_counts_every_term(solver, costs, aps_on):
    channel, model = faded_channel(8, 4, 2, 12), cf.PowerModel(p_circuit=0, exponent=1, **costs)
    options = {"antennas_per_ap": 4, "power_model": model}

    def network_power(aps):
        only_those = channel * np.isin(np.arange(12) // 4, aps)
        return model.consumption(solver(only_those, 0.1, 1.0, **options)).network

    found = solver(channel, 0.1, 1.0, minimize="network", **options)
    sets = [aps for size in (1, 2, 3) for aps in itertools.combinations(range(3), size)]
    assert model.consumption(found).network == pytest.approx(min(map(network_power, sets)), rel=1e-6)
    assert len(found.active_aps) == aps_on


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"exponent": 0.49}, "exponent is 0.49, but it must be from 0.5"),
        ({"exponent": [0.5, 2]}, r"exponent is \(0.5, 2.0\)"),
        ({"exponent": np.nan}, "exponent must be .* from 0.5"),
        ({"p_sleep": 16}, "p_sleep is 16.0, above p_fixed"),
        ({"p_sleep": [1, 3], "p_fixed": [2, 2]}, "above p_fixed"),
        ({"p_link": -1}, "p_link must be zero or positive"),
        ({"p_traffic": [1, 2]}, "p_traffic has 2 values, but there are 3 APs"),
    ],
)
def test_a_wrong_value_is_named(values, message):
    with pytest.raises(ValueError, match=message):
        cf.solve(**small(0), power_model=cf.PowerModel(**values))


@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
def test_a_subclass_with_its_own_consumption_is_warned_of(solver):
    class Doubled(cf.PowerModel):
        def consumption(self, solution):
            return dataclasses.replace(super().consumption(solution), amplifiers=2)

    class Named(cf.PowerModel):
        pass

    channel = faded_channel(0, 2, 2, 4)
    with pytest.warns(UserWarning, match="Doubled overrides consumption"):
        solver(channel, 1.0, 1.0, power_model=Doubled())
    assert solver(channel, 1.0, 1.0, power_model=Named(exponent=1)).converged
