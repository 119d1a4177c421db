"""Seeded budgets, judged by NumPy: ``python tests/support/soak_maximize.py [COUNT [FIRST_SEED]]``."""

import sys

import numpy as np

import cfmimo_fast as cf
import sinr_reference
import soak_sinr
import soak_tools as tools
from soak_tools import attempt

OBJECTIVES = ("min_sinr", "sum_rate", "energy_efficiency")
TOO_WEAK = "uncertified, at SINRs below -60 dB"


def draw_problem(seed):
    """The arguments of cf.maximize, with budgets that give a mean SNR from -20 to 40 dB."""
    rng = np.random.default_rng([17, seed])
    arguments = soak_sinr.draw_links(rng, tools.KINDS[seed % len(tools.KINDS)])
    del arguments["target_sinr"]
    channel, counts = arguments["channel"], arguments["antennas_per_ap"]
    subcarriers, users, antennas = channel.shape
    gain = np.nansum(np.abs(channel.astype(complex)) ** 2) / (subcarriers * users) or 1.0
    power = 10 ** rng.uniform(-2, 4) * np.mean(arguments["noise_power"]) * users / gain / antennas
    power *= 1 if arguments["average_power"] else subcarriers
    objective = arguments["objective"] = OBJECTIVES[seed % len(OBJECTIVES)]
    if objective != "energy_efficiency" or rng.random() < 0.6:
        arguments |= tools.draw_limits(rng, np.full(antennas, power), counts, 0.5, 1.2)
    if objective == "energy_efficiency" or rng.random() < 0.2:
        arguments["power_model"] = tools.draw_model(rng, len(counts), power)
    if rng.random() < 0.5:
        arguments["user_weights"] = 10 ** rng.uniform(-0.5, 0.5, users)
    if objective != "min_sinr" and rng.random() < 0.4:
        arguments["sinr_floor"] = 10 ** rng.uniform(-3, 0.5) * (rng.random(users) < 0.7)
    if rng.random() < 0.15:
        arguments["on_infeasible"] = "exclude"
    if rng.random() < 0.1:
        arguments["dtype"] = np.complex64
    if rng.random() < 0.1:
        earlier = attempt(cf.maximize, arguments | {"noise_power": 2 * arguments["noise_power"]})
        arguments["initial"] = earlier if isinstance(earlier, cf.Solution) else None
    return arguments


def as_targets(arguments, targets, served):
    """The arguments of cf.solve_sinr for these targets. A user whose target is zero is not served."""
    own = {"objective", "user_weights", "sinr_floor", "initial"}
    shared = {name: value for name, value in arguments.items() if name not in own}
    return shared | {"target_sinr": np.where(targets > 0, targets, 1), "served": served & (targets > 0)}


def uplink_bound(problem, solution):
    """No precoder within the limits multiplies every target by more. From the weights and the rule alone."""
    weights, lam, on = solution.weights, solution.rule.uplink_power, problem.samples > 0
    lam = lam * problem.limits.largest_trace(weights) * problem.unit**2 / (lam @ problem.noise)
    y, condition = sinr_reference.directions(problem, weights, lam)
    signal, disturbance = sinr_reference.links(problem, weights[:, None] * y)
    gathered = weights @ (np.abs(y) ** 2).sum(axis=0)
    return ((lam * signal)[on] / (lam @ disturbance + gathered)[on] / problem.targets[on]).max(), condition


def assert_sound(arguments, solution):
    """Recomputes every claim of a converged result."""
    tol, sinr = arguments.get("tol", 1e-4), solution.rule.target_sinr
    assert solution.converged
    assert solution.gap <= tol
    problem = sinr_reference.Problem(**as_targets(arguments, sinr, solution.served))
    on, weights = problem.samples > 0, np.broadcast_to(arguments.get("user_weights", 1), len(sinr))
    rates = solution.served.mean(axis=0) * np.log1p(sinr) / np.log(2)
    np.testing.assert_allclose(solution.user_rates, rates, rtol=1e-7)
    is_scheduled = np.broadcast_to(arguments.get("served", True), solution.served.shape).any(axis=0)
    must_be_served = on if arguments.get("on_infeasible") == "exclude" else is_scheduled
    assert (sinr >= arguments.get("sinr_floor", 0))[must_be_served].all(), "a floor is missed"
    if solution.objective == "energy_efficiency":
        sinr_reference.assert_certified(problem, solution, tol)
        watts = arguments.get("power_model", cf.PowerModel()).consumption(solution).network
        np.testing.assert_allclose(solution.value, weights @ rates / watts, rtol=1e-7)
        return
    sinr_reference.assert_meets_targets(problem, solution)
    reached = (sinr / weights)[must_be_served].min() if solution.objective == "min_sinr" else weights @ rates
    np.testing.assert_allclose(solution.value, reached, rtol=1e-7)
    bound, condition = uplink_bound(problem, solution)
    rounding = 1e-9 + 2**-50 * (condition + 1 / sinr[on].min())
    assert abs(1 - 1 / bound) <= solution.gap + rounding, f"the gap is {1 - 1 / bound:.2e}"


def judge(arguments):
    """The verdict on one problem. A wrong answer raises AssertionError."""
    try:
        solution = attempt(cf.maximize, arguments)
    except ValueError:
        gains = np.nansum(np.abs(arguments["channel"]) ** 2, axis=(0, 2))
        if gains[gains > 0].min() > 1e-8 * gains.max():
            raise
        return TOO_WEAK
    if isinstance(solution, cf.InfeasibleError):
        assert "on_infeasible" not in arguments, "a refusal in spite of exclusion"
        ones = np.ones(arguments["channel"].shape[1])
        floors = ones if solution.backoff_db is None else arguments["sinr_floor"] * ones
        verdict = soak_sinr.judge_refusal(
            as_targets(arguments, floors, arguments.get("served", True)), solution
        )
        return TOO_WEAK if "flagged" in verdict and solution.backoff_db > 60 else verdict
    if not solution.converged:
        if solution.rule.target_sinr.max() < 1e-6:
            return TOO_WEAK
        return "flagged"
    if not solution.served.any():
        return "nobody served"
    assert_sound(arguments, solution)
    return "certified"


def soak(seeds):
    return tools.count_verdicts(lambda seed: judge(draw_problem(seed)), seeds)


if __name__ == "__main__":
    counts = soak(tools.seeds_of_command(10_000))
    for verdict, number in counts.most_common():
        print(f"{number:7} {verdict}")
    sys.exit(soak_sinr.flagged_share(counts) >= 1e-2)
