"""Solutions from precoders that no solver made."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._radio.grid import schedule
from .._util.arrays import Booleans, Floats, Integers, as_numeric, broadcasts, first_index, sum_per_ap
from .._util.checks import RATE_HINT, antenna_counts, boolean, positive_array
from .._util.warn import warn_caller
from .solution import BatchSolution, Solution


def as_solution(
    precoder: Any,
    antennas_per_ap: Any,
    *,
    served: Any = None,
    average_power: bool = False,
    user_rates: Any = None,
) -> Solution | BatchSolution:
    """Make a `Solution` of your own precoder, for `PowerModel.consumption`, the rates and the plots.

    An antenna is on, and an AP serves a user, wherever the precoder is not exactly zero.

    Args:
        precoder: (Q, N, K), carrying the power; (N, K) for one subcarrier; or a batch. It is copied.
        antennas_per_ap: One count for all APs, or one for each.
        served: Booleans, (K,), (Q, K) or (..., Q, K): who is scheduled where. By default everyone,
            everywhere.
        average_power: True if Q counts realisations. Powers are then means over Q.
        user_rates: (K,) or (..., K) bit/s/Hz. Only a power model's ``p_traffic`` needs them.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch, with the status "given". Nothing is certified of it.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> mine = cf.as_solution(1e-7 * np.linalg.pinv(drop.channel), drop.antennas_per_ap)
        >>> cf.PowerModel().consumption(mine).fixed
        120.0
    """
    array = as_numeric(precoder, "precoder")
    if array.ndim < 2 or array.size == 0:
        raise ValueError(
            f"precoder has shape {array.shape}; it must be (Q, N, K): subcarriers, antennas, users"
        )
    if not (finite := np.isfinite(array)).all():
        raise ValueError(f"precoder has NaN or infinity at index {first_index(~finite)}")
    array = np.array(array, np.complex64 if array.dtype == np.complex64 else complex, order="C", ndmin=3)
    if antennas_per_ap is None:
        raise ValueError("antennas_per_ap must be one count for all APs, or one for each; not None")
    try:
        counts = antenna_counts(antennas_per_ap, array.shape[-2])
    except ValueError as error:
        raise ValueError(f"{error}; the precoder's shape {array.shape} is read as (Q, N, K)") from None
    if np.ndim(antennas_per_ap) == 0 and len(counts) == 1 and array.shape[-1] > array.shape[-2]:
        warn_caller(
            f"precoder of shape {array.shape} is read as (Q, N, K), with one AP and more users than "
            "antennas; if it is (Q, K, N), swap its last axes, and otherwise give antennas_per_ap as a list"
        )
    links = (*array.shape[:-2], array.shape[-1])
    if (mask := schedule(served, links)) is not None:
        mask = np.array(np.broadcast_to(mask, links))
        if (stray := array.any(axis=-2) & ~mask).any():
            *_, subcarrier, user = first_index(stray)
            raise ValueError(
                f"precoder sends to user {user} on subcarrier {subcarrier}, where served is false"
            )
    rates, each_user = None, (*links[:-2], links[-1])
    if user_rates is not None:
        rates = positive_array(user_rates, "user_rates", allow_zero=True, hint=RATE_HINT)
        if not broadcasts(rates.shape, each_user):
            raise ValueError(f"user_rates has shape {rates.shape}; it must be one per user {each_user}")
        rates = np.array(np.broadcast_to(rates, each_user))
    return unoptimised(array, counts, "given", mask, rates, boolean(average_power, "average_power"))


def unoptimised(
    precoder: NDArray[Any],
    counts: Integers,
    status: Any,
    served: Booleans | None,
    user_rates: Floats | None,
    average_power: bool,
    is_local: bool = False,
    passes: Any = 0,
) -> Solution | BatchSolution:
    """A result without a certificate. All arrays have the precoder's batch axes."""
    batch, parts = precoder.shape[:-3], precoder.view(precoder.real.dtype)
    power = np.einsum("...qnk,...qnk->...n", parts, parts, dtype=float)
    power /= precoder.shape[-3] if average_power else 1
    items = BatchSolution(
        precoder=precoder,
        antenna_power=power,
        weights=np.sqrt(power),  # which suit these powers, and so make a warm start
        antennas_per_ap=counts,
        gap_scope="all antennas",
        converged=np.zeros(batch, bool),
        gap=np.ones(batch),
        residual=np.zeros(batch),
        iterations=np.full(batch, passes, np.int64),
        errors={},
        _served=served,
        _user_rates=user_rates,
        _clusters=sum_per_ap(np.asarray(precoder.any(axis=-3)).swapaxes(-1, -2), counts) > 0,
        _is_local=np.full(batch, is_local),
        _status=np.full(batch, status, "U16"),
    )
    return items if batch else items[()]
