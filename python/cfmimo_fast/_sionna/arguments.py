"""What the block's arguments mean for its solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._exact.maximize import maximize
from .._exact.rate import solve_rate
from .._exact.sinr import solve_sinr
from .._exact.solve import solve, zero_forcing
from .._options import receivers_among
from .._radio.grid import booleans
from .._radio.receivers import Receivers, checked_receivers
from .._util.arrays import broadcasts
from .._util.warn import warn_caller

OWN_SOLVERS = (solve, zero_forcing, solve_sinr, solve_rate, maximize)
_FOR_EACH_ITEM = ("target_snr", "user_weights", "sinr_floor", "served", "clusters", "error_covariance")


def check_target(solver: Callable[..., Any], target: Any) -> None:
    if solver in OWN_SOLVERS and isinstance(target, str) != (solver is maximize):
        raise ValueError(
            "solver=cf.maximize takes an objective, such as 'sum_rate', in place of target_snr, and the "
            "other solvers take numbers"
        )


def receivers_of(solver: Callable[..., Any], target: Any, options: dict[str, Any]) -> Receivers | None:
    receivers = options.get("receivers")
    if receivers is None:
        objective = target if isinstance(target, str) else None
        return receivers_among({}, "rate" if solver is solve_rate else objective)
    if solver in (solve, zero_forcing, solve_sinr):
        raise ValueError(f"receivers needs solver=cf.solve_rate or cf.maximize, not {solver.__name__}")
    return checked_receivers(receivers)


def varies_by_item(batch: int, arguments: dict[str, Any]) -> bool:
    """Whether any may have the solver's batch axes, the items and the symbols, before two of its own."""
    values = (arguments.get(name) for name in (*_FOR_EACH_ITEM, "noise_power"))
    return any(_depth(each) >= 4 and len(each) == batch for each in values if each is not None)


def _depth(value: Any) -> int:
    """As ``np.ndim``, also of lists whose entries differ in shape."""
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else np.ndim(value)


def both_schedules(served: Any, has_data: NDArray[Any], batch: int) -> NDArray[Any]:
    if served is None:
        return has_data
    mask, users = booleans(served, "served"), has_data.shape[-1]
    if not broadcasts((*mask.shape[:-3], *mask.shape[-1:]), (batch, users)):
        raise ValueError(f"served has shape {mask.shape}, but there are {users} users in a batch of {batch}")
    return np.asarray(mask & has_data)


def warn_of_one_batch_axis(arguments: dict[str, Any], links: tuple[int, ...]) -> None:
    """The solver aligns axes from the right, and so reads one that is meant for the batch as the symbols."""
    for name in _FOR_EACH_ITEM:
        shape = tuple(getattr(arguments.get(name), "shape", ()))
        if len(shape) in (3, 5) and shape[0] == links[0] == links[1] > 1:
            warn_caller(
                f"{name} of shape {shape} is read as one for each OFDM symbol; "
                f"one for each batch item is {(shape[0], 1, *shape[1:])}"
            )
