"""The most that a power budget allows: the fairest SINR, the sum rate, or bits per joule."""

from typing import Any, get_args

import numpy as np
from numpy.typing import DTypeLike

from .._channels.intake import channel_array
from .._options import PAPER_MODEL, OnInfeasible, Processing, read_settings
from .._radio.power import PowerModel
from .._radio.receivers import Receivers
from .._util import checks
from .._util.spelling import spelt
from .call import Objective, Quantity
from .inputs import per_user, read_inputs
from .multipliers import shape_of
from .prepare import require_limits
from .receiver_inputs import check_for_receivers, read_receivers, receiver_call
from .run import run
from .sinr import rules_of, sinr_call
from .solution import BatchSolution, Solution, solution_of


def maximize(
    channel: Any,
    objective: Quantity,
    noise_power: Any,
    error_covariance: Any = None,
    clusters: Any = None,
    processing: Processing = "central",
    tol: float = 1e-4,
    user_weights: Any = None,
    sinr_floor: Any = None,
    *,
    receivers: Receivers | None = None,
    antennas_per_ap: Any = None,
    served: Any = None,
    max_iter: int | None = None,
    initial: Any = None,
    threads: int | None = None,
    power_limit: Any = None,
    ap_power_limit: Any = None,
    total_power_limit: float | None = None,
    max_sets: int | None = None,
    power_model: PowerModel = PAPER_MODEL,
    average_power: bool = False,
    on_infeasible: OnInfeasible = "raise",
    dtype: DTypeLike = np.complex128,
    verbose: bool = False,
    progress: bool = False,
) -> Solution | BatchSolution:
    """Find the precoder that makes the most of a power budget.

    The SINR is the hardening bound of `solve_sinr`. A user's rate is ``log2(1 + SINR)``, times the share of
    the subcarriers that serve them. Users who end with no power are left out of `Solution.served`.

    With ``receivers`` the rates are those of `solve_rate`, and so are the shapes and the meaning of ``gap``
    and ``converged``. Every optimum is then local.

    Args:
        channel: (Q, K, N) estimates, (K, N) or a batch, as in `solve_sinr`.
        objective: What `Solution.value` is, and what ``gap`` then certifies.
            "min_sinr" is the least linear SINR over its user's weight. The optimum is global: no precoder
            within the limits reaches more than ``value / (1 - gap)``.
            "sum_rate" is the weighted sum of the rates, in bit/s/Hz. The optimum is local, but no precoder
            within the limits gives every served user more than their SINR over ``1 - gap``.
            "energy_efficiency" is that sum for each watt of network power. The optimum is local, but no
            precoder on the same antennas reaches these SINRs with under ``1 - gap`` of the amplifiers' power.
            "min_rate" is the least rate over its user's weight. It needs ``receivers``.
        noise_power: Watts on one subcarrier, as in `solve_sinr`.
        error_covariance: ``E[e^H e]`` of each link's row, as in `solve_sinr`. None is perfect knowledge.
        clusters: (K, L) booleans that say who may serve whom, or n for each user's n strongest APs.
        processing: "central" or "local", as in `solve_sinr`.
        tol: The gap to stop at.
        user_weights: Positive: a scalar or (K,); for each item of a batch, (..., 1, K). With "min_sinr" they
            are targets, and the value is the factor by which all of them can be raised.
        sinr_floor: The least linear SINR of each user, shaped like the weights, with zero for none. It is not
            for "min_sinr".
        receivers: None for the hardening bound, or users who track their channel.
        antennas_per_ap: One count for all APs, or one for each, as in `solve_sinr`.
        served: Booleans, (K,), (Q, K) or (..., Q, K): who is scheduled where.
        max_iter: The most passes over the channel for one set of users and APs; by default 1000.
        initial: A warm start: an earlier result. It can change which local optimum is found.
        threads: By default the cores that this process may use. The result does not depend on it.
        power_limit: Watts per antenna, summed over subcarriers: a scalar or (N,).
        ap_power_limit: Watts for all of an AP's antennas together: a scalar or (L,). Only
            "energy_efficiency" can do without any limit. A zero switches that antenna or AP off.
        total_power_limit: Watts for all APs together, in place of ``ap_power_limit``.
        max_sets: The most choices of users, APs and antennas to try after the first local optimum. By default
            the search goes on while one pays. "min_sinr" needs no search.
        power_model: What the network consumes, for "energy_efficiency".
        average_power: True if Q counts realisations. All powers and limits are then means over Q.
        on_infeasible: "raise", "report" or "exclude", as in `solve`, for floors that cannot be met and users
            who have no channel.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.
        verbose: Print one line for each pass.
        progress: Show a bar over the items of a batch.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch. Its ``user_rates`` are the rates, and
        ``rule.target_sinr`` the SINRs.

    Raises:
        InfeasibleError: A user has no channel, or it is proved that the floors cannot be met.
        ValueError: An argument is malformed, or a limit is missing.

    Warns:
        ConvergenceWarning: The result keeps the limits and reaches its value, but is not certified.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> estimate = drop.estimate(pilot_power=0.1)
        >>> known = (drop.noise_power, estimate.error_covariance)
        >>> fair = cf.maximize(estimate.channel, "min_sinr", *known, ap_power_limit=1.0)
        >>> fair.user_rates.round(1)
        array([2.9, 2.9, 2.9, 2.9, 2.9, 2.9, 2.9, 2.9])
    """
    settings = read_settings(locals())
    checks.choice(objective, "objective", get_args(Quantity))
    if receivers is not None:
        check_for_receivers(settings, objective)
    elif objective == "min_rate":
        raise ValueError(
            f"{spelt('objective', objective)} needs {spelt('receivers')}; under the hardening bound, "
            f"{spelt('objective', 'min_sinr')} gives the fairest rates"
        )
    if objective == "min_sinr" and sinr_floor is not None:
        raise ValueError(
            f"{spelt('sinr_floor')} is for the sum rate and bits per joule; for the least SINR give "
            f"{spelt('user_weights')}, and a value of 1 or more shows that they can be met"
        )
    if objective == "energy_efficiency":
        settings.minimize = "network"
    if receivers is None:
        inputs, layout = read_inputs(channel_array(channel), 1.0, noise_power, served), None
    else:
        inputs, layout = read_receivers(channel, noise_power, receivers, settings)
    shape = inputs.batch_shape, inputs.channel.shape[-2] if layout is None else layout.users
    weights = per_user(1.0 if user_weights is None else user_weights, "user_weights", *shape)
    floors = None if sinr_floor is None else per_user(sinr_floor, "sinr_floor", *shape, allow_zero=True)
    if objective in ("min_sinr", "min_rate"):
        inputs = inputs._replace(target_shape=shape[1:] if user_weights is None else shape_of(user_weights))
    else:
        inputs = inputs._replace(target_shape=shape_of(sinr_floor))
    aim = Objective(objective, weights, floors)
    call = (
        receiver_call("maximize", settings, inputs, layout, aim)
        if layout
        else sinr_call("maximize", settings, inputs, aim)
    )
    if objective != "energy_efficiency":
        require_limits(call, f"{spelt('objective', objective)} grows with the power")
    outcome = run(call)
    return solution_of(outcome, () if layout else rules_of(outcome))
