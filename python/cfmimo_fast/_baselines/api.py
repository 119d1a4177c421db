"""`baseline`: checks its arguments, and puts directions and powers together."""

from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import DTypeLike

from .._channels.intake import channel_array
from .._exact.call import Call
from .._exact.given import unoptimised
from .._exact.inputs import per_user, read_inputs
from .._exact.native import core
from .._exact.prepare import require_limits
from .._exact.sinr import sinr_call
from .._exact.solution import BatchSolution, Solution
from .._options import Option, Processing, read_settings
from .._radio import link
from .._radio.grid import mean_where_served
from .._util import checks
from .._util.arrays import Booleans, Complexes, Floats, batch_index, broadcasts, first_index
from .._util.errors import ConvergenceWarning
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .directions import Knowledge, Scheme, directions
from .powers import Beams, PowerRule


def _checked_scheme(scheme: Any, name: str) -> str:
    if isinstance(scheme, str) and (central := {"l-mmse": "mmse", "lp-mmse": "p-mmse"}.get(scheme.lower())):
        raise ValueError(f"{scheme} is {spelt(name, central)} with {spelt('processing', 'local')}")
    return checks.choice(scheme, name, get_args(Scheme))


# The keywords that no solver has, as a study takes them.
BASELINE_OPTIONS = {
    "scheme": Option(get_args(Scheme)),
    "power": Option(get_args(PowerRule)),
    "uplink_power": Option(float, check=partial(checks.positive_number, hint=checks.WATTS_HINT)),
}


def baseline(
    channel: Any,
    scheme: Scheme,
    noise_power: Any,
    error_covariance: Any = None,
    clusters: Any = None,
    processing: Processing = "central",
    *,
    power: PowerRule = "equal",
    uplink_power: Any = None,
    gain: Any = None,
    user_weights: Any = None,
    antennas_per_ap: Any = None,
    served: Any = None,
    power_limit: Any = None,
    ap_power_limit: Any = None,
    total_power_limit: float | None = None,
    average_power: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    dtype: DTypeLike = np.complex128,
) -> Solution | BatchSolution:
    """A conventional precoder within the limits, to compare an optimum with. It needs a limit.

    The formulas are those of Demir, Björnson and Sanguinetti's "Foundations of User-Centric Cell-Free Massive
    MIMO". Directions have a unit mean norm over the subcarriers, and under local processing at each AP.

    Args:
        channel: (Q, K, N) estimates, (K, N) or a batch, as in `solve_sinr`.
        scheme: "mr", "zf", "rzf" or "mmse". RZF is MMSE without the error covariance, and zero forcing its
            limit of least squares. The partial "p-rzf" and "p-mmse" avoid only the users who share an AP with
            the one whom they serve, or under local processing that AP's own users.
        noise_power: Watts on one subcarrier, as in `solve_sinr`.
        error_covariance: ``E[e^H e]`` of each link's row, as in `solve_sinr`. None is perfect knowledge.
        clusters: (K, L) booleans that say who may serve whom, or n for each user's n strongest APs.
        processing: "central" or "local". Local "mmse" and "p-mmse" are the book's L-MMSE and LP-MMSE.
        power: "equal" for all users, or under local processing for an AP's users. "fractional" is the book's
            rule. "min_sinr" and "sum_rate" choose the powers for that objective of `maximize`, under local
            processing one for each user and AP.
        uplink_power: Watts on one subcarrier, which set the regularisation: a scalar or (K,). By default all
            that the limits allow on one subcarrier, over the number of users.
        gain: (K, L) large-scale gains for "fractional". By default the mean power of an antenna's estimate
            plus that of its error.
        user_weights: For "min_sinr" and "sum_rate", as in `maximize`.
        antennas_per_ap: One count for all APs, or one for each, as in `solve_sinr`.
        served: Booleans, (K,), (Q, K) or (..., Q, K): who is scheduled where.
        power_limit: Watts per antenna, summed over subcarriers: a scalar or (N,).
        ap_power_limit: Watts for all of an AP's antennas together: a scalar or (L,).
            A zero in either switches that antenna or AP off.
        total_power_limit: Watts for all APs together, in place of ``ap_power_limit``.
        average_power: True if Q counts realisations. All powers and limits are then means over Q.
        tol: The gap at which "min_sinr" and "sum_rate" stop.
        max_iter: The most steps that they take; by default 1000.
        dtype: Of the precoder: ``numpy.complex128`` or ``numpy.complex64``.

    Returns:
        A `Solution`, or a `BatchSolution` for a batch, with the status "baseline". It claims no optimum. Its
        ``user_rates`` are those of the hardening bound on these estimates. Users without a channel in their
        cluster get nothing, and are left out of ``served``.

    Raises:
        ValueError: An argument is malformed, or a limit is missing.

    Warns:
        ConvergenceWarning: The powers keep the limits, but had not settled. The status then says why.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> rzf = cf.baseline(drop.channel, "rzf", drop.noise_power, power="min_sinr", ap_power_limit=1.0)
        >>> best = cf.maximize(drop.channel, "min_sinr", drop.noise_power, ap_power_limit=1.0)
        >>> bool(rzf.user_rates.min() < best.user_rates.min())
        True
    """
    settings = read_settings(locals())
    _checked_scheme(scheme, "scheme")
    checks.choice(power, "power", get_args(PowerRule))
    check_weights(power, user_weights)
    inputs = read_inputs(channel_array(channel), 1.0, noise_power, served)
    call = sinr_call("baseline", settings, inputs)
    require_limits(call, "a baseline uses all the power that it may")
    batch, users = inputs.batch_shape, inputs.channel.shape[-2]
    weights = per_user(1.0 if user_weights is None else user_weights, "user_weights", batch, users)
    uplink = _usual_uplink_power(call) if uplink_power is None else uplink_power
    uplink = per_user(uplink, "uplink_power", batch, users, hint=checks.WATTS_HINT)
    gains = None if gain is None else _checked_gain(gain, batch, (users, len(call.antennas_per_ap)))
    items = []
    for item in range(len(inputs.channel)):
        own = (None if each is None else each[item % len(each)] for each in (uplink, weights, gains))
        try:
            items.append(_design(call, item, scheme, power, *own))
        except ValueError as error:
            raise ValueError(f"item {batch_index(item, batch)}: {error}" if batch else str(error)) from None
    precoder, mask, rates, passes, status = (
        np.stack(each).reshape(batch + np.shape(each[0])) for each in zip(*items, strict=True)
    )
    return unoptimised(
        np.ascontiguousarray(precoder, settings.dtype),
        call.antennas_per_ap,
        status,
        None if mask.all() else mask,
        rates,
        settings.average_power,
        is_local=processing == "local",
        passes=passes,
    )


