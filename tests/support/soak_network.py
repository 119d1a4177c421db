"""Seeded searches, against all sets of APs: ``python tests/support/soak_network.py [COUNT [FIRST]]``."""

import itertools
import sys

import numpy as np

import cfmimo_fast as cf
import sinr_reference
import soak
import soak_sinr
import soak_tools as tools
from soak_tools import attempt


def draw_problem(seed):
    """A solver and its arguments, for up to 8 APs. Odd seeds have SINR targets."""
    solver, source = (cf.solve_sinr, soak_sinr) if seed % 2 else (cf.solve, soak)
    rng = np.random.default_rng([13, seed])
    while True:
        arguments = source.draw_problem(int(rng.integers(2**31))) | {"minimize": "amplifiers"}
        arguments.pop("initial", None)
        plain = attempt(solver, arguments)
        if getattr(plain, "converged", False) and plain.served.any() and len(plain.antennas_per_ap) > 1:
            break
    model = tools.draw_model(rng, len(plain.antennas_per_ap), np.sqrt(plain.antenna_power).mean() ** 2)
    return solver, arguments | {"minimize": "network", "power_model": model}


def whole_ap_power(solver, arguments, served, is_on):
    """The network's least power with these APs on, all their circuits counted. Infinite if there is none."""
    counts, model = arguments["antennas_per_ap"], arguments["power_model"]
    links = {"served": served, "minimize": "amplifiers", "on_infeasible": "raise"}
    solution = attempt(solver, arguments | links | {"channel": arguments["channel"] * is_on.repeat(counts)})
    if not getattr(solution, "converged", False):
        return np.inf
    targets = arguments.get("target_snr", arguments.get("target_sinr"))
    rates = (served * np.log2(1 + targets)).mean(axis=0)[:, None]
    serving = served.any(axis=0)[:, None] & arguments.get("clusters", np.ones(len(counts), bool))
    fronthaul = (serving * (np.asarray(model.p_link) + rates * model.p_traffic)).sum(axis=0)
    overhead = np.where(is_on, model.p_fixed + counts * model.p_circuit + fronthaul, model.p_sleep)
    return model.consumption(solution).amplifiers + overhead.sum()


def judge(solver, arguments):
    """The verdict on one problem. A wrong answer raises AssertionError."""
    solution = attempt(solver, arguments)
    if not getattr(solution, "converged", False):
        assert not getattr(solution, "proven_best", False)
        return "flagged"
    kept = arguments | {"served": solution.served}
    if solver is cf.solve:
        soak.judge_solution(kept, solution)
    else:
        sinr_reference.assert_certified(sinr_reference.Problem(**kept), solution)
    if not solution.proven_best:
        return "not proved"
    sets = np.array(list(itertools.product([False, True], repeat=len(solution.antennas_per_ap))))[1:]
    least = min(whole_ap_power(solver, arguments, solution.served, is_on) for is_on in sets)
    assert least < np.inf, "no set was solved to compare with"
    found = arguments["power_model"].consumption(solution).network
    assert found * (1 - 1e-4) <= least, f"a set draws {least / found:.6f} of the one that was proved best"
    return "proved"


def soak_searches(seeds):
    return tools.count_verdicts(lambda seed: judge(*draw_problem(seed)), seeds)


if __name__ == "__main__":
    counts = soak_searches(tools.seeds_of_command(5000))
    for verdict, number in counts.most_common():
        print(f"{number:7} {verdict}")
    sys.exit(counts["proved"] < 0.98 * counts.total())
