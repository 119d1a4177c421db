"""``python bench/quality.py`` prints how near the plans and the searches come to the optimum."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import cfmimo_fast as cf

SEEDS = range(100)
MODEL = cf.PowerModel()


def plan(drop: cf.Drop, statistics: Any = None, **options: Any) -> cf.Plan:
    statistics = statistics or drop.statistics
    return cf.plan(statistics, drop.target_snr, drop.noise_power, num_subcarriers=256, **options)


def solve(drop: cf.Drop, **options: Any) -> Any:
    return cf.solve(drop.channel, drop.target_snr, drop.noise_power, **options)


def mean_and_worst(values: Iterable[float], style: str) -> str:
    listed = list(values)
    return f"{np.mean(listed):{style}} ({max(listed):{style}})"


def plan_accuracy(name: str, scenario: cf.Scenario, *, fitted: bool = False, exponent: float = 0.5) -> None:
    model = cf.PowerModel(exponent=exponent)
    excesses, errors = [], []
    for drop in map(scenario.draw, SEEDS):
        fit = cf.KroneckerStatistics.from_samples(drop.draw_channel(1), 8) if fitted else None
        planned = plan(drop, fit, power_model=model)
        realised = model.consumption(planned.precode(drop.channel)).amplifiers
        excesses.append(realised / model.consumption(solve(drop, power_model=model)).amplifiers)
        errors.append(abs(planned.consumption.amplifiers / realised - 1))
    print(
        f"{name}: over the optimum {mean_and_worst(excesses, '.3f')}, error {mean_and_worst(errors, '.1%')}"
    )


def designs_from_statistics() -> None:
    """Max-min on drawn estimates under 100 mW pilots, and what it gives on many real ones."""
    drops = list(map(cf.Scenario(num_subcarriers=4096).draw, range(30)))
    for samples in (64, 256, 1024, 4096):
        shortfalls, overshoots, interval_overshoots = [], [], []
        for drop in drops:
            pilot_snr = 0.1 * 8 / (4096 * drop.noise_power)
            drawn, real = drop.statistics.estimate(samples, pilot_snr), drop.estimate(0.1)
            known = (4096 * drop.noise_power, drawn.error_covariance)
            design = cf.maximize(drawn.channel, "min_sinr", *known, ap_power_limit=1.0, average_power=True)
            with warnings.catch_warnings(action="ignore", category=cf.PowerLimitWarning):
                used, interval = design.precode(real.channel), design.precode(real.channel[:256])
            shortfalls.append(
                10 * np.log10(design.value / used.hardening_sinr(real.true_channel, known[0]).min())
            )
            overshoots.append(used.antenna_power.reshape(8, 8).sum(axis=1).max() - 1)
            interval_overshoots.append(interval.antenna_power.reshape(8, 8).sum(axis=1).max() - 1)
        print(
            f"{samples} samples: worst user short by {mean_and_worst(shortfalls, '.2f')} dB, "
            f"busiest AP over its budget by {mean_and_worst(overshoots, '.0%')}, "
            f"and on 256 subcarriers by {mean_and_worst(interval_overshoots, '.0%')}"
        )
    shortfalls = []
    for drop in map(cf.Scenario().draw, SEEDS):
        used = plan(drop, minimize="network").precode(drop.estimate(0.1).channel)
        shortfalls.append(
            10 * np.log10(drop.target_snr / used.hardening_sinr(drop.channel, drop.noise_power)).max()
        )
    print(f"A network plan on estimates: worst user short by a median of {np.median(shortfalls):.1f} dB")


def share_proved(name: str, drops: Iterable[cf.Drop]) -> None:
    proved = [solve(drop, minimize="network").proven_best for drop in drops]
    print(f"{name}: {sum(proved)} of {len(proved)} drops proved by default")


def gain_from_more_sets() -> None:
    scenario = cf.Scenario(num_aps=100, num_users=40, antennas_per_ap=4, num_subcarriers=16)
    watts = np.array(
        [
            [MODEL.consumption(solve(drop, minimize="network", max_sets=n)).network for n in (None, 5000)]
            for drop in map(scenario.draw, range(8))
        ]
    )
    default, longer = watts.mean(axis=0)
    print(f"L=100, K=40, M=4, Q=16: mean power with max_sets=5000 over the default's {longer / default:.3f}")


def plan_search_over_the_proved_best(drop: cf.Drop) -> float:
    best = plan(drop, minimize="network", max_sets=10**9)
    assert best.proven_best
    return float(plan(drop, minimize="network").consumption.network / best.consumption.network)


def main() -> None:
    scattering = cf.Scenario(fading="local_scattering")
    plan_accuracy("M=8", cf.Scenario())
    plan_accuracy("Unequal M", cf.Scenario(antennas_per_ap=(4, 32, 8, 16, 4, 8, 32, 2)))
    plan_accuracy("Local scattering", scattering)
    plan_accuracy("Local scattering, Kronecker fit", scattering, fitted=True)
    for exponent in (0.75, 1):
        plan_accuracy(f"M=8, exponent {exponent}", cf.Scenario(), exponent=exponent)
    designs_from_statistics()
    papers = [cf.Scenario(num_aps=aps, num_users=users) for aps in range(2, 11) for users in (1, 4, 8, 15)]
    share_proved("L=2 to 10, K=1 to 15, M=8", (each.draw(seed) for each in papers for seed in range(10)))
    share_proved("L=16, K=16, M=8", map(cf.Scenario(num_aps=16, num_users=16).draw, range(20)))
    gain_from_more_sets()
    ratios = [
        plan_search_over_the_proved_best(cf.Scenario(num_aps=36, num_users=6).draw(seed)) for seed in SEEDS
    ]
    print("Default search of a plan over the best set:", mean_and_worst(ratios, ".4f"))


if __name__ == "__main__":
    main()
