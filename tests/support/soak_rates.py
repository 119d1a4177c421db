"""Seeded rates of receivers, judged by NumPy: ``python tests/support/soak_rates.py [COUNT [FIRST_SEED]]``.

Even seeds are ordinary drops, of which at most 1% may be flagged. Odd seeds are the other soaks' hard
channels, which may be flagged more often, but must never get a wrong answer.
"""

import sys

import numpy as np

import cfmimo_fast as cf
import soak_sinr
import soak_tools as tools
from rate_reference import LIMIT_SLACK, Links
from soak_tools import attempt

OBJECTIVES = ("sum_rate", "min_rate", "energy_efficiency")
GOALS = ("target_rate", *OBJECTIVES)
RATE_SLACK = 1e-7


def solve(**arguments):
    return (cf.maximize if "objective" in arguments else cf.solve_rate)(**arguments)


def draw_receivers(rng, users, subcarriers):
    antennas = rng.integers(1, 5, users) if rng.random() < 0.3 else np.full(users, rng.choice([1, 1, 2, 4]))
    bundle = tools.draw_counts(rng, subcarriers) if rng.random() < 0.15 else rng.choice([1, 1, 2, 4])
    streams = rng.integers(1, antennas + 1) if rng.random() < 0.25 else None
    return cf.Receivers(antennas, streams, bundle, 10 ** rng.uniform(1, 3) if rng.random() < 0.25 else None)


