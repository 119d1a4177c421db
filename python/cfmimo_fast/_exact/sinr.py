"""The exact solver for SINR targets on estimated channels."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._channels.intake import channel_array
from .._options import (
    PAPER_MODEL,
    Method,
    Minimize,
    OnInfeasible,
    Processing,
    Settings,
    options_of,
    read_settings,
)
from .._radio.estimation_error import as_error_array, estimation_error, implied_counts
from .._radio.grid import RECEIVER, USER, booleans, mean_where_served
from .._radio.power import PowerModel
from .._radio.receivers import ReceiverLayout
from .._radio.rows import refuse_mask_of_rows
from .._util.arrays import Booleans, Floats, Integers, broadcasts, sum_per_ap
from .._util.checks import switched_off, whole_number
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .call import Call, Function, Objective
from .inputs import Inputs, read_inputs
from .local_samples import check_local_designs
from .prepare import counts_or_one_ap, is_count, option_that_needs_aps, solver_call
from .rule import Rule
from .run import Outcome, run
from .solution import BatchSolution, Solution, solution_of
from .solve import solve


def solve_sinr(
    channel: Any,
    target_sinr: Any,
    noise_power: Any,
    error_covariance: Any = None,
    clusters: Any = None,
    processing: Processing = "central",
    tol: float = 1e-6,
    *,
    antennas_per_ap: Any = None,
    served: Any = None,
    method: Method = "newton",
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
    """Find the precoder of least amplifier power whose hardening-bound SINR meets every user's target.

    Interference is allowed, and the estimation error is counted. With means over a user's subcarriers or
    realisations, ``SINR_k = |mean h_k w_k|^2 / (var h_k w_k + interference + error leakage + noise)``, and
    the user's mean rate is at least ``log2(1 + SINR_k)``.

    Args:
        channel: (Q, K, N) estimates, (K, N) or a batch, as in `solve`. Their error must be uncorrelated
            with them, as MMSE estimation leaves it. `calibrate` makes any estimate so.
        target_sinr: Linear: a scalar or (K,); for each item of a batch, (..., 1, K).
        noise_power: Watts on one subcarrier, as in `solve`. A user's noise counts by its mean.
        error_covariance: ``E[e^H e]`` of each link's row: (K, L, M, M), with smaller APs padded by zeros, or
            block-diagonal (K, N, N). ``np.cov(e, rowvar=False)`` is its conjugate, and as it stands can cost
            5 dB. Or variances: one, (K,), (K, L), (K, N), or the channel's shape, which counts by its mean.
            Batch axes may stand in front, except of (K,). None is perfect knowledge.
        clusters: (K, L) booleans that say who may serve whom, or n for each user's n strongest APs.
        processing: "central" precodes from all estimates of a cluster. With "local" each AP uses only its
            own, and the certificate assumes that APs fade independently.
        tol: The relative duality gap to stop at.
        antennas_per_ap: One count for all APs, or one for each. By default the counts that the channel
            knows, or equal APs as many as ``error_covariance`` or ``clusters`` show, or else a single AP.
        served: Booleans, (K,), (Q, K) or (..., Q, K): who is scheduled where.
        method: "newton" or "fixed_point", as in `solve`.
        max_iter: The most passes of one exact solve, counted as in `solve`.
        initial: A warm start: an earlier result, a plan, or (N,) antenna powers.
        threads: By default the cores that this process may use. The result does not depend on it.
        power_limit: Watts per antenna, summed over subcarriers: a scalar or (N,).
        ap_power_limit: Watts for all of an AP's antennas together: a scalar or (L,).
            A zero in either switches that antenna or AP off.
        total_power_limit: Watts for all APs together, in place of ``ap_power_limit``.
        minimize: "amplifiers" or "network", as in `solve`; or "transmit", for the conventional MMSE design
            with optimal powers.
        max_sets: With "network", the most sets of APs to try, as in `solve`.
        power_model: What amplifiers, APs, circuits and links consume.
        average_power: True if Q counts realisations. All powers and limits are then means over Q.
        on_infeasible: "raise", "report" or "exclude", as in `solve`.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.
        verbose: Print one line for each pass.
        progress: Show a bar over the items of a batch, or the sets of a network search.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch. `Solution.precode` applies it to later estimates.

    Raises:
        InfeasibleError: It is proved that no precoder meets the targets, or none within the limits.
        ValueError: An argument is malformed.

    Warns:
        ConvergenceWarning: The result is the best that was found, but is not certified.
        UserWarning: A local design has too few samples, or is over 0.5 dB short on them.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> estimate = drop.estimate(pilot_power=0.1)
        >>> known = (drop.noise_power, estimate.error_covariance)
        >>> solution = cf.solve_sinr(estimate.channel, 2.0, *known)
        >>> solution.hardening_sinr(estimate.channel, *known).round(6)
        array([2., 2., 2., 2., 2., 2., 2., 2.])
    """
    settings = read_settings(locals())
    inputs = read_inputs(channel_array(channel), target_sinr, noise_power, served, "target_sinr")
    outcome = run(sinr_call("solve_sinr", settings, inputs._replace(targets=_targets_per_user(inputs))))
    return solution_of(outcome, rules_of(outcome))


def sinr_call(
    function: Function,
    settings: Settings,
    inputs: Inputs,
    objective: Objective | None = None,
    receivers: ReceiverLayout | None = None,
) -> Call:
    """A solver's call, with what is known of the estimates and by whom."""
    clusters = settings.clusters
    error = None if settings.error_covariance is None else as_error_array(settings.error_covariance)
    mask = None if clusters is None or is_count(clusters) else booleans(clusters, "clusters")
    counts = inputs.counts(settings.antennas_per_ap)
    if counts is None:
        counts = _inferred_counts(error, mask, inputs, settings, objective, receivers)

    call = solver_call(function, settings, inputs, counts)._replace(objective=objective, receivers=receivers)
    if error is not None:
        call = _with_error(call, error)
    if clusters is not None:
        masks = _strongest(call, clusters) if mask is None else _cluster_masks(call, mask)
        call = call._replace(clusters=masks)
    return call


