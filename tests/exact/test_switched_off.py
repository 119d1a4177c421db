"""A limit or a budget of zero gives the answer of the problem without those antennas."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfmimo_fast as cf
from plan_reference import random_statistics
from sinr_cases import each_processing, few_samples, small

pytestmark = few_samples
COUNTS, FEWER = (3, 2, 4, 3), (3, 3, 3)
ON = np.array([1, 1, 1, 0, 0, 1, 0, 1, 1, 1, 1, 1], bool)  # without AP 1, and one antenna of AP 2


def limits(watts):
    """For all antennas, and for those that are on."""
    return (
        {"power_limit": np.where(np.arange(12) == 6, 0, np.inf), "ap_power_limit": [watts, 0, watts, watts]},
        {"ap_power_limit": watts},
    )


def problems(watts, seed=0, **options):
    whole = small(seed, 16, counts=COUNTS, error=0.2, **options)
    errors = whole["error_covariance"]
    blocks = errors[:, 0, :3, :3], errors[:, 2][:, [[0], [2], [3]], [0, 2, 3]], errors[:, 3, :3, :3]
    rest = {"channel": whole["channel"][..., ON], "error_covariance": np.stack(blocks, 1)}
    whole["channel"][..., 3] = np.nan  # what is off is not read
    return whole | limits(watts)[0], whole | rest | {"antennas_per_ap": FEWER} | limits(watts)[1]


def solve(target_sinr, error_covariance, **arguments):
    return cf.solve(target_snr=target_sinr, **arguments)


def maximize(target_sinr, **arguments):
    return cf.maximize(**arguments)


def assert_off(solution):
    assert not solution.precoder[..., ~ON, :].any()
    assert not solution.antenna_power[~ON].any()
    assert not solution.weights[~ON].any()


@pytest.mark.parametrize("watts", [np.inf, 45.0])
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (solve, {}),
        (solve, {"method": "fixed_point"}),
        (solve, {"minimize": "transmit"}),
        (solve, {"power_model": cf.PowerModel(exponent=0.8), "initial": 1.0 * ~ON}),
        (cf.solve_sinr, {}),
        (cf.solve_sinr, {"processing": "local"}),
        (cf.solve_sinr, {"minimize": "transmit", "clusters": 2}),
    ],
)
def test_the_least_power_is_that_without_them(solver, options, watts):
    whole, rest = problems(watts * (3 if "clusters" in options else 1), **options)
    rest.pop("initial", None)
    solution, expected = solver(**whole), solver(**rest)
    assert solution.converged
    assert_off(solution)
    assert_allclose(
        solution.antenna_power[ON], expected.antenna_power, atol=0.01 * expected.antenna_power.max()
    )


@each_processing
@pytest.mark.parametrize("objective", ["min_sinr", "sum_rate", "energy_efficiency"])
def test_maximize_reaches_the_same_value_and_its_rule_keeps_them_off(objective, processing):
    whole, rest = problems(20.0, objective=objective, processing=processing)
    solution = maximize(**whole)
    assert solution.converged
    assert solution.value == pytest.approx(maximize(**rest).value, rel=2e-3)
    assert_off(solution)
    later = solution.precode(np.nan_to_num(whole["channel"], nan=1))
    assert_off(later)
    assert_allclose(later.precoder, solution.precoder, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_proof_counts_only_circuits_that_can_be_on(seed):
    model = cf.PowerModel(p_fixed=1, p_circuit=4)
    channel = small(seed, 8, 2, counts=[4] * 5)["channel"]
    on = np.arange(20) % 4 < np.repeat([1, 4, 0, 2, 1], 4)
    free = np.where(on, np.inf, 0)
    solution = cf.solve(
        channel, 1, 1, antennas_per_ap=4, power_limit=free, minimize="network", power_model=model
    )
    assert solution.proven_best
    sets = {
        aps: on & np.repeat(aps, 4).astype(bool) for aps in itertools.product([0, 1], repeat=5) if not aps[2]
    }
    enough = {aps: used for aps, used in sets.items() if used.sum() >= 2}
    assert len(enough) == 13
    for aps, used in enough.items():
        amplifiers = model.consumption(cf.solve(channel[..., used], 1, 1)).amplifiers
        assert model.consumption(solution).network <= (amplifiers + sum(aps) + 4 * used.sum()) * 1.0001


@pytest.mark.parametrize("solver", [solve, cf.solve_sinr])
def test_limits_that_are_too_low_get_the_same_back_off(solver):
    backoffs = []
    for problem in problems(0.5):
        with pytest.raises(cf.InfeasibleError) as caught:
            solver(**problem)
        backoffs.append(caught.value.backoff_db)
    assert backoffs[0] == pytest.approx(backoffs[1], abs=0.1)


@pytest.mark.parametrize("solver", [solve, cf.solve_sinr])
def test_a_user_whom_only_they_reach_is_named_or_excluded(solver):
    whole = problems(np.inf)[0]
    whole["channel"] = whole["channel"].astype(np.complex64)
    whole["channel"][:, 1, ON] = 0
    with pytest.raises(cf.InfeasibleError, match="user 1 has no channel on the antennas with a limit above"):
        solver(**whole)
    assert (solver(**whole, on_infeasible="exclude").served == [True, False, True]).all()


@pytest.mark.parametrize(
    "options", [{}, {"minimize": "network"}, {"method": "fixed_point"}, {"threshold": 1e-3}]
)
@pytest.mark.parametrize("watts", [np.inf, 1e4])
@pytest.mark.parametrize("kind", ["kronecker", "covariance"])
def test_a_plan_is_that_without_them(kind, watts, options):
    statistics, aps = random_statistics(0, kind, counts=COUNTS), [0, 2, 3]
    blocks = [np.ix_(own, own) for own in ([0, 1, 2], [0, 2, 3], [0, 1, 2])]
    if kind == "kronecker":
        matrices = [statistics.correlation[ap][own] for ap, own in zip(aps, blocks, strict=True)]
        fewer = cf.KroneckerStatistics(statistics.gain[:, aps], matrices)
    else:
        fewer = cf.CovarianceStatistics(
            [[user[ap][own] for ap, own in zip(aps, blocks, strict=True)] for user in statistics.covariance]
        )
    plan, expected = (
        cf.plan(each, 1, 1, num_subcarriers=16, **limit, **options)
        for each, limit in zip((statistics, fewer), limits(watts), strict=True)
    )
    assert plan.converged
    assert plan.proven_best == expected.proven_best
    assert_allclose(plan.antenna_power[ON], expected.antenna_power, atol=1e-3 * plan.antenna_power.max())
    assert_off(plan.precode(small(0, 16, counts=COUNTS)["channel"]))


def test_something_must_stay_on():
    channel, statistics = np.eye(2, 4), cf.KroneckerStatistics(np.ones((1, 2)), np.eye(2))
    for given, message in (
        ({"ap_power_limit": [0, 0]}, "must be positive"),
        ({"ap_power_limit": [-1, 1]}, "must be zero or positive"),
        ({"ap_power_limit": [0, 1], "power_limit": [1, 1, 0, 0]}, "switch every antenna off"),
    ):
        with pytest.raises(ValueError, match=message):
            cf.solve(channel, 1, 1, antennas_per_ap=2, **given)
        with pytest.raises(ValueError, match=message):
            cf.plan(statistics, 1, 1, **given)
