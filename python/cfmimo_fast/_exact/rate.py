"""Rates for receivers that track their channel: `solve_rate`, and the call that `maximize` shares with it."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._channels.intake import channel_array
from .._options import PAPER_MODEL, Minimize, OnInfeasible, Processing, Settings, read_settings
from .._radio.estimation_error import as_error_array
from .._radio.grid import booleans, noise_for_rows
from .._radio.power import PowerModel
from .._radio.receivers import ReceiverLayout, Receivers, layout_of
from .._util.arrays import first_index
from .._util.spelling import spelt
from .call import Call, Function, Objective
from .inputs import Inputs, grid_shape, per_user, read_inputs
from .prepare import is_count
from .run import run
from .sinr import sinr_call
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
        minimize: "amplifiers"; "transmit"; or "network", which also switches APs off while that pays.
        max_sets: With "network", the most sets of APs to try.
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
            no proof. The error's ``rate_factor`` is a factor on all rates at which the same call succeeds.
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
    inputs, layout = read_receivers(channel, noise_power, receivers, settings)
    rates = per_user(target_rate, "target_rate", inputs.batch_shape, len(layout.antennas))
    return solution_of(
        run(receiver_call("solve_rate", settings, inputs, layout)._replace(target_rates=rates))
    )


def read_receivers(
    channel: Any, noise_power: Any, receivers: Receivers, settings: Settings
) -> tuple[Inputs, ReceiverLayout]:
    """The inputs with values for each row, as the core takes them. The settings' arrays become so too."""
    if not isinstance(receivers, Receivers):
        raise ValueError(f"receivers must be a Receivers, not {type(receivers).__name__}")
    if settings.processing == "local":
        raise ValueError(
            f"{spelt('processing', 'local')} has no meaning for receivers that track their channel: "
            "each bundle's precoder is designed on its channel at all APs"
        )
    array = channel_array(channel)
    subcarriers, rows, antennas = grid_shape(array)[-3:]
    layout = layout_of(receivers, subcarriers, rows, getattr(array, "antennas_per_user", None))
    served = None if settings.served is None else _mask_for_rows(settings.served, "served", layout, -1)
    if settings.clusters is not None and not is_count(settings.clusters):
        settings.clusters = _mask_for_rows(settings.clusters, "clusters", layout, -2)
    if settings.error_covariance is not None:
        settings.error_covariance = _error_for_rows(
            as_error_array(settings.error_covariance), layout, antennas
        )
    inputs = read_inputs(array, 1.0, noise_for_rows(noise_power, layout.antennas), served)
    if inputs.served is not None:
        _check_whole_bundles(inputs.served_grid()[..., layout.first_rows], layout)
    return inputs, layout


def receiver_call(
    function: Function,
    settings: Settings,
    inputs: Inputs,
    layout: ReceiverLayout,
    objective: Objective | None = None,
) -> Call:
    call = sinr_call(function, settings, inputs, objective, layout)
    initial, (subcarriers, rows, antennas) = settings.initial, inputs.channel.shape[1:]
    shapes = (subcarriers, antennas, rows), (*inputs.batch_shape, subcarriers, antennas, rows)
    # Of any other start, such as a result for another band, only the antennas' weights are of use.
    if isinstance(initial, Solution | BatchSolution) and initial.precoder.shape in shapes:
        precoder = np.ascontiguousarray(initial.precoder, complex).reshape(-1, *shapes[0])
        call = call._replace(design=call.design._replace(precoder=precoder))
    return call


def _mask_for_rows(given: Any, name: str, layout: ReceiverLayout, axis: int) -> NDArray[Any]:
    mask, users = booleans(given, name), len(layout.antennas)
    if mask.ndim < -axis or (mask.shape[axis] == 1 and name == "served"):
        return mask
    if mask.shape[axis] != users:
        raise ValueError(
            f"{spelt(name)} has shape {mask.shape}, but it is for each of the {users} users, "
            "not for each receive antenna"
        )
    return layout.for_rows(mask, axis)


def _error_for_rows(error: NDArray[Any], layout: ReceiverLayout, antennas: int) -> NDArray[Any]:
    """The users are the first axis of (U, L, M, M), (U, N, N), (U, L), (U, N) or (U,)."""
    shape, users, rows = error.shape, len(layout.antennas), layout.antennas.sum()
    forms = {
        -4: shape[-1:] == shape[-2:-1],
        -3: shape[-2:] == (antennas, antennas),
        -2: True,
        -1: len(shape) == 1,
    }
    for axis, fits in forms.items():
        if fits and len(shape) >= -axis and shape[axis] in (users, rows):
            return error if shape[axis] == rows else layout.for_rows(error, axis)
    return error


def _check_whole_bundles(served: NDArray[Any], layout: ReceiverLayout) -> None:
    firsts = (np.cumsum(layout.bundles) - layout.bundles).repeat(layout.bundles)
    if (splits := served != served[:, firsts]).any():
        _, subcarrier, user = first_index(splits)
        raise ValueError(
            f"{spelt('served')} changes for user {user} at subcarrier {subcarrier}, within the bundle that "
            f"starts at {firsts[subcarrier]}. A bundle has one precoder, "
            f"so give sizes in {spelt('bundle')} that end there"
        )
