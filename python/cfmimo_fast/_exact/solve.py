"""Zero forcing on an instantaneous channel: the exact solver, and the conventional precoder."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._channels.intake import channel_array
from .._options import PAPER_MODEL, Method, Minimize, OnInfeasible, Settings, read_settings
from .._radio.power import PowerModel, Prices
from .._util.arrays import Floats, Integers, sum_per_ap
from .call import Call, Design
from .inputs import Inputs, check_enough_antennas, read_inputs
from .prepare import counts_or_one_ap, solver_call
from .run import run
from .solution import BatchSolution, Solution, solution_of


def solve(
    channel: Any,
    target_snr: Any,
    noise_power: Any,
    *,
    antennas_per_ap: Any = None,
    served: Any = None,
    method: Method = "newton",
    tol: float = 1e-8,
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
    """Find the zero-forcing precoder that meets every SNR target with the least amplifier power.

    On subcarrier q the users receive ``H_q @ W_q @ symbols + noise``, with no conjugate, and the precoder
    makes ``H_q @ W_q = diag(sqrt(target_snr * noise_power))``. The channel is taken for the truth; for an
    estimate, use `solve_sinr`.

    Args:
        channel: (Q, K, N) subcarriers, users, antennas, each AP's antennas adjacent. (K, N) is one
            subcarrier, and (..., Q, K, N) is a batch. An array or a CPU torch tensor; it is not modified.
        target_snr: The linear SNR on each subcarrier: a scalar, (K,), (Q, K) or (..., Q, K).
        noise_power: The noise variance on one subcarrier, in watts, with any shape of the targets.
            One for each item of a batch is (..., 1, 1).
        antennas_per_ap: One count for all APs, or one for each. By default the counts that the channel
            knows from its layout or drop, or else a single AP.
        served: Booleans with any shape of the targets: who is scheduled where. Others get a zero column
            and no null, and their channel is not read.
        method: "newton" gives exact zeros for antennas that are off. "fixed_point" is the paper's
            method, which is far slower and never reaches zero.
        tol: The relative duality gap to stop at.
        max_iter: The most passes of one exact solve; by default 500, or 100,000 for the fixed point.
            A pass is one run over the channel at new weights. Repeating a pass more accurately, to
            certify or write the precoder, is not counted, nor is the search for an error's ``backoff_db``.
            A network search or an exclusion makes many solves, and it holds for each exact one.
        initial: A warm start: an earlier result, a plan, or (N,) antenna powers.
        threads: By default the cores that this process may use. The result does not depend on it.
        power_limit: Watts per antenna, summed over subcarriers: a scalar or (N,).
        ap_power_limit: Watts for all of an AP's antennas together: a scalar or (L,).
            A zero in either switches that antenna or AP off.
        total_power_limit: Watts for all APs together, in place of ``ap_power_limit``.
        minimize: "amplifiers" is solved exactly. "network" also counts the APs and circuits that are on,
            by a search that is never worse. "transmit" is the transmit power, whatever the model.
        max_sets: With "network", the most sets of APs to try, though a first descent is always completed.
            More never give a worse result. By default a local search, and with up to 16 APs a proof within
            5000 sets; see `Solution.proven_best`.
        power_model: What amplifiers, APs, circuits and links consume.
        average_power: True if Q counts realisations. All powers and limits are then means over Q.
        on_infeasible: "exclude" serves those who can be served; see `Solution.served`. In a batch,
            "report" lists infeasible items in ``errors`` and solves the others. With either, a NaN costs
            only its own item.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.
        verbose: Print one line for each pass.
        progress: Show a bar over the items of a batch, or the sets of a network search.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch.

    Raises:
        InfeasibleError: The users cannot be separated, or no precoder fits the limits.
        ValueError: An argument is malformed.

    Warns:
        ConvergenceWarning: The result is the best that was found, but is not certified.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> cf.solve(drop.channel, drop.target_snr, drop.noise_power, power_limit=3.0).status
        'converged'
    """
    settings = read_settings(locals())
    inputs = _zero_forcing_inputs(channel, target_snr, noise_power, settings)
    counts = counts_or_one_ap(inputs.counts(antennas_per_ap), inputs, settings)
    return solution_of(run(solver_call("solve", settings, inputs, counts)))


def zero_forcing(
    channel: Any,
    target_snr: Any,
    noise_power: Any,
    *,
    antennas_per_ap: Any = None,
    served: Any = None,
    threads: int | None = None,
    average_power: bool = False,
    on_infeasible: OnInfeasible = "raise",
    dtype: DTypeLike = np.complex128,
    progress: bool = False,
) -> Solution | BatchSolution:
    """The conventional precoder ``H^H (H H^H)^-1``, scaled to the targets: it transmits the least power.

    ``converged`` vouches for the residual alone, and ``gap`` bounds the share of the power of equal
    amplifiers that `solve` could save. Result and errors are otherwise those of `solve`.

    Args:
        channel: (Q, K, N), (K, N) or a batch, as in `solve`.
        target_snr: Linear: a scalar, (K,), (Q, K) or (..., Q, K).
        noise_power: Watts on one subcarrier, with any shape of the targets.
        antennas_per_ap: One count for all APs, or one for each.
        served: Booleans with any shape of the targets: who is scheduled where.
        threads: By default the cores that this process may use.
        average_power: True if powers are means over Q, not sums.
        on_infeasible: "raise", "report" or "exclude", as in `solve`.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.
        progress: Show a bar over the items of a batch.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> len(cf.zero_forcing(drop.channel, drop.target_snr, drop.noise_power).active_aps)
        8
    """
    settings = read_settings(locals())
    inputs = _zero_forcing_inputs(channel, target_snr, noise_power, settings)
    counts = counts_or_one_ap(inputs.counts(antennas_per_ap), inputs, settings)
    equal_weights = Design(np.ones((1, inputs.channel.shape[-1])))
    return solution_of(run(Call("precode", settings, inputs, counts, equal_weights)))


def precode_with_weights(
    channel: Any,
    target_snr: Any,
    noise_power: Any,
    settings: Settings,
    weights: Floats,
    antennas_per_ap: Integers,
    prices: Prices,
) -> Solution | BatchSolution:
    """One pass with a plan's weights. The channel has all columns, or those of the APs with any weight."""
    inputs = _zero_forcing_inputs(channel, target_snr, noise_power, settings)
    is_read = weights > 0
    if (columns := inputs.channel.shape[-1]) != len(weights):
        at_active_ap = np.repeat(sum_per_ap(is_read, antennas_per_ap) > 0, antennas_per_ap)
        if columns != at_active_ap.sum():
            raise ValueError(
                f"channel has {columns} antennas, but must have all {len(weights)} "
                f"or the {at_active_ap.sum()} of the active APs"
            )
        is_read = is_read[at_active_ap]
    call = Call(
        "precode", settings, inputs, antennas_per_ap, Design(weights[None]), prices, columns_read=is_read
    )
    return solution_of(run(call))


def _zero_forcing_inputs(channel: Any, target_snr: Any, noise_power: Any, settings: Settings) -> Inputs:
    array = channel_array(channel)
    check_enough_antennas(array, settings.served, settings.on_infeasible)
    inputs = read_inputs(array, target_snr, noise_power, settings.served)
    if settings.served is not None:  # it may turn out to name everyone
        check_enough_antennas(array, inputs.served, settings.on_infeasible)
    return inputs
