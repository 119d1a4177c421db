"""The optimum's derivatives by the targets and the limits, in the shapes that the caller gave those."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._radio.grid import shares_of_mean
from .._util.arrays import Floats, divide_or_zero, sum_per_ap
from .multipliers import HELD_SHARE, Multipliers, Posed, Result, Shape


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
    solution, posed = multipliers.solution, multipliers.posed
    target_shape, antenna_shape, ap_shape = posed.shapes
    by_target = multipliers.by_target()
    if target_shape and target_shape[-2:-1] > by_target.shape[-2:-1]:  # one SINR, repeated on each subcarrier
        by_target = by_target * shares_of_mean(solution.served)
    # A higher limit lowers the least watts, and raises a value.
    sign = 1 if solution.objective else -1
    of_antennas, of_budgets = (
        sign * each + 0.0 for each in _by_limit(solution, posed, multipliers.surcharges())
    )
    total_shape = None if posed.limits.total_power_limit is None else ()
    converged = np.asarray(solution.converged)

    def in_shape(values: Floats, axes: int, given: Shape | None) -> Any:
        if given is None:
            return None
        own = given[-axes:]
        padded = (1,) * (axes - len(own)) + own
        summed = values.sum(axis=tuple(i - axes for i, size in enumerate(padded) if size == 1), keepdims=True)
        known = np.where(converged.reshape(converged.shape + (1,) * axes), summed, np.nan)
        return np.broadcast_to(known, converged.shape + padded).reshape(converged.shape + own).copy()[()]

    return Sensitivity(
        in_shape(by_target, 2, target_shape),
        in_shape(of_antennas, 1, antenna_shape),
        in_shape(of_budgets * (total_shape is None), 1, ap_shape),
        in_shape(of_budgets, 1, total_shape),
    )


def _by_limit(solution: Result, posed: Posed, surcharges: Floats) -> tuple[Floats, Floats]:
    """Splits the surcharges into those of the antennas' own limits, (..., N), and of the budgets."""
    power, counts = solution.antenna_power, solution.antennas_per_ap
    ratios = {use.keyword: use.ratio for use in posed.limits.uses(power, counts)}
    if "total_power_limit" in ratios:
        counts = counts.sum(keepdims=True)
    own_ratio = ratios.get("power_limit", np.zeros(power.shape))
    budget_ratio = ratios.get("total_power_limit", ratios.get("ap_power_limit", np.zeros(len(counts))))

    def least_in_budget(values: Floats) -> Floats:
        among_on = np.where(power > 0, values, np.inf)
        return np.asarray(np.minimum.reduceat(among_on, np.cumsum(counts) - counts, axis=-1))

    # An antenna below its own limit pays only its budget's surcharge. If there is none, the budget can hold
    # only an antenna that it is closer to than that antenna's own limit is.
    is_held = own_ratio > HELD_SHARE
    free_power = sum_per_ap(power * ~is_held, counts)
    of_budgets = np.where(
        free_power > 0,
        divide_or_zero(sum_per_ap(surcharges * power * ~is_held, counts), free_power),
        np.where(budget_ratio > least_in_budget(own_ratio), least_in_budget(surcharges), 0),
    ) * (budget_ratio > HELD_SHARE)
    return is_held * (surcharges - of_budgets.repeat(counts, axis=-1)).clip(0), of_budgets
