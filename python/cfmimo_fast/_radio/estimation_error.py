"""The covariance of a channel estimate's error, as users give it."""

from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import (
    Booleans,
    Floats,
    Integers,
    ap_columns,
    as_numeric,
    broadcasts,
    first_index,
    sum_per_ap,
)
from .._util.checks import positive_array
from .._util.spelling import spelt
from .._util.warn import warn_caller
from .grid import RECEIVER, ROW, USER, Owner, Spoilt, mean_where_served, shares_of_mean, spoilt_items
from .receivers import ReceiverLayout
from .statistics_matrices import covariances, stack_padded

NAME = "error_covariance"
# After any batch axes: (K, L, M, M); (K, N, N); one, (K,) or (K, 1 or L or N); and (Q, K, 1 or L or N).
Form = Literal["blocks", "whole", "variances", "grid"]

# An MMSE error is computed as a difference, R - B, so its rounding is a share of the link's power, however
# small the error itself is. The larger share is what an explicit inverse loses in single precision.
_ROUNDING_OF_LINK, _SINGLE_ROUNDING_OF_LINK = 1e-5, 1e-3
# Correlation between APs changes the leakage by at most its norm. This much is 0.4 dB.
_HARMLESS_CORRELATION = 0.1
_HARMLESS_VARIATION = 0.5  # of a variance over the subcarriers: its standard deviation over its mean


def mean_leakage(error: NDArray[Any], precoder: NDArray[Any], served: Booleans, counts: Integers) -> Floats:
    """(..., K) mean power that reaches each user, on their subcarriers, through an `estimation_error`."""
    if not error.any():
        return np.zeros(served.shape[-1])
    if np.isrealobj(error) or not served.all():
        return np.asarray(mean_where_served(leakage(error, precoder, counts), served))
    # If everyone is served everywhere, one sum over all subcarriers and streams does for all users.
    all_streams = precoder.swapaxes(-3, -2).reshape(*precoder.shape[:-3], 1, precoder.shape[-2], -1)
    return np.asarray(leakage(error, all_streams, counts)[..., 0, :] / served.shape[-2])


def leakage(error: NDArray[Any], precoder: NDArray[Any], counts: Integers) -> Floats:
    """(..., Q, K) power that reaches each row on each subcarrier through an `estimation_error`."""
    if np.isrealobj(error):
        parts = np.ascontiguousarray(precoder).view(float)
        ap_power = sum_per_ap(np.einsum("...k,...k->...", parts, parts), counts)
        return np.asarray(ap_power @ error.swapaxes(-1, -2))
    total = np.zeros((1, 1))
    for ap, (own, size) in enumerate(zip(ap_columns(counts), counts, strict=True)):
        if error[..., ap, :, :].any():
            outer = precoder[..., own, :].conj() @ precoder[..., own, :].swapaxes(-1, -2)
            of_rows = error[..., None, :, ap, :size, :size].reshape(*error.shape[:-4], 1, -1, size**2)
            # One large product would wake BLAS's threads, which then stall PyTorch's.
            total = total + (of_rows @ outer.reshape(*outer.shape[:-2], -1, 1))[..., 0].real
    return total


def gradient_in_form(
    by_blocks: NDArray[Any],
    array: NDArray[Any],
    served: Booleans,
    counts: Integers,
    layout: ReceiverLayout | None,
) -> NDArray[Any]:
    """From a gradient by each item's (K, L, M, M), to one that ``array`` broadcasts to.

    This undoes `estimation_error`. ``served`` is (..., Q, K).
    """
    owner, form = _reading(array, (*served.shape, counts.sum()), counts, layout)
    if layout and owner == RECEIVER:
        by_blocks, served = layout.for_users(by_blocks, -4), layout.for_users(served)
    if form == "blocks":
        return by_blocks
    if form == "whole":
        whole = np.zeros((*by_blocks.shape[:-3], counts.sum(), counts.sum()), complex)
        for ap, (own, count) in enumerate(zip(ap_columns(counts), counts, strict=True)):
            whole[..., own, own] = by_blocks[..., ap, :count, :count]
        return whole
    variances = by_blocks.diagonal(axis1=-2, axis2=-1).real[..., np.arange(counts.max()) < counts[:, None]]
    if array.ndim == 1:
        return np.asarray(variances.sum(axis=-1))
    if array.shape[-1:] == counts.shape:
        variances = sum_per_ap(variances, counts)
    if form == "grid":
        return np.asarray(variances[..., None, :, :] * shares_of_mean(served)[..., None])
    return variances


