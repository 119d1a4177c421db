"""``python bench/gains.py`` prints what the optimum gains over RZF and P-MMSE with optimised powers."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import book_network
import cfmimo_fast as cf

MODEL = cf.PowerModel()


def default_scenario(seed: int) -> dict[str, Any]:
    drop = cf.Scenario().draw(seed)
    estimate = drop.estimate(pilot_power=0.1)
    known = {"channel": estimate.channel, "error_covariance": estimate.error_covariance}
    return known | {"noise_power": drop.noise_power, "ap_power_limit": 0.2}


def gains(known: dict[str, Any], scheme: str, **options: Any) -> dict[str, float]:
    """In percent. The watts are for the SINRs that the baseline gives with max-min powers."""
    fair, most = (
        cf.baseline(scheme=scheme, power=power, **known, **options) for power in ("min_sinr", "sum_rate")
    )
    lean = cf.solve_sinr(target_sinr=2**fair.user_rates - 1, minimize="network", **known)
    ratios = {
        "lowest rate": cf.maximize(objective="min_sinr", **known).user_rates.min() / fair.user_rates.min(),
        "sum rate": cf.maximize(objective="sum_rate", **known).value / most.user_rates.sum(),
        "network power": MODEL.consumption(lean).network / MODEL.consumption(fair).network,
    }
    return {name: 100 * (ratio - 1) for name, ratio in ratios.items()}


def report(name: str, of_drops: list[dict[str, float]]) -> None:
    for quantity in of_drops[0]:
        values = [each[quantity] for each in of_drops]
        print(f"{name}, {quantity}: {np.mean(values):+.1f}% ({min(values):+.1f} to {max(values):+.1f})")


if __name__ == "__main__":
    threadpool_limits(1)  # the baselines' matrices are too small for more
    report("RZF, default scenario", [gains(default_scenario(seed), "rzf") for seed in range(30)])
    books = (book_network.draw(seed, 100, 40, samples=100) for seed in range(10))
    report("P-MMSE, the book's network", [gains(known, "p-mmse") for known in books])
