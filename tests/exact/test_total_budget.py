"""One budget for all APs together."""

import pickle

import numpy as np
import pytest

import cfmimo_fast as cf
import reference
import sinr_reference
import soak
from law_reference import Law
from limit_reference import Limits
from sinr_cases import certified, each_processing, few_samples, small, without_targets
from solving import faded_channel

MODELS = {
    "equal": cf.PowerModel(),
    "unequal": cf.PowerModel(p_max=[1, 9, 3]),
    "mixed laws": cf.PowerModel(exponent=[0.5, 0.7, 0.6]),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def binding_total(solve):
    """Half-way between the least transmit power and that of the free optimum."""
    return (solve().antenna_power.sum() + solve(minimize="transmit").antenna_power.sum()) / 2


@each_model
@pytest.mark.parametrize("with_antenna_limit", [False, True])
def test_zero_forcing_agrees_with_clarabel(model, with_antenna_limit):
    channel, counts = faded_channel(0, 3, 3, 12), np.full(3, 4)

    def solve(**options):
        return cf.solve(channel, 1.0, 1.0, antennas_per_ap=counts, power_model=model, **options)

    limits = {"total_power_limit": binding_total(solve)}
    if with_antenna_limit:
        limits["power_limit"] = 0.95 * solve(**limits).antenna_power.max()
    solution, law = solve(**limits), Law.of({"power_model": model}, counts)
    theirs = reference.amplitudes(reference.cvxpy_precoder(channel, Limits.of(limits, counts), law))
    assert solution.converged
    assert solution.antenna_power.sum() <= limits["total_power_limit"] * (1 + 1e-9)
    assert law.cost(np.sqrt(solution.antenna_power)) == pytest.approx(law.cost(theirs), rel=1e-6)
    assert law.cost(theirs) > 1.0001 * law.cost(np.sqrt(solve().antenna_power))


@few_samples
@each_model
@each_processing
def test_sinr_targets_agree_with_clarabel(model, processing):
    arguments = small(1, 4, power_model=model, processing=processing)
    arguments["total_power_limit"] = binding_total(lambda **options: cf.solve_sinr(**arguments, **options))
    problem = sinr_reference.Problem(**arguments)
    theirs = problem.cost(sinr_reference.cvxpy_precoder(problem))
    assert problem.cost(certified(arguments).precoder) == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_the_soaks_problems(seed):
    problem = soak.draw_problem(seed)
    if (budgets := problem.pop("ap_power_limit", None)) is not None:
        problem["total_power_limit"] = float(np.sum(budgets) * (1 if np.ndim(budgets) else 2))
    well_conditioned = soak.condition(*soak.normalised(problem)) < soak.WELL_CONDITIONED
    assert soak.judge(problem) != "flagged" or not well_conditioned


@pytest.mark.parametrize("objective", ["min_sinr", "sum_rate", "min_rate"])
def test_objectives_are_those_of_one_large_ap(objective):
    arguments = without_targets(small(2, error=0)) | {"objective": objective, "error_covariance": None}
    arguments["receivers"] = cf.Receivers() if objective == "min_rate" else None
    total = cf.maximize(**arguments, total_power_limit=40.0)
    assert total.converged
    assert total.value == pytest.approx(
        cf.maximize(**arguments | {"antennas_per_ap": 7}, ap_power_limit=40.0).value
    )
    assert total.antenna_power.sum() == pytest.approx(40, rel=1e-3)


def test_searches_rates_and_plans_keep_it():
    drop = cf.Scenario(num_subcarriers=16).draw(0)
    link = (drop.channel, drop.target_snr, drop.noise_power)
    solvers = [
        lambda **limit: cf.solve(*link, minimize="network", **limit),
        lambda **limit: cf.solve_rate(drop.channel, 3.0, drop.noise_power, **limit),
        lambda **limit: cf.maximize(drop.channel, "energy_efficiency", drop.noise_power, **limit),
        lambda **limit: cf.plan(drop.statistics, *link[1:], num_subcarriers=16, **limit),
        lambda **limit: cf.plan(drop.statistics, *link[1:], num_subcarriers=16, minimize="network", **limit),
    ]
    for solve in solvers:
        total = 0.95 * solve().antenna_power.sum()
        held = solve(total_power_limit=total)
        assert held.converged
        assert 0.5 * total < held.antenna_power.sum() <= total * (1 + 1e-9)


def test_too_little_is_refused_with_the_exact_backoff():
    drop = cf.Scenario(num_subcarriers=16).draw(0)
    link = (drop.channel, drop.target_snr, drop.noise_power)
    least = cf.zero_forcing(*link).antenna_power.sum()
    with pytest.raises(cf.InfeasibleError, match="fits total_power_limit") as caught:
        cf.solve(*link, total_power_limit=least / 10)
    assert 10 <= caught.value.backoff_db < 10.1
    with pytest.raises(cf.InfeasibleError, match="the network within total_power_limit"):
        cf.plan(drop.statistics, *link[1:], num_subcarriers=16, total_power_limit=least / 10)


def test_rules_and_plans_remember_it(tmp_path):
    drop = cf.Scenario(num_subcarriers=16).draw(0)
    cf.save_solution(
        tmp_path / "design.mat",
        cf.maximize(drop.channel, "min_sinr", drop.noise_power, total_power_limit=1.0),
    )
    design = cf.load_solution(tmp_path / "design.mat")
    assert design.rule.total_power_limit == 1
    with pytest.warns(cf.PowerLimitWarning, match="the network sends"):
        design.precode(drop.channel / 2)
    plan = cf.plan(
        drop.statistics, drop.target_snr, drop.noise_power, num_subcarriers=16, total_power_limit=9.0
    )
    with pytest.warns(cf.PowerLimitWarning, match="the network sends.*lower total_power_limit"):
        pickle.loads(pickle.dumps(plan)).precode(drop.channel / 9)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"total_power_limit": 1.0, "ap_power_limit": 1.0}, "cannot go with ap_power_limit"),
        ({"total_power_limit": 0}, "total_power_limit"),
        ({"total_power_limit": [1.0, 2.0]}, "must be one number"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        cf.solve(faded_channel(0, 2, 2, 4), 1.0, 1.0, antennas_per_ap=2, **limits)
