"""Puts into words why the core has no precoder, or no certificate."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Booleans, Complexes, Integers, first_index
from .._util.checks import switched_off
from .._util.errors import (
    InfeasibleError,
    advise_exclusion,
    backoff_error,
    infeasible,
    out_of_memory,
    unproved,
)
from .._util.spelling import advice, spelt
from .call import Call
from .native import core

LARGEST_RESIDUAL = 1e-7
_ROUNDING_GAP = 1e-12  # what rounding can leave on a channel that is well conditioned


def explain_failure(
    call: Call, item: int, failure: "core.Failure", served: Booleans, prefix: str
) -> ValueError:
    if item in call.inputs.spoilt:
        return ValueError(prefix + call.inputs.spoilt[item])
    if failure["limits_too_low"] or failure["targets_too_high"]:
        return _unreachable(call, failure, prefix)
    if failure["rate_factor"]:
        return _rates_not_reached(call, item, failure, served, prefix)
    channel, where = np.where(served[..., None], call.inputs.channel[item], 0), ""
    if call.columns_read is not None:
        channel, where = np.where(call.columns_read, channel, 0), " on the active antennas"
    elif (off := switched_off(call.power_limit, call.ap_power_limit, call.antennas_per_ap)) is not None:
        channel, where = np.where(off, 0, channel), " on the antennas with a limit above zero"
    if not (finite := np.isfinite(channel)).all():
        q, k, n = first_index(~finite)
        what = "NaN" if np.isnan(channel[q, k, n]) else "infinity"
        row = "row" if call.receivers else "user"
        return ValueError(f"{prefix}channel has {what} at subcarrier {q}, {row} {k}, antenna {n}")
    if call.is_sinr:
        cause = _user_out_of_reach(channel, served, call, item, where)
    else:
        cause = _silent_link(channel, served, where) or _inseparable(
            channel, served, failure["subcarrier"], where
        )
    if cause:
        return infeasible(prefix + cause.finding, cause.remedy, advise_exclusion(), users=cause.users)
    names = {"solve_rate": "target_rate", "maximize": None}
    name = names.get(call.function, "target_sinr" if call.is_sinr else "target_snr")
    target = spelt(name) if name else "the limits"
    return ValueError(
        f"{prefix}the powers are beyond the range of {'single' if _is_single(call) else 'double'} precision: "
        f"check the units of channel, {target} and {spelt('noise_power')}"
        + f". {_aims(call).capitalize()} on the very edge of reach can do this too; try lower ones"
        * (call.is_sinr and (not call.objective or call.objective.sinr_floor is not None))
    )


def explain_stop(call: Call, status: str, gap: float, residual: float) -> str:
    """Of a result that has a precoder but is not converged."""
    if call.receivers:
        return _explain_local_stop(call, status, gap, residual)
    tol = call.settings.tol if call.function in ("solve", "solve_sinr", "maximize") else np.inf
    if residual > LARGEST_RESIDUAL and not (_is_single(call) and gap > tol):
        what = "SINR shortfall" if call.is_sinr else "zero-forcing residual"
        fault = f"the {what} is {residual:.1e}, above {LARGEST_RESIDUAL:g}"
    elif call.objective and gap <= tol and status in ("stalled", "out_of_passes"):
        fault = "no power is wasted at these SINRs, but they may not be a local optimum"
    else:
        fault = f"the gap is {gap:.1e}" + f", above {spelt('tol', tol)}" * (gap > tol)
    if (limits := _limit_names(call)) and not call.objective:
        fault += f", and {limits} may be exceeded"
    if status == "out_of_passes":
        cause = _too_few_passes(call)
    elif status == "stalled":
        cause = "the solver stalled: no step made progress"
    elif tol < gap < _ROUNDING_GAP:
        cause = f"{spelt('tol')} is below the rounding error of double precision"
    elif call.objective:
        cause = "double precision cannot certify powers so far above the noise, or users so alike"
    elif call.is_sinr:
        cause = "double precision cannot certify targets so near the edge of reach, or users so alike"
    else:
        cause = "the problem is too ill-conditioned for double precision to certify"
    if call.settings.minimize == "network" and not call.objective:
        cause += ", and only a certified solve is followed by the network search"
    return f"{fault}; {cause}" + ". The limits are kept" * bool(limits and call.objective)


def _explain_local_stop(call: Call, status: str, gap: float, residual: float) -> str:
    percent = np.format_float_positional(100 * residual, precision=2, fractional=False, trim="-")
    tol = spelt("tol", call.settings.tol)
    fault = (
        f"a rate is {percent}% below its target"
        if residual > 0
        else f"further steps may change the result by a share of {gap:.1e}, with {tol}"
    )
    cause = (
        _too_few_passes(call) if status == "out_of_passes" else "the solver stalled: its steps did not settle"
    )
    return f"{fault}; {cause}" + ". The limits are kept" * bool(_limit_names(call))


def _too_few_passes(call: Call) -> str:
    most = call.settings.max_iter or core.default_passes(call.function, call.settings)
    return f"{spelt('max_iter', most)} iterations were not enough"


def explain_memory(call: Call) -> MemoryError:
    (subcarriers, users), antennas = call.inputs.channel.shape[1:3], int(call.antennas_per_ap.sum())
    shape = (*call.inputs.batch_shape, subcarriers, antennas, users)
    together = users if call.inputs.served is None else int(call.inputs.served_in(0).sum(axis=1).max())
    parts = {
        f"the precoder of shape {shape}": math.prod(shape) * np.dtype(call.settings.dtype).itemsize,
        f"each of several matrices over the {together:,} users who share a subcarrier": 16 * together**2,
    }
    if call.function in ("solve", "solve_sinr") and call.settings.method == "newton":
        parts[f"each of several matrices over the {antennas:,} antennas"] = 8 * antennas**2
    return out_of_memory(f"precoding for {users:,} users and {antennas:,} antennas", parts)


def _is_single(call: Call) -> bool:
    return np.dtype(call.settings.dtype).itemsize == 8


def _limit_names(call: Call) -> str:
    return " and ".join(spelt(name) for name, limit in call.limits._asdict().items() if limit is not None)


def _aims(call: Call) -> str:
    return "floors" if call.objective else "targets"


def _unreachable(call: Call, failure: "core.Failure", prefix: str) -> InfeasibleError:
    if not (limits := _limit_names(call)):
        finding = f"interference keeps the {_aims(call)} out of reach, even of {failure['least_power']:.0e} W"
    else:
        finding = f"no {'' if call.is_sinr else 'zero-forcing '}precoder fits {limits}"
        finding += f", since interference keeps the {_aims(call)} out of reach" * failure["targets_too_high"]
    user = failure["costliest_user"]
    error = backoff_error(
        f"{prefix}{finding} (user {user} is the costliest{advise_exclusion('; ')})",
        failure["backoff_db"],
        _aims(call),
    )
    error.users = [user]
    return error


def _rates_not_reached(
    call: Call, item: int, failure: "core.Failure", served: Booleans, prefix: str
) -> InfeasibleError:
    if cause := _above_ceiling(call, item, served):
        finding, users = cause.finding, cause.users
    else:
        users, limits = [failure["costliest_user"]], _limit_names(call)
        finding = (
            f"no precoder was found that reaches the rates{f' within {limits}' * bool(limits)}, "
            f"though one may exist (user {users[0]} is the costliest{advise_exclusion('; ')})"
        )
    factor = failure["rate_factor"]
    message = f"{prefix}{finding}: {factor:.3g} times all rates can be reached"
    return unproved(InfeasibleError(message, users=users), factor)


class Cause(NamedTuple):
    """Why some users cannot be served at any power."""

    finding: str
    users: list[int]
    remedy: str = ""


def _above_ceiling(call: Call, item: int, served: Booleans) -> Cause | None:
    """No power gives a user more than ``log2(1 + max_sinr)`` on each stream, where they are served."""
    layout, targets = call.receivers, call.target_rates
    if layout is None or targets is None or layout.max_sinr == np.inf:
        return None
    share, rates = layout.for_users(served).mean(axis=0), targets[item % len(targets)]
    ceilings = layout.streams * share * np.log1p(layout.max_sinr) / np.log(2)
    if not (users := np.flatnonzero((share > 0) & (rates > ceilings)).tolist()):
        return None
    others = f" (users {users[1:]} are above theirs too)" if len(users) > 1 else ""
    return Cause(
        f"user {users[0]} asks for {rates[users[0]]:g} bit/s/Hz, but {spelt('max_sinr', layout.max_sinr)} "
        f"puts a ceiling of {ceilings[users[0]]:g} on their streams and subcarriers{others}",
        users,
    )


def _without_channel(users: list[int], where: str) -> Cause | None:
    others = f" (nor have users {users[1:]})" if len(users) > 1 else ""
    return Cause(f"user {users[0]} has no channel{where}: it is all zero{others}", users) if users else None


def _user_out_of_reach(
    channel: NDArray[Any], served: Booleans, call: Call, item: int, where: str
) -> Cause | None:
    heard, wanted = np.asarray(channel.any(axis=0)), np.asarray(served.any(axis=0))
    own = None if call.clusters is None else call.clusters[item % len(call.clusters)]
    if layout := call.receivers:
        heard, wanted = layout.for_users(heard, 0), layout.for_users(wanted)
        own = None if own is None else layout.for_users(own, 0)
    if own is not None:
        if alone := np.flatnonzero(wanted & ~own.any(axis=1)).tolist():
            others = f" (so have users {alone[1:]})" if len(alone) > 1 else ""
            return Cause(f"user {alone[0]} has an empty cluster{others}", alone)
        heard, where = heard & own.repeat(call.antennas_per_ap, axis=1), f" in their cluster{where}"
    return _without_channel(np.flatnonzero(wanted & ~heard.any(axis=1)).tolist(), where)


def _silent_link(channel: NDArray[Any], served: Booleans, where: str) -> Cause | None:
    heard = channel.any(axis=-1)
    if cause := _without_channel(np.flatnonzero(served.any(axis=0) & ~heard.any(axis=0)).tolist(), where):
        return cause
    if not (silent := served & ~heard).any():
        return None
    q, k = first_index(silent)
    remedy = advice("leave it out with {}", "served")
    return Cause(f"user {k} has no channel{where} on subcarrier {q}: it is all zero", [k], remedy)


def _inseparable(channel: NDArray[Any], served: Booleans, subcarrier: int, where: str) -> Cause | None:
    if subcarrier < 0:
        return None
    slots = np.flatnonzero(served[subcarrier])
    if len(slots) > channel.shape[-1]:
        return Cause(
            f"subcarrier {subcarrier} has more users ({len(slots)}) than antennas ({channel.shape[-1]})",
            slots.tolist(),
        )
    if not (users := slots[_dependent_rows(channel[subcarrier, slots].astype(complex))].tolist()):
        return None
    return Cause(
        f"users {users} are linearly dependent{where} on subcarrier {subcarrier}, "
        "to within rounding, so zero forcing cannot separate them",
        users,
    )


def _dependent_rows(rows: Complexes) -> Integers:
    """The rows that take part in the weakest combination of rows, or none if it is not weak."""
    peaks = np.maximum(np.abs(rows.real), np.abs(rows.imag)).max(axis=1, keepdims=True)
    left, singular_values, _ = np.linalg.svd(
        rows.real / peaks + 1j * (rows.imag / peaks), full_matrices=False
    )
    shares = np.abs(left[:, -1])
    return np.flatnonzero((shares > 1e-6) & (singular_values[-1] < 1e-8 * singular_values[0]))