def as_error_array(given: Any) -> NDArray[Any]:
    """Also from lists of matrices, which for unequal APs are padded with zeros."""
    try:
        return as_numeric(given, NAME)
    except ValueError:
        return stack_padded(given, NAME, depth=2)[0]


def implied_counts(
    array: NDArray[Any], users: int, antennas: int, batch_shape: tuple[int, ...] | None = None
) -> Integers | None:
    """The equal APs that its shape speaks of. Axes in front must fit ``batch_shape``, if that is given."""

    def is_per_user(own_axes: int) -> bool:
        fits = batch_shape is None or broadcasts(array.shape[:-own_axes], batch_shape)
        return fits and array.ndim >= own_axes and array.shape[-own_axes] == users and array.size > 0

    if is_per_user(4) and array.shape[-1] == array.shape[-2]:
        aps, size = array.shape[-3:-1]
        return np.full(aps, size, np.int64) if aps * size == antennas else None
    if is_per_user(2) and antennas % array.shape[-1] == 0:
        return np.full(array.shape[-1], antennas // array.shape[-1], np.int64)
    return None


def estimation_error(
    array: NDArray[Any],
    rows: NDArray[Any],
    served: Booleans | None,
    counts: Integers,
    layout: ReceiverLayout | None = None,
) -> tuple[NDArray[Any], Spoilt]:
    """Complex (..., K, L, M, M) covariances or real (..., K, L) variances, and the items that they spoil.

    ``rows`` are the (..., Q, K, N) estimates, and ``served`` broadcasts to their first axes. With a
    ``layout`` the array may be for each user. It is then checked as it was given, and repeated afterwards.
    """
    owner, form = _reading(array, rows.shape, counts, layout)
    of_users = layout if owner == RECEIVER else None
    values, spoilt = _read(array, form, owner, rows, served, counts, of_users)
    return of_users.for_rows(values, -2 if np.isrealobj(values) else -4) if of_users else values, spoilt


def _read(
    array: NDArray[Any],
    form: Form,
    owner: Owner,
    rows: NDArray[Any],
    served: Booleans | None,
    counts: Integers,
    of_users: ReceiverLayout | None,
) -> tuple[NDArray[Any], Spoilt]:
    """Checked values for each row, or for each user ``of_users``."""
    users = of_users.users if of_users else rows.shape[-2]
    scheduled = of_users.for_users(served) if of_users and served is not None else served
    values, are_matrices = _per_link(array, form, owner, scheduled, counts), form in ("blocks", "whole")
    own_axes, spoilt = 3 if are_matrices else 1, Spoilt()
    with suppress(ValueError):  # most input is exact, and needs no pass over the estimates
        return _checked(values, are_matrices, users, counts, None), spoilt

    mask = np.broadcast_to(True if served is None else served, rows.shape[:-1])
    needed, power = np.asarray(mask.any(axis=-2)), _link_power(rows, mask, counts)
    if of_users:
        needed, power = of_users.for_users(needed), of_users.for_users(power, -2)
    if values.ndim <= own_axes + 1:  # one for all items
        batch_axes = tuple(range(rows.ndim - 3))
        needed = np.asarray(needed.any(axis=batch_axes))
        power = power.max(axis=batch_axes, initial=0, where=power < np.inf)
    values = np.where(needed.reshape(needed.shape + (1,) * own_axes), values, 0)
    if needed.ndim > 1:
        finite = np.isfinite(values).all(axis=tuple(range(-own_axes, 0)), keepdims=True)
        spoilt = spoilt_items(~finite.reshape(needed.shape), NAME, owner)
        values = np.where(finite, values, 0)
    is_single = are_matrices and array.dtype in (np.float32, np.complex64)
    rounding = power * (_SINGLE_ROUNDING_OF_LINK if is_single else _ROUNDING_OF_LINK)
    try:
        return _checked(values, are_matrices, users, counts, rounding), spoilt
    except ValueError as error:
        if not is_single or not np.isfinite(values).all():
            raise
        raise ValueError(f"{error}; if it is R - B, compute that in double precision") from None


def _link_power(rows: NDArray[Any], served: Booleans, counts: Integers) -> Floats:
    """(..., K, L) of the estimates. Infinite where they are not finite, which is reported elsewhere."""
    with np.errstate(all="ignore"):
        squares = np.abs(np.where(served[..., None], rows, 0)).astype(float) ** 2
        power = sum_per_ap(squares.sum(axis=-3), counts) / np.maximum(served.sum(axis=-2), 1)[..., None]
    return np.where(np.isnan(power), np.inf, power)


def _checked(
    values: NDArray[Any], are_matrices: bool, users: int, counts: Integers, rounding: Floats | None
) -> NDArray[Any]:
    """``rounding`` is how far each link's values may be from valid ones."""
    if are_matrices:
        inside = np.arange(values.shape[-1]) < counts[:, None]
        if (stray := (values != 0) & ~(inside[:, :, None] & inside[:, None, :])).any():
            raise ValueError(
                f"{NAME}{list(first_index(stray))} is not zero, but lies beyond that AP's antennas; "
                "a smaller AP's matrix is padded with zeros"
            )
        # Rounding does not make every variance negative, but B - R in place of R - B does.
        has_positive = (values.diagonal(axis1=-2, axis2=-1).real > 0).any()
        return covariances(values, NAME, rounding if rounding is not None and has_positive else 0.0)
    per_antenna = values.shape[-1:] not in ((), (1,), (len(counts),))
    if rounding is not None:
        # Variances that are all negative are in dB.
        rounding = rounding / counts if (values.real > 0).any() else np.zeros_like(rounding)
        slack = rounding.repeat(counts, axis=-1) if per_antenna else rounding
        nearest = np.maximum(values.real, 0)
        with np.errstate(invalid="ignore"):  # what is not finite is named below
            values = np.where(np.abs(values - nearest) <= slack + 1e-6 * nearest, nearest, values)
        if not values.imag[np.isfinite(values)].any():
            values = values.real
    variances = positive_array(values, NAME, allow_zero=True)
    if per_antenna:
        return _diagonal_matrices(variances, counts)
    return np.array(np.broadcast_to(variances, (*variances.shape[:-2], users, len(counts))))


def _diagonal_matrices(variances: Floats, counts: Integers) -> NDArray[Any]:
    """From (..., K, N). They stay variances if each AP's antennas share one, which is quicker to solve."""
    firsts, size = variances[..., np.cumsum(counts) - counts], int(counts.max())
    if (firsts.repeat(counts, axis=-1) == variances).all():
        return firsts
    matrices = np.zeros((*firsts.shape, size, size), complex)
    aps, places = np.nonzero(np.arange(size) < counts[:, None])
    matrices[..., aps, places, places] = variances
    return matrices


def _reading(
    array: NDArray[Any], shape: tuple[int, ...], counts: Integers, layout: ReceiverLayout | None
) -> tuple[Owner, Form]:
    """Whom the array has values for, and in which form. ``shape`` is the channel's."""
    sizes = {USER: shape[-2]} if layout is None else {RECEIVER: layout.users}
    if layout and layout.users != shape[-2] and array.ndim:
        sizes = {ROW: shape[-2]} | sizes
    forms = {owner: _form(array, shape, owner, size, counts) for owner, size in sizes.items()}
    readings = [(owner, form) for owner, form in forms.items() if form]
    if not readings:
        raise _wrong_shape(array.shape, sizes, counts)
    if len(readings) > 1:
        readings = [(owner, form) for owner, form in readings if _may_hold(array, form)] or readings
    if len(readings) > 1:
        warn_caller(
            f"{spelt(NAME)} of shape {array.shape} is read for each row, though it also fits the users; "
            "give it as (..., K, L, M, M), with every axis of the batch"
        )
    return readings[0]


def _form(
    array: NDArray[Any], shape: tuple[int, ...], owner: Owner, users: int, counts: Integers
) -> Form | None:
    """The form that its shape has if it is for this many users or rows."""
    batch, (subcarriers, _, antennas) = shape[:-3], shape[-3:]
    aps, size = len(counts), int(counts.max())

    def has_axes(*own: int) -> bool:
        return array.shape[-len(own) :] == own and broadcasts(array.shape[: -len(own)], batch)

    if has_axes(users, aps, size, size):
        return "blocks"
    if array.shape in ((), (users,)) or has_axes(users, aps):
        return "variances"
    last = array.shape[-1]
    is_per_user, is_whole = has_axes(users, last), has_axes(users, antennas, antennas)
    if last in (1, aps, antennas) and (is_per_user or has_axes(subcarriers, users, last)):
        if not is_whole or antennas == 1:
            return "variances" if is_per_user else "grid"
        if np.isrealobj(array):
            raise ValueError(
                f"{spelt(NAME)} of shape {array.shape} may be variances or ({owner.symbol}, N, N) matrices; "
                f"give it as ({owner.symbol}, L, M, M) = {(users, aps, size, size)}"
            )
    return "whole" if is_whole else None


def _may_hold(array: NDArray[Any], form: Form) -> bool:
    """Variances are real. Real covariances are symmetric, and hardly ever have all entries alike."""
    if form in ("variances", "grid"):
        return np.isrealobj(array)
    is_uniform = array.shape[-1] > 1 and (array == array[..., :1, :1]).all()
    return np.iscomplexobj(array) or (not is_uniform and np.allclose(array, array.swapaxes(-1, -2), atol=0))


def _wrong_shape(given: tuple[int, ...], sizes: dict[Owner, int], counts: Integers) -> ValueError:
    owner, users = list(sizes.items())[-1]
    k, aps, size = owner.symbol, len(counts), int(counts.max())
    hint = f"is {spelt('antennas_per_ap')} set?" if aps == 1 else "M is the largest AP's"
    if aps > 1 and given[-3:] == (1, counts.sum(), counts.sum()):
        hint = f"it is for a single AP; if it comes from calibrate, give that {spelt('antennas_per_ap')} too"
    elif len(given) == 4 and given[0] == given[1] and given[3] in sizes.values():
        hint = f"if it is (M, M, L, {k}), pass its .transpose(3, 2, 0, 1)"
    elif len(given) == 2 and given[0] == aps and given[1] in sizes.values():
        hint = f"if it is (L, {k}), transpose it"
    for_rows = f". The K = {sizes[ROW]} rows may stand in place of the users" if ROW in sizes else ""
    return ValueError(
        f"{spelt(NAME)} has shape {given}; it must be ({k}, L, M, M) = {(users, aps, size, size)} or "
        f"({k}, N, N); or variances: ({k}, L) = {(users, aps)}, ({k}, N), ({k},), (Q, {k}, N) or one ({hint})"
        + for_rows
    )


def _per_link(
    array: NDArray[Any], form: Form, owner: Owner, served: Booleans | None, counts: Integers
) -> NDArray[Any]:
    """Unchecked (..., K, L, M, M) matrices, or (..., K, 1 or L or N) variances."""
    if form == "whole":
        return _diagonal_blocks(array, counts, owner)
    if form == "grid":
        return _mean_variances(array, served, owner)
    return array[:, None] if array.ndim == 1 else array


def _mean_variances(variances: NDArray[Any], served: Booleans | None, owner: Owner) -> NDArray[Any]:
    """Of (..., Q, K, any), over each user's own subcarriers."""
    mask = np.ones(variances.shape[-3:-1], bool) if served is None else served
    mask, variances = np.broadcast_arrays(mask[..., None], variances)
    own, samples = np.where(mask, variances, 0), np.maximum(mask.sum(axis=-3), 1)
    with np.errstate(invalid="ignore"):  # what is not finite stays so
        mean = own.sum(axis=-3, dtype=np.result_type(own, float)) / samples
        deviation = np.sqrt((mask * np.abs(own - mean[..., None, :, :]) ** 2).sum(axis=-3) / samples)
    if (varies := deviation.sum(axis=-1) > _HARMLESS_VARIATION * np.abs(mean).sum(axis=-1)).any():
        warn_caller(
            f"{spelt(NAME)} varies much over the subcarriers of {owner.noun} {first_index(varies)[-1]}, "
            "but only its mean counts, so users may miss their targets"
        )
    # A mean must not hide a negative variance.
    lowest = own.real.min(axis=-3)
    return np.asarray(np.where(lowest < -_ROUNDING_OF_LINK * np.abs(mean), lowest, mean))


def _diagonal_blocks(whole: NDArray[Any], counts: Integers, owner: Owner) -> NDArray[Any]:
    """The APs' own matrices, from (..., K, N, N)."""
    size = int(counts.max())
    blocks = np.zeros((*whole.shape[:-2], len(counts), size, size), whole.dtype)
    outside = np.abs(whole).astype(float)
    root = np.sqrt(outside.diagonal(axis1=-2, axis2=-1))
    for ap, (own, count) in enumerate(zip(ap_columns(counts), counts, strict=True)):
        blocks[..., ap, :count, :count], outside[..., own, own] = whole[..., own, own], 0
    with np.errstate(all="ignore"):  # an antenna without an error gives 0 / 0
        correlation = np.sqrt(np.nansum((outside / root[..., None] / root[..., None, :]) ** 2, axis=(-2, -1)))
    if (matters := correlation > _HARMLESS_CORRELATION).any():
        check = "hardening_sinr" if owner == USER else "the solution's rate"
        warn_caller(
            f"{spelt(NAME)} of {owner.noun} {first_index(matters)[-1]} has entries outside the APs' blocks. "
            f"They are left out, so users may miss their targets; check {check} on the true channel"
        )
    return blocks
