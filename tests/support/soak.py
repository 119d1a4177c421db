"""Seeded zero-forcing problems, judged by NumPy: ``python tests/support/soak.py [COUNT [FIRST_SEED]]``."""

import sys

import numpy as np

import cfmimo_fast as cf
import reference
import soak_tools as tools
from law_reference import Law
from limit_reference import Limits
from soak_tools import attempt

WELL_CONDITIONED = 1e3
CROWDED_EVERY = 41  # shares no factor with the number of kinds


def draw_problem(seed):
    """The arguments of cf.solve, with limits on 40% of problems, a power model on 40% and a schedule on 30%.

    A few have hundreds of antennas, and limits that keep many of them on.
    """
    crowded = seed % CROWDED_EVERY == CROWDED_EVERY - 1
    rng = np.random.default_rng([7, seed])
    scale, medium, scheduled = 10 ** rng.uniform(-12, 9), rng.random() < 0.1, rng.random() < 0.3
    users = rng.integers(1, 17 if medium else 7)
    antennas = users + rng.integers(0, 80 if medium else 16) + (rng.integers(100, 300) if crowded else 0)
    subcarriers = rng.integers(1, 70) if medium else rng.choice([1, 1, 2, 3, 4, 5, 8, 9, 16, 23])
    users += scheduled * rng.integers(5)
    channel = scale * tools.draw_channel(
        rng, tools.KINDS[seed % len(tools.KINDS)], subcarriers, users, antennas
    )
    antennas, shapes = channel.shape[-1], [(), (users,), (subcarriers, users)]
    problem = {
        "channel": channel.astype(np.complex64) if rng.random() < 0.1 else channel,
        "target_snr": 10 ** rng.uniform(0, 2, shapes[rng.integers(3)]),
        "noise_power": scale**2 * 10 ** (rng.uniform(-3, 3) + rng.uniform(-1, 1, shapes[rng.integers(3)])),
        "antennas_per_ap": tools.draw_counts(rng, antennas),
    }
    if scheduled:
        problem["served"] = tools.draw_schedule(rng, subcarriers, users)
        problem["channel"][~problem["served"]] = np.nan
    h, served = normalised(problem)
    if (rng.random() < 0.4 or crowded) and condition(h, served) < 1e6:
        power = reference.amplitudes(np.linalg.pinv(h)) ** 2
        low = 0.9 * np.sqrt(power.mean() / power.max()) if crowded else 0.6
        problem |= tools.draw_limits(rng, power, problem["antennas_per_ap"], low, 1 if crowded else 1.5)
    if rng.random() < 0.1:
        problem["initial"] = rng.random(antennas) * (rng.random(antennas) < 0.7)
    if rng.random() < 0.1:
        problem["on_infeasible"] = "exclude"
    if rng.random() < 0.1:
        problem["dtype"] = np.complex64
    if rng.random() < 0.4 and condition(h, served) < np.inf:
        typical = np.mean(reference.amplitudes(np.linalg.pinv(h))) ** 2
        problem["power_model"] = tools.draw_model(rng, len(problem["antennas_per_ap"]), typical)
    return problem


def normalised(problem):
    """h, with zero rows where nobody is served, and the (Q, K) schedule."""
    h = reference.normalise(problem["channel"], problem["target_snr"], problem["noise_power"])
    served = np.broadcast_to(problem.get("served", True), h.shape[:2])
    return np.where(served[..., None], h, 0), served


def condition(h, served):
    """The worst subcarrier's condition number, with rows of unit norm."""
    norms, users = np.linalg.norm(h, axis=-1), served.sum(axis=1)
    if not norms[served].all() or users.max() > h.shape[-1]:
        return np.inf
    values = np.linalg.svd(h / np.where(served, norms, 1)[..., None], compute_uv=False)[users > 0]
    with np.errstate(divide="ignore"):
        return (values[:, 0] / values[range(len(values)), users[users > 0] - 1]).max(initial=1)


def bracket_backoff(h, served, limits, level_db):
    """Bounds on the least drop of all targets that fits the limits, refined until they exclude a level."""
    weights, lower, upper = np.ones(h.shape[-1]), -np.inf, np.inf
    for _ in range(300):
        solved, trace = reference.stable_pass(h, weights, served)
        slopes = reference.amplitudes(reference.adjoint(solved))
        filled = limits.fill(slopes)
        lower = max(lower, 20 * np.log10(trace / (filled @ slopes)))
        upper = min(upper, 20 * np.log10(limits.load(weights * slopes)))
        if not lower < level_db < upper:
            break
        weights = np.divide(filled, slopes, out=np.zeros(len(slopes)), where=slopes > 0)
    return lower, upper