SINR_ONLY = tuple(name for name in options_of(solve_sinr) if name not in options_of(solve))
"""The keywords that zero forcing has no use for."""


def _inferred_counts(
    error: NDArray[Any] | None,
    mask: Booleans | None,
    inputs: Inputs,
    settings: Settings,
    objective: Objective | None,
    layout: ReceiverLayout | None,
) -> Integers:
    """The equal APs that the shape of the clusters or of the error shows, or else a single AP."""
    rows, antennas = inputs.channel.shape[-2:]
    users = layout.users if layout else rows
    if mask is not None and (counts := implied_counts(mask, users, antennas)) is not None:
        return counts
    counts = None if error is None else implied_counts(error, rows, antennas, inputs.batch_shape)
    if error is not None and counts is None:
        counts = implied_counts(error, users, antennas, inputs.batch_shape)
    if error is None or counts is None or len(counts) == 1:
        return counts_or_one_ap(None, inputs, settings, objective)
    if error.shape[-1] == antennas and (option := option_that_needs_aps(settings, objective)):
        warn_caller(
            f"{option} depends on the APs, and without {spelt('antennas_per_ap')} the {antennas} variances "
            f"of each user in {spelt('error_covariance')} make every antenna an AP of its own"
        )
    return counts


def _with_error(call: Call, error: NDArray[Any]) -> Call:
    inputs, served = call.inputs, call.inputs.served_in_batch()
    rows = inputs.channel.reshape(inputs.batch_shape + inputs.channel.shape[1:])
    values, spoilt = estimation_error(error, rows, served, call.antennas_per_ap, call.receivers)
    if spoilt:
        call = call._replace(inputs=inputs._replace(spoilt=spoilt | inputs.spoilt))
    return call.with_error(_per_item(values, 2 if np.isrealobj(values) else 4, inputs))


def _targets_per_user(inputs: Inputs) -> Floats:
    subcarriers, users = inputs.channel.shape[1:3]
    if inputs.targets.shape[1] <= users:
        return inputs.targets
    grid, served = inputs.targets.reshape(-1, subcarriers, users), inputs.served_grid()
    highest = np.where(served, grid, 0).max(axis=1, keepdims=True)
    if (varies := served & (grid != highest)).any():
        raise ValueError(
            f"{spelt('target_sinr')} varies over the subcarriers of user {np.argwhere(varies)[0, -1]}, but "
            "the hardening bound is a mean over them, and so takes one target for each user"
        )
    return np.where(highest > 0, highest, 1)[:, 0]


