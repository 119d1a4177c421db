"""Every derivative of the optimum, against finite differences. None of this needs PyTorch."""

import numpy as np
import pytest

import cfmimo_fast as cf
from cfmimo_fast._torch.derivatives import DIFFERENTIABLE, Derivatives
from derivative_cases import COUNTS, LIMITS, direction, finite_difference, optimum, problem
from sinr_cases import few_samples

pytestmark = few_samples
FOR_ALL = ["plain", "schedule", "mean power"]
FOR_POWER = [*FOR_ALL, "exponents", "unequal class B", "transmit", "network"]
FOR_SINRS = ["clusters", "local", "local schedule"]
FOR_RECEIVERS = ["receivers", "pairs", "max_sinr", "low max_sinr"]
TWISTS = {
    "solve": FOR_POWER,
    "solve_sinr": FOR_POWER + FOR_SINRS,
    "solve_rate": [*FOR_POWER, "clusters", "pairs", "max_sinr"],
    "min_sinr": FOR_ALL + FOR_SINRS,
    "min_rate": FOR_RECEIVERS,
    "sum_rate": [*FOR_ALL, *FOR_SINRS, *FOR_RECEIVERS, "floors"],
    "energy_efficiency": [*FOR_ALL, *FOR_SINRS, *FOR_RECEIVERS, "floors", "exponents", "traffic"],
}
CASES = [
    (goal, twist, limits)
    for goal, twists in TWISTS.items()
    for twist in twists
    for limits in LIMITS
    if limits != "none" or goal not in ("min_sinr", "min_rate", "sum_rate")
    # A total cannot hold the least transmit power back, and a search for rates may change its choice.
    if not (twist == "transmit" and ("total" in limits or "and" in limits))
    if (goal, twist, limits) != ("solve_rate", "network", "AP")
]


def assert_matches(solver, given, names=DIFFERENTIABLE):
    solution, rng = solver(**given), np.random.default_rng(0)
    derivatives = Derivatives(solution, given)
    for name in (name for name in names if name in given):
        change = direction(name, given[name], rng)
        ours = np.sum(derivatives.by(name).conj() * change).real
        expected = finite_difference(solver, given, name, change, solution)
        # The absolute part is what the solves' own tolerance does to a difference.
        assert ours == pytest.approx(expected, rel=1e-3, abs=5e-5 * optimum(solution, given)), name


@pytest.mark.parametrize(("goal", "twist", "limits"), CASES)
def test_finite_differences(goal, twist, limits):
    assert_matches(*problem(goal, twist, limits))


@pytest.mark.parametrize("limits", LIMITS[1:])
@pytest.mark.parametrize("goal", TWISTS)
def test_the_limits_of_those_cases_matter(goal, limits):
    solver, given = problem(goal, "receivers" if goal == "min_rate" else "plain", limits)
    solution = solver(**given)
    worth = sum(
        np.sum(getattr(solution.sensitivity, name) * given[name]) for name in given if "limit" in name
    )
    assert abs(worth) > 1e-4 * optimum(solution, given)


@pytest.mark.parametrize("shape", [(), (3,), (3, 1), (3, 3), (3, 7), (8, 3, 7), (8, 3, 3), "whole"])
@pytest.mark.parametrize("goal", ["solve_sinr", "solve_rate"])
def test_each_form_of_the_error(goal, shape):
    solver, given = problem(goal, "schedule")
    if shape == "whole":
        blocks, whole = given["error_covariance"], np.zeros((3, 7, 7), complex)
        for ap, (end, size) in enumerate(zip(np.cumsum(COUNTS), COUNTS, strict=True)):
            whole[:, end - size : end, end - size : end] = blocks[:, ap, :size, :size]
        given["error_covariance"] = whole
    else:
        given["error_covariance"] = np.random.default_rng(1).uniform(0.01, 0.015, shape)
    assert_matches(solver, given, ["error_covariance"])


@pytest.mark.parametrize("shape", [(), (2,), (3,), (8, 1), (8, 2), (8, 3)])
def test_noise_and_errors_for_users_or_for_their_rows(shape):
    solver, given = problem("sum_rate", "pairs", "AP")
    given["noise_power"] = np.random.default_rng(1).uniform(0.5, 2, shape)
    given["error_covariance"] = given["error_covariance"][:2]
    assert_matches(solver, given, ["noise_power", "error_covariance"])


def test_the_closed_form_of_one_link():
    """Class B draws c sqrt(snr * noise) / |h|."""
    given = {"channel": np.array([[3 + 4j]]), "target_snr": 9.0, "noise_power": 4.0}
    solution = cf.solve(**given)
    watts = cf.PowerModel().consumption(solution).amplifiers
    assert solution.sensitivity.target == pytest.approx(watts / 18)
    assert Derivatives(solution, given).by("channel").item() == pytest.approx(-watts * (3 + 4j) / 25)