def judge_refusal(problem, backoff_db):
    h, served = normalised(problem)
    if backoff_db is None:
        assert condition(h, served) > 1e8, "independent users were refused"
        return "dependent users"
    level = max(backoff_db - 0.2, 0)
    _, upper = bracket_backoff(h, served, Limits.of(problem, problem["antennas_per_ap"]), level)
    relaxed = problem | {"target_snr": problem["target_snr"] * 10 ** (-backoff_db / 10)}
    fitting = attempt(cf.solve, relaxed)
    assert isinstance(fitting, cf.Solution), "the back-off does not fit"
    if upper <= level:
        # A back-off grows until its retry is certified, which takes luck if the residual is near its bound.
        residual = reference.residual(normalised(relaxed)[0], fitting.precoder, served)
        assert residual > 1e-8, f"a back-off of {upper:.3f} dB fits, not only {backoff_db:.3f}"
        return "flagged"
    return "limits too low" if judge_solution(relaxed, fitting) == "certified" else "flagged"


def check_residual(problem, solution, served, stored):
    """In long double, since h W can cancel to less than a double's rounding."""
    scale = np.sqrt(np.asarray(problem["target_snr"], np.longdouble) * problem["noise_power"])
    h = np.where(served[..., None], problem["channel"] / np.atleast_1d(scale)[..., None], 0)
    products = (abs(h) @ abs(solution.precoder)).max()
    residual = reference.residual(h, solution.precoder, served) - 4 * np.finfo(np.longdouble).eps * products
    assert residual <= solution.residual, "the residual is understated"
    assert residual <= 1e-7 + stored * products


def judge_solution(problem, solution):
    if not solution.converged:
        return "flagged"
    h, served = normalised(problem)
    limits, precoder = Limits.of(problem, problem["antennas_per_ap"]), solution.precoder.astype(complex)
    assert not precoder.swapaxes(1, 2)[~served].any(), "a user who is not served has a stream"
    if not served.any():
        return "nobody served"
    stored = 2**-23 if "dtype" in problem else 0
    amplitudes = reference.amplitudes(precoder)
    np.testing.assert_allclose(amplitudes**2, solution.antenna_power, rtol=1e-11 + 2 * stored)
    check_residual(problem, solution, served, stored)
    assert limits.load(amplitudes) ** 2 <= 1 + 1e-9 + 2 * stored
    own_rounding = 2**-52 * condition(h * np.sqrt(solution.weights), served)
    if solution.gap_scope == "chosen antennas":
        h = h * (amplitudes > 0)
    law = Law.of(problem, problem["antennas_per_ap"])
    cost = law.cost(np.sqrt(solution.antenna_power))
    # Near a condition number of 1e8, NumPy's own pass can be further off than the gap.
    assert any(
        abs(1 - reference.lower_bound(h, solution.weights, limits, served, one_pass, law) / cost)
        <= 1e-8 + own_rounding
        for one_pass in (reference.stable_pass, reference.long_pass)
    )
    return "certified"


def judge(problem):
    """The verdict on one problem. A wrong answer raises AssertionError."""
    solution = attempt(cf.solve, problem)
    excludes = "on_infeasible" in problem
    if isinstance(solution, cf.InfeasibleError):
        assert not excludes, "a refusal in spite of exclusion"
        return judge_refusal(problem, solution.backoff_db)
    if excludes:
        tools.check_exclusion(cf.solve, problem, solution)
        problem = problem | {"served": solution.served}
    return judge_solution(problem, solution)


def verdict_of(seed):
    problem = draw_problem(seed)
    return bool(condition(*normalised(problem)) < WELL_CONDITIONED), judge(problem)


def soak(seeds):
    """Counts of (is well conditioned, verdict)."""
    return tools.count_verdicts(verdict_of, seeds)


def flagged_share(counts):
    """Of the well-conditioned problems."""
    return counts[True, "flagged"] / sum(count for (well, _), count in counts.items() if well)


if __name__ == "__main__":
    counts = soak(tools.seeds_of_command(100_000))
    for (well, verdict), number in sorted(counts.items(), reverse=True):
        print(f"condition {'below' if well else 'above'} {WELL_CONDITIONED:g}: {number:7} {verdict}")
    print(f"flagged among the well conditioned: {flagged_share(counts):.4%}")
    sys.exit(flagged_share(counts) >= 1e-3)