def _per_item(values: NDArray[Any], ndim: int, inputs: Inputs) -> NDArray[Any]:
    own = values.shape[-ndim:]
    if values.ndim > ndim:
        values = np.broadcast_to(values, (*inputs.batch_shape, *own))
    return np.array(values.reshape(-1, *own), order="C")


def _cluster_masks(call: Call, mask: Booleans) -> Booleans:
    inputs, layout = call.inputs, call.receivers
    links = (layout.users if layout else inputs.channel.shape[-2], len(call.antennas_per_ap))
    if mask.shape[-2:] != links or not broadcasts(mask.shape[:-2], inputs.batch_shape):
        users, is_transposed = (RECEIVER if layout else USER).symbol, mask.shape == links[::-1]
        expected = f"({users}, L) = {links}, or a count of APs"
        if layout and not is_transposed:
            refuse_mask_of_rows(mask, "clusters", -2, expected, layout)
        hint = f"; if it is (L, {users}), transpose it" if is_transposed else ""
        raise ValueError(f"{spelt('clusters')} has shape {mask.shape}; it must be {expected}{hint}")
    return _per_item(layout.for_rows(mask, -2) if layout else mask, 2, inputs)


def _strongest(call: Call, clusters: Any) -> Booleans:
    inputs, counts = call.inputs, call.antennas_per_ap
    size = whole_number(clusters, "clusters")
    rows = inputs.channel
    if (off := switched_off(call.power_limit, call.ap_power_limit, counts)) is not None:
        rows = np.where(off, 0, rows)
    if inputs.served is not None:
        rows = np.where(inputs.served_grid()[..., None], rows, 0)
    parts = rows.view(rows.real.dtype)
    with np.errstate(all="ignore"):  # the core names what is not finite
        gains = sum_per_ap(np.einsum("bqkn,bqkn->bkn", parts, parts, dtype=float), 2 * counts)
    if layout := call.receivers:
        gains = layout.for_rows(layout.for_users(gains, -2), -2)
    return np.asarray(np.argsort(np.argsort(-gains, axis=-1, kind="stable"), axis=-1) < size)


def rules_of(outcome: Outcome) -> tuple[Rule | None, ...]:
    """Each item's rule. Local ones are also checked against the samples that they came from."""
    call, output, inputs = outcome.call, outcome.output, outcome.call.inputs
    (users, antennas), aps = inputs.channel.shape[-2:], len(call.antennas_per_ap)
    variances = np.zeros((1, users, aps)) if call.error_variance is None else call.error_variance
    errors = variances if call.error_covariance is None else call.error_covariance
    clusters, limits, budgets = call.clusters, call.power_limit, call.ap_power_limit

    def rule(item: int) -> Rule:
        noise = inputs.of_item(inputs.noise, item)
        if inputs.noise.shape[1] > users:
            served = inputs.served_in(item) if outcome.served is None else outcome.served[item]
            noise = mean_where_served(noise, served)[None]
        return Rule(
            call.settings.processing,
            output["uplink_power"][item],
            output["downlink_power"][item],
            np.ones((users, aps), bool) if clusters is None else clusters[item % len(clusters)],
            output["sinr"][item] if call.objective else inputs.of_item(inputs.targets, item)[0].copy(),
            np.where(noise[0] > 0, noise[0], 1.0),
            errors[item % len(errors)],
            output["mixing"].get(item, np.zeros(0, complex)),
            np.full(antennas, np.inf) if limits is None else limits,
            np.full(aps, np.inf) if budgets is None else budgets,
            call.settings.average_power,
            call.settings.total_power_limit or np.inf,
        )

    rules = tuple(None if item in output["failures"] else rule(item) for item in range(len(inputs.channel)))
    if call.settings.processing == "local" and aps > 1:
        check_local_designs(outcome, rules)
    return rules
