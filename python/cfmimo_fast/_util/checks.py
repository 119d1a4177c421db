"""Checks of the arguments that several public functions share."""

import math
import operator
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from .arrays import Booleans, Floats, Integers, as_numeric, first_index
from .spelling import spelt

LINEAR_HINT = "it is linear, not in dB"
RATE_HINT = "it is in bit/s/Hz"
WATTS_HINT = "it is in watts, not dBm"


def real_array(value: Any, name: str) -> Floats:
    array = as_numeric(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex")
    return array.astype(np.float64, copy=False)


def positive_array(
    value: Any,
    name: str,
    *,
    allow_zero: bool = False,
    allow_inf: bool = False,
    hint: str = LINEAR_HINT,
    if_zero: str = "",
) -> Floats:
    """Real numbers above zero, of any shape. The error ends with ``if_zero`` where a zero is among them."""
    # After a solve has emptied the caches, NumPy takes far longer over a few numbers than Python does.
    if type(value) is float and 0 < value < math.inf:
        return np.array(value)
    array = real_array(value, name)
    if array.ndim == 1 and 0 < len(array) <= 64:
        numbers = array.tolist()
        if min(numbers) > 0 and sum(numbers) < math.inf:
            return array
    valid = array >= 0 if allow_zero else array > 0
    if not allow_inf:
        valid = valid & (array < math.inf)
    if not valid.all():
        index, name = first_index(~valid), spelt(name)
        place = f"{name}{list(index)}" if index else "it"
        wanted = ("zero or positive" if allow_zero else "positive") + ("" if allow_inf else " and finite")
        ending = if_zero if (array == 0).any() else ""
        raise ValueError(f"{name} must be {wanted}, but {place} is {array[index]:g} ({hint}){ending}")
    return array


def positive_number(value: Any, name: str, *, allow_zero: bool = False, hint: str = LINEAR_HINT) -> float:
    if type(value) is float and 0 < value < math.inf:
        return value
    array = positive_array(value, name, allow_zero=allow_zero, hint=hint)
    if array.size != 1:
        raise ValueError(f"{spelt(name)} must be one number, but has shape {array.shape}")
    return float(array.item())


def whole_number(value: Any, name: str, *, minimum: int = 1) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or number < minimum:
        raise ValueError(f"{spelt(name)} must be an integer of at least {minimum}, not {value!r}")
    return number


def whole_numbers(value: Any, name: str) -> int | list[int]:
    """One count or a list. Whole floats pass, since flags, files and MATLAB hold counts so."""
    values = real_array(value, name)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{spelt(name)} has shape {values.shape}; it must be one count or a list of counts")
    numbers = [int(each) if each.is_integer() else each for each in values.ravel().tolist()]
    counts = [whole_number(each, name) for each in numbers]
    return counts if values.ndim else counts[0]


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{spelt(name)} must be {' or '.join(map(repr, options))}, not {value!r}")
    return value


def boolean(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{spelt(name)} must be True or False, not {value!r}")
    return bool(value)


def complex_dtype(value: Any, name: str) -> np.dtype[Any]:
    with suppress(TypeError):
        dtype: np.dtype[Any] = np.dtype(value)
        if dtype in (np.complex128, np.complex64):
            return dtype
    raise ValueError(f"{name} must be numpy.complex128 or numpy.complex64, not {value!r}")


def tolerance(value: Any, name: str) -> float:
    tol = positive_number(value, name, hint="it is a relative duality gap")
    if tol >= 1:
        raise ValueError(f"{spelt(name)} is a relative duality gap and must be below 1, not {tol:g}")
    return tol


def gain_matrix(gain: Any) -> Floats:
    gains = positive_array(gain, "gain", allow_zero=True)
    if gains.ndim != 2 or gains.size == 0:
        raise ValueError(f"gain has shape {gains.shape}; it must be (K, L): users, APs")
    return gains


def antenna_counts(antennas_per_ap: Any, num_antennas: int) -> Integers:
    """One count per AP, from None (a single AP), one count for all, or a count for each."""
    if antennas_per_ap is None:
        return np.array([num_antennas], dtype=np.int64)
    if type(antennas_per_ap) is int and antennas_per_ap > 0 and num_antennas % antennas_per_ap == 0:
        return np.array([antennas_per_ap] * (num_antennas // antennas_per_ap), dtype=np.int64)
    counts, name = real_array(antennas_per_ap, "antennas_per_ap"), spelt("antennas_per_ap")
    if counts.ndim > 1 or not np.all((counts >= 1) & (counts < 2**31) & (counts == np.floor(counts))):
        raise ValueError(f"{name} must be a positive integer or one for each AP, not {counts.tolist()}")
    whole = counts.astype(np.int64)
    if whole.ndim == 0:
        if num_antennas % whole:
            raise ValueError(
                f"{spelt('antennas_per_ap', int(whole))} does not divide the channel's {num_antennas} "
                "antennas: the counts must add up to N"
            )
        return np.full(num_antennas // whole, whole, dtype=np.int64)
    if whole.sum() != num_antennas:
        raise ValueError(f"{name} adds up to {whole.sum()}, but the channel has {num_antennas} antennas")
    return whole


def power_limits(power_limit: Any, num_antennas: int) -> Floats | None:
    return _limits(power_limit, "power_limit", "antenna", num_antennas)


def ap_power_limits(ap_power_limit: Any, num_aps: int) -> Floats | None:
    return _limits(ap_power_limit, "ap_power_limit", "AP", num_aps)


def _limits(given: Any, name: str, sender: str, count: int) -> Floats | None:
    """One limit in watts for each sender, or None where there is none. Some may be zero, but not all."""
    if given is None:
        return None
    try:
        limits = positive_array(given, name, allow_inf=True, hint=WATTS_HINT)
    except ValueError:
        if not (real_array(given, name) > 0).any():
            raise
        limits = positive_array(given, name, allow_zero=True, allow_inf=True, hint=WATTS_HINT)
    if limits.shape not in ((), (count,)):
        raise ValueError(
            f"{spelt(name)} has shape {limits.shape}; it must be a scalar or one per {sender} ({count},)"
        )
    return np.full(count, limits) if np.isfinite(limits).any() else None


def switched_off(limits: Floats | None, ap_limits: Floats | None, counts: Integers) -> Booleans | None:
    """(N,) the antennas whose limit, or whose AP's budget, is zero. None if there are none."""
    if all(each is None or np.count_nonzero(each) == len(each) for each in (limits, ap_limits)):
        return None
    off = np.zeros(counts.sum(), bool) if limits is None else limits == 0
    if ap_limits is not None:
        off |= (ap_limits == 0).repeat(counts)
    if off.all():
        raise ValueError(
            f"the zeros of {spelt('power_limit')} and {spelt('ap_power_limit')} switch every antenna off"
        )
    return np.asarray(off)
