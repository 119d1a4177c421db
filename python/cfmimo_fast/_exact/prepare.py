"""What every solver puts in a call to the core: APs, prices, limits and a warm start."""

from typing import Any

import numpy as np

from .._options import Settings, check_exact
from .._radio.power import prices
from .._util import checks
from .._util.arrays import Integers
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .call import Call, Design, Function, Objective
from .inputs import Inputs
from .solution import BatchSolution, Solution


def solver_call(function: Function, settings: Settings, inputs: Inputs, counts: Integers) -> Call:
    check_exact(settings)
    limits = checks.power_limits(settings.power_limit, inputs.channel.shape[-1])
    ap_limits = checks.ap_power_limits(settings.ap_power_limit, len(counts))
    if limits is not None and ap_limits is not None:
        checks.switched_off(limits, ap_limits, counts)  # together they may leave no antenna
    return Call(
        function,
        settings,
        inputs,
        counts,
        Design() if settings.initial is None else _start(function, settings.initial, inputs),
        None if settings.minimize == "transmit" else prices(settings.power_model, counts),
        limits,
        ap_limits,
    )


def require_limits(call: Call, reason: str) -> None:
    """Refuse a call in which some antenna may send any power."""
    counts = call.antennas_per_ap
    is_free = np.full(counts.sum(), call.settings.total_power_limit is None)
    if call.power_limit is not None:
        is_free &= np.isinf(call.power_limit)
    if call.ap_power_limit is not None:
        is_free &= np.isinf(call.ap_power_limit).repeat(counts)
    if is_free.any():
        which = "" if is_free.all() else f", but antenna {is_free.argmax()} has no finite one"
        raise ValueError(
            f"{reason}, so it needs a limit{which}: give {spelt('ap_power_limit')} in watts for each AP, "
            f"{spelt('total_power_limit')} for all together, or {spelt('power_limit')} for each antenna"
        )


def counts_or_one_ap(
    counts: Integers | None, inputs: Inputs, settings: Settings, objective: Objective | None = None
) -> Integers:
    if counts is not None:
        return counts
    if option := option_that_needs_aps(settings, objective):
        warn_caller(
            f"{option} depends on the APs, and without {spelt('antennas_per_ap')} "
            "all antennas count as one AP"
        )
    return np.array(inputs.channel.shape[-1:], dtype=np.int64)


def is_count(clusters: Any) -> bool:
    return clusters is not None and not isinstance(clusters, list | tuple) and np.ndim(clusters) == 0


def option_that_needs_aps(settings: Settings, objective: Objective | None) -> str | None:
    if settings.processing == "local":
        return spelt("processing", "local")
    if is_count(settings.clusters):
        return spelt("clusters")
    if settings.minimize == "network":
        return spelt("objective", objective.quantity) if objective else spelt("minimize", "network")
    return None if settings.ap_power_limit is None else spelt("ap_power_limit")


def _start(function: Function, initial: Any, inputs: Inputs) -> Design:
    batch_shape, users, antennas = inputs.batch_shape, *inputs.channel.shape[-2:]
    is_result = isinstance(initial, Solution | BatchSolution)
    given = initial.weights if is_result else getattr(initial, "antenna_power", initial)
    values = checks.positive_array(given, "initial", allow_zero=True, hint="it holds antenna powers in watts")
    if values.shape not in ((antennas,), (*batch_shape, antennas)):
        each = f", or {(*batch_shape, antennas)} with a start for each item" if batch_shape else ""
        raise ValueError(
            f"initial has shape {values.shape}, but the channel's antennas need ({antennas},){each}"
        )
    rows = np.ascontiguousarray(values).reshape(-1, antennas)
    if not is_result:
        return Design(antenna_power=rows)
    rules = initial._rules if function != "solve" else ()
    uplink = [
        rule.uplink_power if rule and len(rule.uplink_power) == users else np.zeros(users) for rule in rules
    ]
    return Design(
        rows,
        np.array(uplink) if uplink else None,
        curvature=initial._curvature if isinstance(initial, Solution) else None,
    )
