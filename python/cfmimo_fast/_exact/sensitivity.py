"""The optimum's derivatives by the targets and the limits, in the shapes that the caller gave those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._radio.grid import shares_of_mean
from .._util.arrays import Floats, divide_or_zero, sum_per_ap
from .multipliers import ACTIVE_RATIO, Multipliers, ProblemData, Result, Shape


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of the optimum: the watts that a solver minimises, or the ``value`` of `maximize`.

    Each has its argument's shape, so that of a scalar is for a rise of all targets or limits at once. It is
    None if the argument was not given. In a batch the batch's axes stand in front, and an item that has not
    converged has NaN. The choice of APs, antennas and users is held fixed.

    Attributes:
        target: By each linear SNR or SINR, or each rate in bit/s/Hz. From `maximize`, by ``user_weights`` for
            "min_sinr" and "min_rate", where those act as targets, and otherwise by ``sinr_floor``.
        power_limit: By each antenna's limit in watts. A limit of zero keeps its antenna off, and gets 0.
        ap_power_limit: By each AP's budget, likewise.
        total_power_limit: By the budget of all APs together.

    Examples:
        >>> sensitivity = cf.solve([[1, 0], [0, 1]], [4, 9], 1, minimize="transmit").sensitivity
        >>> sensitivity.target.round(6)
        array([1., 1.])
    """

    target: Any = None
    power_limit: Any = None
    ap_power_limit: Any = None
    total_power_limit: Any = None

    def _of_item(self, item: tuple[int, ...]) -> "Sensitivity":
        return Sensitivity(*(None if each is None else each[item] for each in vars(self).values()))


@np.errstate(all="ignore")  # an item without a precoder divides zero by zero
def sensitivity_of(multipliers: Multipliers) -> Sensitivity:
    solution, problem = multipliers.solution, multipliers.problem
    by_target = multipliers.by_target()
    subcarriers_given = (1, 1, *(problem.target_shape or ()))[-2]
    if subcarriers_given > by_target.shape[-2]:  # a user's one SINR was repeated on each subcarrier
        by_target = by_target * shares_of_mean(solution.served)
    # A higher limit lowers the least watts, and raises a value.
    sign = 1 if solution.objective else -1
    of_antennas, of_budgets = (
        sign * each + 0.0 for each in _by_limit(solution, problem, multipliers.limit_multipliers())
    )
    total_shape = None if problem.limits.total_power_limit is None else ()
    converged = np.asarray(solution.converged)

    def in_shape(values: Floats, axes: int, given: Shape | None) -> Any:
        if given is None:
            return None
        own = given[-axes:]
        padded = (1,) * (axes - len(own)) + own
        summed = values.sum(axis=tuple(i - axes for i, size in enumerate(padded) if size == 1), keepdims=True)
        each_item = converged.shape + (1,) * axes
        known = np.where(
            converged.reshape(each_item),
            np.where(multipliers.trace.reshape(each_item) > 0, summed, 0),
            np.nan,
        )
        return np.broadcast_to(known, converged.shape + padded).reshape(converged.shape + own).copy()[()]

    return Sensitivity(
        in_shape(by_target, 2, problem.target_shape),
        in_shape(of_antennas, 1, problem.power_limit_shape),
        in_shape(of_budgets * (total_shape is None), 1, problem.ap_power_limit_shape),
        in_shape(of_budgets, 1, total_shape),
    )


def _by_limit(solution: Result, problem: ProblemData, multipliers: Floats) -> tuple[Floats, Floats]:
    """Splits each antenna's multiplier into that of its own limit, (..., N), and that of its budget."""
    power, counts = solution.antenna_power, solution.antennas_per_ap
    ratios = {use.keyword: use.ratio for use in problem.limits.uses(power, counts)}
    if "total_power_limit" in ratios:
        counts = counts.sum(keepdims=True)
    own_ratio = ratios.get("power_limit", np.zeros(power.shape))
    budget_ratio = ratios.get("total_power_limit", ratios.get("ap_power_limit", np.zeros(len(counts))))

    def least_in_budget(values: Floats) -> Floats:
        among_on = np.where(power > 0, values, np.inf)
        return np.asarray(np.minimum.reduceat(among_on, np.cumsum(counts) - counts, axis=-1))

    # An antenna below its own limit pays only its budget's multiplier. If there is none, the budget can hold
    # only an antenna that it is closer to than that antenna's own limit is.
    is_active = own_ratio > ACTIVE_RATIO
    free_power = sum_per_ap(power * ~is_active, counts)
    of_budgets = np.where(
        free_power > 0,
        divide_or_zero(sum_per_ap(multipliers * power * ~is_active, counts), free_power),
        np.where(budget_ratio > least_in_budget(own_ratio), least_in_budget(multipliers), 0),
    ) * (budget_ratio > ACTIVE_RATIO)
    return is_active * (multipliers - of_budgets.repeat(counts, axis=-1)).clip(0), of_budgets
