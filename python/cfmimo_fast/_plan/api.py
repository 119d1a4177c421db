"""`plan`: checks its arguments, and reports how the optimisation ended."""

from typing import Any

import numpy as np

from .._options import PAPER_MODEL, Method, Minimize, read_settings
from .._radio.grid import link_targets
from .._radio.power import LIMIT_SLACK, PowerModel
from .._radio.statistics import CovarianceStatistics, KroneckerStatistics, Statistics
from .._util.checks import ap_power_limits, positive_number, power_limits, whole_number
from .._util.errors import ConvergenceWarning, out_of_memory
from .._util.warn import warn_caller
from .loads import grid_of, loads_of, user_rates_of
from .planner import Planner
from .result import Plan
from .switched_off import remainder

_PAPER_SUBCARRIERS = 256


def plan(
    statistics: Statistics,
    target_snr: Any,
    noise_power: float,
    *,
    num_subcarriers: int | None = None,
    method: Method = "newton",
    tol: float = 1e-8,
    max_iter: int | None = None,
    threshold: float | None = None,
    power_limit: Any = None,
    ap_power_limit: Any = None,
    total_power_limit: float | None = None,
    minimize: Minimize = "amplifiers",
    power_model: PowerModel = PAPER_MODEL,
    max_sets: int | None = None,
) -> Plan:
    """Choose the active APs and their powers from the channel's statistics alone.

    This solves the problem of `solve` in the limit of many antennas, users and subcarriers. Like `solve`, it
    takes every channel for the truth, so on estimates its users miss their targets. For those, design with
    `solve_sinr` on the ``estimate`` of the statistics.

    Args:
        statistics: `KroneckerStatistics` for one power per AP, or `CovarianceStatistics` for one per antenna.
        target_snr: Linear SNR on each subcarrier: a scalar, (K,) or (Q, K).
        noise_power: Watts on one subcarrier.
        num_subcarriers: Q. Powers are summed over this many subcarriers. Left out, it is the paper's 256,
            and `Plan.precode` warns of a channel with another number. Statistics that were sampled under a
            schedule bring their grid's number, and powers are summed over what the schedule serves.
        method: "newton", which gives exact zeros, or "fixed_point", the paper's method, which does not.
        tol: The relative duality gap at which to stop.
        max_iter: The most evaluations of the equations on one set of APs. The default is 2000 for "newton"
            and 100000 for "fixed_point".
        threshold: The paper's epsilon. APs whose antennas get no more watts than this, on average, are
            switched off unless the users need them, and the powers are solved again.
        power_limit: Watts that no antenna's mean power may pass: a scalar or (N,).
        ap_power_limit: Watts that the mean power of all of an AP's antennas may not pass: a scalar or (L,).
            A zero in either switches that antenna or AP off.
        total_power_limit: The same for all APs together, in place of ``ap_power_limit``.
        minimize: "amplifiers"; "network", to choose the APs by all that they and their links draw; or
            "transmit", the transmit power, whatever the model.
        power_model: What amplifiers, APs, circuits and links consume.
        max_sets: With ``minimize="network"``, the most sets of APs to try. The search ends there or at a
            proof, and more sets never give a worse choice. By default the effort follows the number of APs.

    Raises:
        InfeasibleError: Some users have too few antennas, or the power limits are too low.

    Warns:
        ConvergenceWarning: The gap is above ``tol``, or a limit is passed.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> plan = cf.plan(drop.statistics, drop.target_snr, drop.noise_power, num_subcarriers=256)
        >>> plan.active_aps
        array([0, 1, 4, 5, 7])
    """
    settings = read_settings(locals())
    if not isinstance(statistics, KroneckerStatistics | CovarianceStatistics):
        raise ValueError(
            "statistics must be KroneckerStatistics or CovarianceStatistics, "
            f"not {type(statistics).__name__}; their from_samples estimates them from a channel"
        )
    served = statistics._served
    if num_subcarriers is None and served is not None and served.shape[1] > 1:
        num_subcarriers = served.shape[1]
    is_assumed = num_subcarriers is None
    num_subcarriers = whole_number(_PAPER_SUBCARRIERS if is_assumed else num_subcarriers, "num_subcarriers")
    served = None if served is None else grid_of(served, num_subcarriers)
    num_users = len(statistics._ranks)
    targets = link_targets(target_snr, "target_snr", (num_subcarriers, num_users))
    noise_power = positive_number(noise_power, "noise_power")
    counts = statistics.antennas_per_ap
    limits = None if power_limit is None else power_limits(power_limit, int(counts.sum()))
    ap_limits = ap_power_limits(ap_power_limit, len(counts))
    rest = remainder(statistics, limits, ap_limits)
    grid, served_shares = (num_subcarriers, num_users), None if served is None else served.mean(axis=0)
    try:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):  # the planner names the cause
            loads = loads_of(targets, noise_power, num_subcarriers, served)
            planner = Planner(rest.statistics, loads, settings, rest.limits, ap_limits)
        powers = planner.optimise(
            user_rates_of(targets, served_shares, grid) if minimize == "network" else None
        )
    except MemoryError:
        raise _too_large(statistics) from None
    result = Plan(
        antenna_power=rest.on_all_antennas(powers.antenna_power),
        weights=rest.on_all_antennas(powers.weights),
        antennas_per_ap=counts,
        converged=powers.converged,
        gap=powers.gap,
        iterations=powers.iterations,
        proven_best=powers.proven_best,
        _target_snr=targets.copy(),
        _noise_power=noise_power,
        _subcarriers_and_users=grid,
        _assumes_subcarriers=is_assumed,
        _limits=limits,
        _power_model=power_model,
        _ap_limits=ap_limits,
        _served_share=1.0 if served is None else float(served.mean()),
        _served_shares=served_shares,
        _total_limit=settings.total_power_limit,
        _minimizes_transmit=minimize == "transmit",
    )
    if not result.converged:
        warn_caller(_shortfall(result, settings.tol), ConvergenceWarning)
    return result


def _too_large(statistics: Statistics) -> MemoryError:
    (users, aps), antennas = statistics._ranks.shape, int(statistics.antennas_per_ap.sum())
    weights, holders = (aps, "APs") if isinstance(statistics, KroneckerStatistics) else (antennas, "antennas")
    parts = {
        f"each of several matrices over the {users:,} users": 8 * users**2,
        f"each of several matrices over the {weights:,} {holders}": 8 * weights**2,
    }
    return out_of_memory(f"planning for {users:,} users and {antennas:,} antennas", parts)


def _shortfall(result: Plan, tol: float) -> str:
    highest = result._all_limits.highest_ratio(result.antenna_power, result.antennas_per_ap)
    excess = highest - 1
    passed = ", within its limits" if highest else ""
    if excess > LIMIT_SLACK:
        passed = f" and a power {excess:.2g} of its limit too high"
    return (
        f"the plan stopped after {result.iterations} iterations with gap {result.gap:.2g} (tol={tol:g})"
        f"{passed}; it still gives zero-forcing precoders. Raise max_iter or tol"
    )