def check_weights(power: str, user_weights: Any) -> None:
    if user_weights is not None and power in ("equal", "fractional"):
        raise ValueError(
            f"{spelt('user_weights')} needs {spelt('power', 'min_sinr')} or {spelt('power', 'sum_rate')}"
        )


class _Design(NamedTuple):
    precoder: Complexes
    served: Booleans
    user_rates: Floats
    passes: int
    status: str


def _design(
    call: Call, item: int, scheme: Scheme, power: PowerRule, uplink: Any, weights: Any, gain: Floats | None
) -> _Design:
    if item in call.inputs.spoilt:
        raise ValueError(call.inputs.spoilt[item])
    served, is_local = call.inputs.served_in(item), call.settings.processing == "local"
    noise = mean_where_served(call.inputs.of_item(call.inputs.noise, item), served)
    noise = np.where(noise > 0, noise, 1)
    known = _knowledge(call, item, noise)
    with np.errstate(all="ignore"):  # what is out of range is named below
        beams = Beams(call, known, directions(known, scheme, is_local, uplink))
        if not beams.is_used.any():
            raise ValueError(
                "no user has a channel to an antenna of their cluster, or it is out of all proportion to "
                "the noise"
            )
        passes, status = 0, "baseline"
        if power == "equal":
            amplitudes = beams.equal()
        elif power == "fractional":
            if gain is not None:
                _check_gain_covers(gain, known.clusters & beams.is_used.T)
            amplitudes = beams.fractional(_mean_gain(known) * noise[:, None] if gain is None else gain)
        else:
            if is_local and (served != served[0]).any():
                raise ValueError(
                    f"{spelt('power', power)} under local processing takes the APs to fade independently, "
                    "which a schedule that varies over the subcarriers breaks"
                )
            amplitudes, output = beams.optimal(
                power, weights * (served.mean(axis=0) if power == "sum_rate" else 1)
            )
            passes, status = output["iterations"], _status_of_powers(output, power)
        precoder = beams.precoder(amplitudes)
    if not (np.isfinite(precoder).all() and precoder.any()):
        raise ValueError(
            "the powers are beyond the range of double precision: check the units of channel, the limits "
            "and noise_power"
        )
    served = served & precoder.any(axis=(0, 1))
    rows = known.channel.transpose(1, 2, 0, 3)[:, :, known.is_antenna]
    error = None if known.error is None else known.error.swapaxes(0, 1)
    sinr = link.checked_hardening_sinr(rows, precoder, served, 1.0, error, call.antennas_per_ap)
    return _Design(precoder, served, served.mean(axis=0) * np.log2(1 + sinr), passes, status)


