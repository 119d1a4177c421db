"""Rates for receivers that track their channel: `solve_rate`, and the call that `maximize` shares with it."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._options import PAPER_MODEL, Minimize, OnInfeasible, Processing, read_settings
from .._radio.grid import where_served
from .._radio.power import PowerModel
from .._radio.receivers import ReceiverLayout, Receivers
from .._util.arrays import Floats
from .._util.checks import RATE_HINT
from .inputs import Inputs, advise_schedule, per_user
from .multipliers import shape_of
from .receiver_inputs import check_for_receivers, read_receivers, receiver_call
from .run import run
from .solution import BatchSolution, Solution, solution_of

_DEFAULT_RECEIVERS = Receivers()


def solve_rate(
    channel: Any,
    target_rate: Any,
    noise_power: Any,
    error_covariance: Any = None,
    clusters: Any = None,
    receivers: Receivers = _DEFAULT_RECEIVERS,
    tol: float = 1e-4,
    *,
    processing: Processing = "central",
    antennas_per_ap: Any = None,
    served: Any = None,
    max_iter: int | None = None,
    initial: Any = None,
    threads: int | None = None,
    power_limit: Any = None,
    ap_power_limit: Any = None,
    total_power_limit: float | None = None,
    minimize: Minimize = "amplifiers",
    max_sets: int | None = None,
    power_model: PowerModel = PAPER_MODEL,
    average_power: bool = False,
    on_infeasible: OnInfeasible = "raise",
    dtype: DTypeLike = np.complex128,
    verbose: bool = False,
    progress: bool = False,
) -> Solution | BatchSolution:
    """Find a precoder of low amplifier power that gives every user a mean rate. The optimum is local.

    It chooses the power on each subcarrier, who is served where, and each user's number of streams. A user's
    rate is the sum over their streams of ``log2(1 + SINR)`` after a linear MMSE receiver, in the mean over
    all subcarriers. ``converged`` means that the rates and the limits hold, and that further steps promise to
    save less than the share ``tol``. Another start may find a better precoder.

    Args:
        channel: (Q, K, N), (K, N) or a batch, as in `solve`. K counts receive antennas, and the rows of each
            of the U users are adjacent.
        target_rate: In bit/s/Hz: a scalar or (U,); for each item of a batch, (..., 1, U).
        noise_power: Watts on one subcarrier, as in `solve`, for each user or each row.
        error_covariance: If the channel is an estimate, that of its error as in `solve_sinr`, for each user
            or each row. What the error leaks counts as noise, independently on each receive antenna.
        clusters: (U, L) booleans that say who may serve whom, or n for each user's n strongest APs.
        receivers: The users' antennas and streams, the bundles, and the highest useful SINR.
        tol: The gap to stop at: the share that further steps promise to save.
        processing: Only "central", since each bundle is designed on its own channel at all APs.
        antennas_per_ap: One count for all APs, or one for each, as in `solve_sinr`.
        served: Booleans, (U,), (Q, U) or (..., Q, U): who may be served where. It must not split a bundle.
        max_iter: The most passes over the channel for one set of users and APs; by default 1000.
        initial: A warm start: an earlier result. It can change which local optimum is found.
        threads: By default the cores that this process may use. The result does not depend on it.
        power_limit: Watts per antenna, summed over subcarriers: a scalar or (N,).
        ap_power_limit: Watts for all of an AP's antennas together: a scalar or (L,).
            A zero in either switches that antenna or AP off.
        total_power_limit: Watts for all APs together, in place of ``ap_power_limit``.
        minimize: "amplifiers"; "transmit"; or "network", which also switches APs off while that pays.
        max_sets: With "network", the most choices of APs, antennas and streams to try.
        power_model: What amplifiers, APs, circuits and links consume.
        average_power: True if powers and limits are means over Q, not sums.
        on_infeasible: "raise", "report" or "exclude", as in `solve`.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.
        verbose: Print one line for each pass.
        progress: Show a bar over the items of a batch.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch. Its ``user_rates`` are the rates that it delivers.

    Raises:
        InfeasibleError: A user has no channel, or no precoder was found that reaches the rates. The latter is
            no proof. The error's ``rate_factor`` is a factor on all rates at which the same call meets them,
            though it can rarely be flagged. For a batch it is the least of all items.
        ValueError: An argument is malformed.

    Warns:
        ConvergenceWarning: The result keeps the limits, but is not stationary, and may miss a rate.

    Examples:
        >>> drop = cf.Scenario(num_subcarriers=48).draw(seed=0)
        >>> receivers = cf.Receivers(antennas=2, bundle=4)
        >>> solution = cf.solve_rate(drop.channel, 3.0, drop.noise_power, receivers=receivers)
        >>> solution.user_rates.round(2)
        array([3., 3., 3., 3.])
    """
    settings = read_settings(locals())
    check_for_receivers(settings)
    inputs, layout = read_receivers(channel, noise_power, receivers, settings)
    rates = _read_rates(target_rate, inputs, layout)
    inputs = inputs._replace(target_shape=shape_of(target_rate))
    return solution_of(
        run(receiver_call("solve_rate", settings, inputs, layout)._replace(target_rates=rates))
    )


def _read_rates(given: Any, inputs: Inputs, layout: ReceiverLayout) -> Floats:
    """(B or 1, U). A user who is served nowhere may have any, such as zero."""
    name, batch_shape, served = "target_rate", inputs.batch_shape, inputs.served_in_batch()
    if served is not None:
        links = (*batch_shape, served.shape[-2], layout.users)
        given = where_served(given, layout.for_users(served), links, name)
    return per_user(given, name, batch_shape, layout.users, hint=RATE_HINT, if_zero=advise_schedule())
