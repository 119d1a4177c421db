"""What one method achieved on one drop: the part of a row after its parameters."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._exact.solution import BatchSolution, Solution
from .._radio.grid import mean_where_served
from .._util.arrays import Floats, divide_or_zero

WITH_PRECODER = ("ok", "over_limit", "unconverged")
STATUSES = (*WITH_PRECODER, "infeasible", "failed")


class Measurement(NamedTuple):
    """One method's figures on one drop."""

    status: str
    network_gain: float = math.nan
    amplifier_gain: float = math.nan
    network_power: float = math.nan
    amplifier_power: float = math.nan
    transmit_power: float = math.nan
    peak_antenna_power: float = math.nan
    active_aps: float = math.nan
    active_antennas: float = math.nan
    gap: float = math.nan
    iterations: float = math.nan
    rate: float = math.nan
    hardening_rate: float = math.nan
    shortfall_db: float = math.nan
    served_users: float = math.nan
    fronthaul_load: float = math.nan
    fronthaul_links: float = math.nan
    proven_best: float = math.nan  # 1 or 0 after a network search, so that its mean is the share proved
    value: float = math.nan  # of the objective, for a method that maximises one
    user_rates: str = ""  # each user's, between spaces
    user_hardening_rates: str = ""
    message: str = ""


# For each mean over the users, the column with every user's own value.
USER_COLUMNS = {"rate": "user_rates", "hardening_rate": "user_hardening_rates"}
METRICS = Measurement._fields[1 : Measurement._fields.index("user_rates")]
# Only a study in which users may get other than their targets has these columns.
DELIVERY_METRICS = METRICS[METRICS.index("rate") : METRICS.index("proven_best")]
MEASUREMENT_DTYPE = np.dtype([(name, float if name in METRICS else object) for name in Measurement._fields])


def rates_text(rates: Floats) -> str:
    """To a millionth of a bit, which keeps a row of many users short."""
    return " ".join(f"{rate:.6f}" for rate in rates)


def promised_sinr(solution: Solution | BatchSolution) -> Floats:
    """(..., K) the SINRs that are worth the result's `user_rates`. Zero for a user who is not served."""
    rates = np.asarray(solution.user_rates)
    return np.asarray(np.expm1(np.log(2) * divide_or_zero(rates, solution.served.mean(axis=-2))))


def receiver_rates(solution: Solution, channel: Any, noise_power: Any) -> Floats:
    """(U,) each user's bit/s/Hz on that channel: the sum over their streams, in the mean over subcarriers."""
    assert solution._layout is not None
    return solution._layout.for_users(solution.rate(channel, noise_power).mean(axis=0))


def rate_shortfall_db(solution: Solution, wanted: Floats, achieved: Floats) -> Floats:
    """(U,) between the SINRs that would give these rates, if all of a user's streams had the same."""
    assert solution._layout is not None
    is_short = solution.served.any(axis=0) & (wanted > achieved)
    needed, got = (np.expm1(np.log(2) * rates / solution._layout.streams) for rates in (wanted, achieved))
    with np.errstate(divide="ignore"):  # a user who receives nothing is infinitely short
        return np.asarray(10 * np.log10(np.divide(needed, got, out=np.ones_like(got), where=is_short)))


def shortfall_db(
    solution: Solution | BatchSolution,
    channel: Any,
    target: Any,
    noise_power: Any,
    error_covariance: Any = None,
) -> Floats:
    """(..., K) by the hardening bound. Zero for a user who meets the target, or is served nowhere."""
    return sinr_shortfall_db(
        solution, target, solution.hardening_sinr(channel, noise_power, error_covariance)
    )


def sinr_shortfall_db(solution: Solution | BatchSolution, target: Any, achieved: Floats) -> Floats:
    wanted = mean_where_served(target, solution.served)
    with np.errstate(divide="ignore"):  # a user who receives nothing is infinitely short
        ratio = np.divide(wanted, achieved, out=np.ones_like(achieved), where=wanted > achieved)
    return np.asarray(10 * np.log10(ratio))