def _status_of_powers(output: "core.PlanOutput", power: str) -> str:
    """Warns if they had not settled. Powers that are out of range are refused later."""
    if (stop := core.STOPS[output["stop"]]) in ("converged", "out_of_range"):
        return "baseline"
    warn_caller(
        f"the powers for {spelt('power', power)} keep the limits, but their gap is {output['gap']:.1e} after "
        f"{output['iterations']} steps; raise {spelt('max_iter')} or {spelt('tol')}",
        ConvergenceWarning,
    )
    return stop


def _check_gain_covers(gain: Floats, in_use: Booleans) -> None:
    if (lacks := in_use.any(axis=1) & ~(gain * in_use).any(axis=1)).any():
        raise ValueError(
            f"{spelt('gain')} is zero for user {lacks.argmax()}, who has a channel in their cluster"
        )


def _knowledge(call: Call, item: int, noise: Floats) -> Knowledge:
    counts, served = call.antennas_per_ap, call.inputs.served_in(item)
    is_antenna = np.arange(counts.max()) < counts[:, None]
    is_on = is_antenna.copy()
    if (off := checks.switched_off(call.power_limit, call.ap_power_limit, counts)) is not None:
        is_on[is_antenna] = ~off
    rows = np.where(served[..., None] & is_on[is_antenna], call.inputs.channel[item], 0)
    if not (finite := np.isfinite(rows)).all():
        raise ValueError(
            "channel has NaN or infinity at subcarrier {}, user {}, antenna {}".format(*first_index(~finite))
        )
    padded = np.zeros((*served.shape, *is_antenna.shape), complex)
    padded[:, :, is_antenna] = rows / np.sqrt(noise)[:, None]

    error = None
    if call.error_covariance is not None:
        error = call.error_covariance[item % len(call.error_covariance)]
    elif call.error_variance is not None:
        error = call.error_variance[item % len(call.error_variance)][..., None, None] * np.eye(
            counts.max(), dtype=complex
        )
    if error is not None:
        error = error / noise[:, None, None, None] * (is_on[:, :, None] & is_on[:, None, :])
        error = np.ascontiguousarray(error.swapaxes(0, 1))
    clusters = (
        np.ones((len(noise), 1), bool) if call.clusters is None else call.clusters[item % len(call.clusters)]
    )
    return Knowledge(
        np.ascontiguousarray(padded.transpose(2, 0, 1, 3)),
        error,
        clusters & is_on.any(axis=1),
        served,
        is_antenna,
        was_single=rows.dtype == np.complex64,
    )


def _mean_gain(known: Knowledge) -> Floats:
    """(K, L) of one antenna."""
    power = mean_where_served((np.abs(known.channel) ** 2).sum(axis=-1), known.served)
    if known.error is not None:
        power += np.einsum("lkmm->lk", known.error).real
    return np.asarray(power.T / known.is_antenna.sum(axis=1))


def _usual_uplink_power(call: Call) -> float:
    subcarriers, users, _ = call.inputs.channel.shape[1:]
    budget = min(call.limits.most_of_aps(call.antennas_per_ap).sum(), call.limits.total_power_limit or np.inf)
    return float(budget / users / (1 if call.settings.average_power else subcarriers))


def _checked_gain(gain: Any, batch: tuple[int, ...], links: tuple[int, int]) -> Floats:
    """(B or 1, K, L)"""
    gains = checks.positive_array(gain, "gain", allow_zero=True)
    if gains.shape[-2:] != links or not broadcasts(gains.shape[:-2], batch):
        hint = "; if it is (L, K), transpose it" if gains.shape == links[::-1] else ""
        raise ValueError(f"{spelt('gain')} has shape {gains.shape}; it must be (K, L) = {links}{hint}")
    return np.broadcast_to(gains, (*batch, *links) if gains.ndim > 2 else links).reshape(-1, *links)
