"""How far local optima are from the best: ``python tests/support/soak_optima.py [COUNT [FIRST_SEED]]``.

Each function draws a small problem, and returns the value of `cf.maximize` over that of an enumeration or
of the field's usual method.
"""

import itertools
import sys

import numpy as np

import cfmimo_fast as cf
import soak_tools as tools
from reference import random_channel

MODELS = {"hardening": {}, "receivers": {"receivers": cf.Receivers()}}
SMALL_DROPS = [(1, 8, 1, 8), (16, 6, 2, 8), (4, 4, 4, 4), (1, 6, 2, 4)]  # Q, L, M and K


def maximize(channel, objective, noise_power=1.0, **options):
    known = {"channel": channel, "objective": objective, "noise_power": noise_power}
    return tools.attempt(cf.maximize, known | options)


def subsets(count, sizes):
    return (list(some) for size in sizes for some in itertools.combinations(range(count), size))


def zero_forcing_rate(rows, power):
    """With water-filling, whose level is the lowest that any number of the best users would give."""
    costs = np.sort((np.abs(np.linalg.pinv(rows)) ** 2).sum(axis=0))
    level = ((power + costs.cumsum()) / np.arange(1, len(costs) + 1)).min()
    return np.log2(np.maximum(level / costs, 1)).sum()


def over_best_subset(seed, users, snr_db, **options):
    """The sum rate on four antennas, over zero forcing to the best subset of the users."""
    channel, power = random_channel(np.random.default_rng([29, seed]), 1, users, 4)[0], 10 ** (snr_db / 10)
    best = max(zero_forcing_rate(channel[some], power) for some in subsets(users, (1, 2, 3, 4)))
    return maximize(channel, "sum_rate", antennas_per_ap=4, ap_power_limit=power, **options).value / best


def rate_of_links(gains, powers):
    heard = gains @ powers + 1
    return np.log2(heard / (heard - gains.diagonal() * powers)).sum()


def wmmse_of_links(gains):
    direct, amplitudes = np.sqrt(gains.diagonal()), np.ones(len(gains))
    for _ in range(300):
        receivers = direct * amplitudes / (gains @ amplitudes**2 + 1)
        weights = 1 / (1 - receivers * direct * amplitudes)
        amplitudes = np.minimum(weights * receivers * direct / ((weights * receivers**2) @ gains), 1)
    return rate_of_links(gains, amplitudes**2)


def ten_links(seed, **options):
    """Ten APs of one antenna and 1 W, each with its own user. Returns the solution, WMMSE's rate, and the
    most bit/s/Hz for each watt that a link below its limit could add."""
    channel = random_channel(np.random.default_rng([31, seed]), 1, 10, 10)[0]
    own = np.eye(10, dtype=bool)
    solution = maximize(channel, "sum_rate", antennas_per_ap=1, ap_power_limit=1.0, clusters=own, **options)
    gains, powers = np.abs(channel) ** 2, solution.antenna_power
    raised = [rate_of_links(gains, powers + 1e-6 * link) for link in own[powers < 0.99]]
    return solution, wmmse_of_links(gains), (max(raised, default=0) - rate_of_links(gains, powers)) / 1e-6


def over_best_aps(seed, **options):
    """Bits per joule on a small drop, over the best that any one or two APs reach."""
    subcarriers, aps, size, users = SMALL_DROPS[seed % len(SMALL_DROPS)]
    shape = {"num_subcarriers": subcarriers, "num_aps": aps, "antennas_per_ap": size, "num_users": users}
    drop = cf.Scenario(area_side=500, **shape).draw(5000 + seed)

    def value(some):
        budgets = 0.2 * np.isin(range(aps), some)
        return maximize(
            drop.channel, "energy_efficiency", drop.noise_power, ap_power_limit=budgets, **options
        ).value

    return value(range(aps)) / max(map(value, subsets(aps, (1, 2))))


def warm_over_cold(seed, objective, slots=10, **options):
    """For a scheduler whose weights change in every slot, and which starts from its last result."""
    drop = cf.Scenario(num_users=16, antennas_per_ap=2, num_subcarriers=4, area_side=400).draw(5000 + seed)
    rng, warm, ratios = np.random.default_rng([37, seed]), None, []
    for _ in range(slots):
        own = options | {"ap_power_limit": 1.0, "user_weights": 10 ** rng.normal(0, 0.5, 16)}
        cold, warm = (
            maximize(drop.channel, objective, drop.noise_power, initial=start, **own)
            for start in (None, warm)
        )
        ratios.append(warm.value / cold.value)
    return ratios[1:]


def ordinary_drop(seed, objective):
    """In turn: a single carrier in clusters of two, estimates in clusters of three, and those with floors."""
    if seed % 3 == 0:
        drop = cf.Scenario(num_aps=8, antennas_per_ap=1 + seed % 2, num_subcarriers=1, area_side=300).draw(
            5000 + seed
        )
        return maximize(drop.channel, objective, drop.noise_power, ap_power_limit=1.0, clusters=2)
    drop = cf.Scenario(num_aps=16, antennas_per_ap=2, num_subcarriers=16, area_side=700).draw(5000 + seed)
    estimate = drop.estimate(pilot_power=0.1)
    known = {"error_covariance": estimate.error_covariance, "clusters": 3, "sinr_floor": 0.5 * (seed % 3 - 1)}
    return maximize(estimate.channel, objective, drop.noise_power, ap_power_limit=0.2, **known)


def report(name, ratios, short_of, most_short):
    """Prints the ratios, and says whether at most that share of them is short."""
    ratios = np.ravel(ratios)
    short = (ratios < short_of).mean()
    print(f"{name:46} mean {ratios.mean():.3f}, worst {ratios.min():.3f}, {short:.1%} below {short_of}")
    return short <= most_short


def soak(seeds):
    """Whether all holds."""
    holds = []
    for name, options in MODELS.items():
        for users, snr_db, most_short in (4, 30, 0.02), (8, 20, 0.1):
            ratios = [over_best_subset(seed, users, snr_db, **options) for seed in seeds]
            holds.append(report(f"{name}, {users} users over their best subset", ratios, 0.99, most_short))
        solutions, rivals, slopes = zip(*(ten_links(seed, **options) for seed in seeds), strict=True)
        values = np.array([solution.value for solution in solutions])
        report(f"{name}, ten links over WMMSE", values / rivals, 0.99, 1)
        false = sum(
            solution.converged and slope > 0.1 for solution, slope in zip(solutions, slopes, strict=True)
        )
        print(f"{'':46} ratio of the means {values.mean() / np.mean(rivals):.3f}, {false} false optima")
        holds.append(false == 0 and values.mean() >= 0.99 * np.mean(rivals))
        ratios = [over_best_aps(seed, **options) for seed in seeds]
        holds.append(report(f"{name}, bits per joule over the best APs", ratios, 0.95, 0.002))
        for objective in "sum_rate", "energy_efficiency":
            ratios = [warm_over_cold(seed, objective, **options) for seed in seeds[::20]]
            report(f"{name}, {objective} warm over cold", ratios, 0.99, 1)
            holds.append(np.mean(ratios) >= 0.99)
    for objective in "sum_rate", "energy_efficiency":
        solutions = [ordinary_drop(seed, objective) for seed in seeds]
        flagged = np.mean([not each.converged for each in solutions if isinstance(each, cf.Solution)])
        print(f"{objective}: {flagged:.1%} of ordinary drops flagged")
        holds.append(flagged <= 0.01)
    return all(holds)


if __name__ == "__main__":
    sys.exit(not soak(tools.seeds_of_command(1000)))
