"""What the soaks of both solvers share."""

import collections
import sys
import warnings

import numpy as np

import cfmimo_fast as cf
import reference

KINDS = ("rayleigh", "path loss", "sparse", "line of sight", "rician", "duplicates", "near dependent", "real")


def draw_channel(rng, kind, subcarriers, users, antennas):
    channel = reference.random_channel(rng, subcarriers, users, antennas)
    steering = np.exp(1j * np.pi * np.sin(rng.uniform(-1.5, 1.5, (users, 1))) * np.arange(antennas))
    ap_of = np.arange(antennas) // rng.integers(1, 9)
    if kind == "path loss":
        channel *= 10 ** rng.uniform(-rng.uniform(1, 5), 0, (users, antennas))[:, ap_of]
    elif kind == "sparse":
        links = (rng.random((users, antennas)) < rng.uniform(0.1, 0.6))[:, ap_of]
        channel *= links | (np.eye(users, antennas, dtype=bool) & (rng.random() < 0.9))
    elif kind == "line of sight":
        channel = steering * np.exp(2j * np.pi * rng.random((subcarriers, users, 1)))
        if rng.random() < 0.5:
            channel = channel * reference.random_channel(rng, users, antennas)[:, ap_of]
    elif kind == "rician":
        channel = steering + 10 ** rng.uniform(-4, 0) * channel
    elif kind == "duplicates":
        channel = np.concatenate([channel, channel[..., rng.integers(antennas, size=antennas)]], axis=-1)
    elif kind == "near dependent" and users > 1:
        channel[:, -1] = channel[:, 0] + 10 ** rng.uniform(-9, -1) * channel[:, -1]
    elif kind == "real":
        channel = channel.real * (1 + 0j if 2 in channel.shape else 1)  # or it is asked about re_im
    return channel * 10 ** rng.uniform(-rng.choice([0, 1, 5]), 0, (users, 1))


def draw_counts(rng, antennas, most_aps=8):
    """Unequal APs."""
    cuts = rng.choice(np.arange(1, antennas), rng.integers(min(antennas, most_aps)), replace=False)
    return np.diff([0, *np.sort(cuts), antennas])


def draw_schedule(rng, subcarriers, users):
    """A few sets of users, or another on each subcarrier. Some may be empty, but not all."""
    patterns = rng.random((rng.choice([1, 2, 3, subcarriers]), users)) < rng.uniform(0.3, 0.9)
    served = patterns[rng.integers(len(patterns), size=subcarriers)]
    served[rng.integers(subcarriers), rng.integers(users)] |= not served.any()
    return served


def draw_limits(rng, power, counts, low, high):
    """On antennas, on APs or on both: amplitudes from ``low`` to ``high`` times the peaks of ``power``.

    A quarter of the AP budgets become one for all APs."""
    powers = {"power_limit": power, "ap_power_limit": np.add.reduceat(power, np.cumsum(counts) - counts)}
    limits = {}
    for name in [["power_limit"], ["ap_power_limit"], list(powers)][rng.integers(3)]:
        spread = rng.uniform(0.6, 1.6, len(powers[name])) if rng.random() < 0.5 else 1.0
        limits[name] = powers[name].max() * (rng.uniform(low, high) * spread) ** 2
    if "ap_power_limit" in limits and rng.spawn(1)[0].random() < 0.25:
        share = np.mean(limits.pop("ap_power_limit")) / powers["ap_power_limit"].max()
        limits["total_power_limit"] = share * power.sum()
    return limits


def draw_model(rng, aps, typical):
    """A power model in which every part matters, for antennas that send about ``typical`` watts."""
    exponents = [0.5, 0.5001, 0.51, 0.55, 0.75, 1.0, rng.uniform(0.5, 1)]

    def each_or_all(draw):
        return draw(aps) if rng.random() < 0.4 else draw(None)

    p_max = typical * 10 ** rng.uniform(-1, 2)
    watts = np.sqrt(p_max * typical)
    p_fixed = watts * each_or_all(lambda size: 10 ** rng.uniform(-1, 2, size))
    return cf.PowerModel(
        p_max=p_max,
        eta_max=each_or_all(lambda size: rng.uniform(0.1, 0.6, size)),
        p_fixed=p_fixed,
        p_circuit=watts * 10 ** rng.uniform(-2, 1),
        exponent=each_or_all(lambda size: rng.choice(exponents, size)) if rng.random() < 0.8 else 0.5,
        p_sleep=p_fixed * rng.choice([0, rng.random(), 1], p=[0.5, 0.45, 0.05]),
        p_link=watts * rng.choice([0, 10 ** rng.uniform(-2, 1)]),
        p_traffic=watts * rng.choice([0, 10 ** rng.uniform(-2, 1)]),
    )


def attempt(solver, arguments):
    """The solution, which must have warned exactly if it is not certified; or the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "local processing has only|.* is a column of")
        try:
            solution = solver(**arguments)
        except cf.InfeasibleError as error:
            return error
    assert np.isfinite(solution.precoder).all()
    assert [w.category for w in caught] == ([] if solution.converged else [cf.ConvergenceWarning])
    return solution


def check_exclusion(solver, arguments, solution):
    """Links go only if they have no channel, and whole users only if not everyone can be served."""
    heard = arguments.get("served", True) & arguments["channel"].any(axis=-1)
    if (clusters := arguments.get("clusters")) is not None:
        own = clusters.repeat(arguments["antennas_per_ap"], axis=1)
        heard &= ((arguments["channel"] != 0) & own).any(axis=-1)
    kept = solution.served.any(axis=0)
    np.testing.assert_array_equal(solution.served, heard & kept)
    if (heard & ~kept).any():
        whole = attempt(solver, arguments | {"served": heard, "on_infeasible": "raise"})
        assert not getattr(whole, "converged", False), "a user was excluded needlessly"


def count_verdicts(verdict_of, seeds):
    counts = collections.Counter()
    for seed in seeds:
        try:
            counts[verdict_of(seed)] += 1
        except Exception as error:
            error.add_note(f"soak seed {seed}")
            raise
    return counts


def seeds_of_command(default_count):
    count = int(sys.argv[1]) if len(sys.argv) > 1 else default_count
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    return range(first, first + count)