def draw_ordinary(rng, receivers, subcarriers):
    """A random deployment with at least as many antennas as rows. Each row is placed on its own."""
    rows, size = sum(receivers.antennas), int(rng.choice([2, 4, 8]))
    aps = int(max(rng.integers(2, 9), -(-rows // size)))
    scenario = cf.Scenario(num_aps=aps, antennas_per_ap=size, num_users=rows, num_subcarriers=subcarriers)
    drop = scenario.draw(int(rng.integers(2**31)))
    links = {"channel": drop.channel, "noise_power": drop.noise_power, "antennas_per_ap": np.full(aps, size)}
    if rng.random() < 0.4:
        estimate = drop.estimate(pilot_power=0.1)
        links |= {"channel": estimate.channel, "error_covariance": estimate.error_covariance}
    return links | {"channel": np.array(links["channel"])}


def draw_hard(rng, receivers, subcarriers):
    rows, users, scale = sum(receivers.antennas), len(receivers.antennas), 10 ** rng.uniform(-12, 9)
    size = rng.integers(1, 7) if rng.random() < 0.2 else rows + rng.integers(12)
    channel = scale * tools.draw_channel(rng, rng.choice(tools.KINDS), subcarriers, rows, size)
    counts = tools.draw_counts(rng, channel.shape[-1])
    shape = [(), (users,), (rows,), (subcarriers, users), (subcarriers, rows)][rng.integers(5)]
    return {
        "channel": channel.astype(np.complex64 if rng.random() < 0.1 else complex),
        "noise_power": scale**2 * 10 ** (rng.uniform(-3, 3) + rng.uniform(-1, 1, shape)),
        "error_covariance": soak_sinr.draw_errors(rng, channel, counts),
        "antennas_per_ap": counts,
    }


def is_ordinary(seed):
    return seed % 2 == 0


def draw_problem(seed):
    """The arguments of `solve`. Budgets give a mean SNR from -5 to 30 dB."""
    rng = np.random.default_rng([23, seed])
    users, subcarriers = int(rng.integers(1, 7)), int(rng.choice([1, 3, 4, 8, 9, 16, 23]))
    receivers = draw_receivers(rng, users, subcarriers)
    arguments = (draw_ordinary if is_ordinary(seed) else draw_hard)(rng, receivers, subcarriers)
    arguments |= {"receivers": receivers, "average_power": bool(rng.random() < 0.2)}
    links = Links(**arguments)
    counts, size = links.counts, links.counts.sum()
    gain = (np.abs(links.h) ** 2 / links.noise[..., None]).sum(axis=2).mean() or 1.0
    power = 10 ** rng.uniform(-0.5, 3) * users * subcarriers / (gain * size * links.divisor)
    if rng.random() < 0.3:
        arguments["clusters"] = rng.random((users, len(counts))) < rng.uniform(0.4, 0.9)
        arguments["clusters"][range(users), rng.integers(len(counts), size=users)] = True
    if rng.random() < 0.25:
        arguments["served"] = tools.draw_schedule(rng, len(links.bundles), users).repeat(links.bundles, 0)
        arguments["channel"][~arguments["served"][:, links.owner]] = np.nan

    goal = GOALS[seed // 2 % len(GOALS)]
    if goal == "target_rate":
        arguments["target_rate"] = 10 ** (rng.uniform(-0.5, 0.5) + rng.uniform(-0.2, 0.2, users))
        if rng.random() < 0.4 and isinstance(free := attempt(solve, arguments), cf.Solution):
            arguments |= tools.draw_limits(rng, free.antenna_power, counts, 0.6, 1.2)
            power = free.antenna_power.mean()
        arguments["minimize"] = str(rng.choice(["amplifiers", "network", "transmit"], p=[0.6, 0.15, 0.25]))
    else:
        arguments["objective"] = goal
        if goal != "energy_efficiency" or rng.random() < 0.6:
            arguments |= tools.draw_limits(rng, np.full(size, power), counts, 0.5, 1.2)
        if rng.random() < 0.5:
            arguments["user_weights"] = 10 ** rng.uniform(-0.5, 0.5, users)
    if goal == "energy_efficiency" or rng.random() < 0.5:
        arguments["power_model"] = tools.draw_model(rng, len(counts), power)
    if rng.random() < 0.1:
        arguments["on_infeasible"] = "exclude"
    if rng.random() < 0.1:
        arguments["dtype"] = np.complex64
    if rng.random() < 0.1:
        earlier = attempt(solve, arguments | {"noise_power": 2 * arguments["noise_power"]})
        arguments["initial"] = earlier if isinstance(earlier, cf.Solution) else None
    return arguments


def assert_honest(arguments, solution):
    """Recomputes what any result claims, and the targets of a converged one. Returns the rates."""
    links, precoder = Links(**arguments), solution.precoder
    rounding = 1e-4 if precoder.dtype == np.complex64 else 0
    links.assert_allowed(precoder, LIMIT_SLACK + rounding / 100)
    np.testing.assert_allclose(solution.antenna_power, links.antenna_power(precoder), 1e-9 + rounding, 1e-300)
    rates, slack = links.rates(precoder), RATE_SLACK + rounding
    np.testing.assert_allclose(solution.user_rates, rates, slack, slack * 1e-3 * rates.max())
    assert not (solution.served & ~links.served).any(), "a user is marked as served off their schedule"
    assert not rates[~solution.served.any(axis=0)].any(), "a user who is marked as not served has a rate"
    assert solution.optimum == "local"
    assert not solution.proven_best
    assert not solution.converged or solution.gap <= arguments.get("tol", 1e-4)

    due = (solution.served if arguments.get("on_infeasible") == "exclude" else links.served).any(axis=0)
    if "target_rate" in arguments:
        shortfall = (1 - rates / arguments["target_rate"])[due].max(initial=0)
        assert abs(shortfall - solution.residual) <= slack, f"a rate is {shortfall:.1e} short"
        assert not solution.converged or shortfall <= slack, f"a rate is {shortfall:.1e} short"
    elif due.any():
        weights = arguments.get("user_weights", 1)
        value = (rates / weights)[due].min() if solution.objective == "min_rate" else (weights * rates).sum()
        if solution.objective == "energy_efficiency":
            value /= arguments.get("power_model", cf.PowerModel()).consumption(solution).network
        np.testing.assert_allclose(solution.value, value, slack)
    return rates


def judge_refusal(arguments, error):
    assert arguments.get("on_infeasible") != "exclude", "a refusal in spite of exclusion"
    if error.rate_factor is None:
        links = Links(**arguments)
        heard = (links.h.any(axis=0) & links.allowed).any(axis=1)
        assert error.users, "a refusal names nobody"
        assert not heard[np.isin(links.owner, error.users)].any(), "a user who has a channel was refused"
        return "no channel"
    assert error.proved is False
    assert 0 < error.rate_factor < 1
    lower = arguments | {"target_rate": error.rate_factor * arguments["target_rate"]}
    fitting = attempt(solve, lower)
    assert isinstance(fitting, cf.Solution), "the retry at rate_factor is refused"
    assert_honest(lower, fitting)
    return "rates not reached" if fitting.converged else "flagged at the retry"


def judge(arguments):
    """The verdict on one problem. A wrong answer raises AssertionError."""
    solution = attempt(solve, arguments)
    if isinstance(solution, cf.InfeasibleError):
        return judge_refusal(arguments, solution)
    assert_honest(arguments, solution)
    if not solution.converged:
        return "flagged"
    return "converged" if solution.served.any() else "nobody served"


def soak(seeds):
    """Counts by whether the drop is ordinary, and by verdict."""
    return tools.count_verdicts(lambda seed: (is_ordinary(seed), judge(draw_problem(seed))), seeds)


def flagged_share(counts):
    """Of the ordinary drops."""
    ordinary = {verdict: number for (kind, verdict), number in counts.items() if kind}
    return sum(n for verdict, n in ordinary.items() if "flagged" in verdict) / max(sum(ordinary.values()), 1)


if __name__ == "__main__":
    counts = soak(tools.seeds_of_command(5000))
    for (kind, verdict), number in sorted(counts.items(), reverse=True):
        print(f"{number:7} {'ordinary' if kind else 'hard'}: {verdict}")
    print(f"ordinary drops flagged: {flagged_share(counts):.2%}")
    sys.exit(flagged_share(counts) > 1e-2)
