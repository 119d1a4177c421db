"""The studies behind the results of Peschiera, Mestre and Rottenberg, "Energy-Saving Cell-Free Massive MIMO
Precoders with a per-AP Wideband Kronecker Channel Model"."""

from typing import Any

import numpy as np

from .._exact.solution import BatchSolution, Solution
from .._exact.solve import solve, zero_forcing
from .._plan import plan
from .._scenario import Scenario
from .definition import Study, define_study
from .result import SweepResult
from .tables import Table, column, concatenate, select

SCENARIO = Scenario()
ANTENNAS_PER_AP = 8
USERS = range(1, 20)
GAIN_APS = range(2, 11)
NETWORK_APS = (4, 8, 10)
SUBCARRIERS = [2**power for power in range(9)]
THRESHOLDS_MW = (1, 3, 10, 30)

NETWORK_METHODS: dict[str, dict[str, Any]] = {
    "plan": {},
    "network plan": {"precoder": "plan", "minimize": "network"},
    "network plan within 3 W": {"precoder": "plan", "minimize": "network", "power_limit": 3.0},
}
THRESHOLD_METHODS = {
    f"plan above {mw} mW": {"precoder": "plan", "threshold": mw / 1000} for mw in THRESHOLDS_MW
}

# By APs, users and metric. Those for 8 APs and 8 users are of a single drop; the others are means.
PRINTED: dict[tuple[int, int, str], dict[str, float]] = {
    (10, 1, "network_gain"): {"plan": 9},
    (10, 7, "network_gain"): {"plan": 2},
    (8, 9, "network_gain"): {"plan": 1.5},
    (8, 8, "network_gain"): {"plan": 1.78, "exact": 1.78},
    (8, 8, "amplifier_gain"): {"plan": 1.27, "exact": 1.28},
    (8, 8, "active_aps"): {"plan": 4, "exact": 4},
}

# The points of the paper's figure of gains, by APs, for 1, 3, 5 and so on users. They were read from the
# vector drawing of Figure 4.5 in Peschiera's thesis, "Power Allocations and (De)Activation of Antennas and
# Symbols for Energy Reduction in Sub-6 GHz Base Stations" (KU Leuven, 2026).
DRAWN_GAINS = {
    2: (1.715, 1.1137, 1.0118, 1.0, 1.0, 1.0, 1.0, 1.0),
    4: (3.3659, 1.6768, 1.3311, 1.1685, 1.095, 1.0734, 1.0346, 1.0209, 1.0037, 1.0),
    6: (4.9042, 2.2093, 1.7534, 1.3842, 1.3386, 1.2717, 1.1594, 1.1328, 1.0801, 1.0444),
    8: (7.0392, 2.8883, 2.2298, 1.7389, 1.4798, 1.3748, 1.3192, 1.2179, 1.1391, 1.1286),
    10: (8.8253, 3.4927, 2.5645, 1.9985, 1.7236, 1.5293, 1.3845, 1.3358, 1.2851, 1.2543),
}
CREDIT = "Stars: the authors' points, from Figure 4.5 of Peschiera's thesis (KU Leuven, 2026)."

LEFT_OUT = "Left out: L=2 with K>=16. A plan needs more antennas than users, and 2 APs have 16."


def studies(drops: int, seed: int) -> dict[str, Study]:
    """The two studies of gains share the AP counts out, so that no channel is drawn twice."""
    printed = [
        {"num_aps": aps, "num_users": users} for aps, users in dict.fromkeys(key[:2] for key in PRINTED)
    ]
    grids_and_methods = {
        "subcarriers": ({"num_subcarriers": SUBCARRIERS}, ["plan", "exact"]),
        "gains": ([_loads(aps) for aps in GAIN_APS if aps not in NETWORK_APS], ["plan"]),
        "gains_with_search": ([_loads(aps) for aps in NETWORK_APS], NETWORK_METHODS),
        "printed_values": (printed, {"exact": {}, "plan": {}} | THRESHOLD_METHODS | NETWORK_METHODS),
    }
    return {
        name: define_study(grid, SCENARIO, methods, drops, seed)
        for name, (grid, methods) in grids_and_methods.items()
    }


def _loads(aps: int) -> dict[str, Any]:
    return {"num_aps": aps, "num_users": [users for users in USERS if users < aps * ANTENNAS_PER_AP]}


def single_drop(seed: int) -> dict[str, Solution | BatchSolution]:
    """The three precoders on drop 0 of the paper's scenario."""
    drop = SCENARIO.draw((seed, 0))
    problem = (drop.channel, drop.target_snr, drop.noise_power)
    planned = plan(drop.statistics, *problem[1:], num_subcarriers=SCENARIO.num_subcarriers)
    return {
        "conventional": zero_forcing(*problem),
        "plan": planned.precode(drop.channel),
        "exact": solve(*problem),
    }


def antenna_table(solutions: dict[str, Solution | BatchSolution]) -> Table:
    """Watts for each antenna, with a column for each precoder."""
    counts = solutions["exact"].antennas_per_ap
    places = {"antenna": np.arange(counts.sum()), "ap": np.repeat(np.arange(len(counts)), counts)}
    return places | {name: solution.antenna_power for name, solution in solutions.items()}


def plan_over_optimum(results: dict[str, SweepResult]) -> Table:
    summary = results["subcarriers"].summary("amplifier_power", relative_to="exact")
    return select(summary, summary["method"] == "plan")


def plan_gains(results: dict[str, SweepResult]) -> Table:
    both = concatenate([results[name].summary() for name in ("gains", "gains_with_search")])
    plans = select(both, both["method"] == "plan")
    return select(plans, np.argsort(plans["num_aps"], kind="stable"))


def beside_drawn(gains: Table) -> Table:
    """The rows of `plan_gains` for which the paper draws a point, with that point's gain in front."""
    drawn = {(aps, 1 + 2 * i): gain for aps, curve in DRAWN_GAINS.items() for i, gain in enumerate(curve)}
    points = zip(gains["num_aps"].tolist(), gains["num_users"].tolist(), strict=True)
    paper = np.array([drawn.get(point, np.nan) for point in points])
    return select({"drawn": paper} | gains, paper > 0)


def beside_printed(results: dict[str, SweepResult]) -> Table:
    """Every method's mean of each figure that the paper prints, with the printed value where there is one."""
    parts = []
    for (aps, users, metric), printed in PRINTED.items():
        summary = results["printed_values"].summary(metric)
        part = select(summary, (summary["num_aps"] == aps) & (summary["num_users"] == users))
        labels = part["method"]
        paper = np.array([printed.get(label, np.nan) for label in labels])
        parts.append({"metric": column([metric] * len(labels)), "printed": paper} | part)
    return concatenate(parts)
