"""Array types, and the one way in for whatever holds a user's numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .parts import join_parts, record_parts

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]

_PLAIN_NUMBERS = {int, float, complex}
_MOST_AXES = 64


class RaggedError(ValueError):
    """Nested lists whose items differ in shape."""


def as_numeric(value: Any, name: str) -> NDArray[Any]:
    """View an array, a CPU torch tensor, real/imaginary records or lists of them as an array of numbers."""
    if type(value) is np.ndarray and value.dtype.kind in "iufc":
        return value
    plain = _unwrapped(value, name, 0)
    try:
        array = np.asarray(plain)
    except ValueError as error:
        raise RaggedError(f"{name} is not a rectangular array of numbers") from error
    except TypeError as error:
        raise ValueError(f"{name} must hold numbers, not {type(value).__name__}: {error}") from error
    if array.dtype.kind not in "iufc":
        held = type(value).__name__ if array.ndim == 0 else array.dtype
        raise ValueError(f"{name} must hold numbers, not {held}")
    return array


def _unwrapped(value: Any, name: str, depth: int) -> Any:
    """Without what ``np.asarray`` would refuse or silently drop, at any depth of lists."""
    if isinstance(value, list | tuple):
        if depth > _MOST_AXES or set(map(type, value)) <= _PLAIN_NUMBERS:
            return value
        return [_unwrapped(item, name, depth + 1) for item in value]
    if hasattr(value, "resolve_conj"):  # a torch tensor, recognised without importing torch
        return _from_torch(value, name)
    if isinstance(value, np.ndarray) and (fields := record_parts(value.dtype)):
        return join_parts(*(as_numeric(value[field], name) for field in fields))
    if isinstance(value, np.ma.MaskedArray) and not value.dtype.names and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them first")
    return value


def _from_torch(tensor: Any, name: str) -> Any:
    if tensor.device.type != "cpu":
        raise ValueError(f"{name} is a tensor on {tensor.device}; move it with .cpu() first")
    tensor = tensor.detach().to_dense().resolve_conj().resolve_neg()
    if tensor.is_floating_point():
        tensor = tensor.double()  # NumPy has no bfloat16
    elif tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.cfloat()  # nor complex32
    return tensor.numpy()


def broadcasts(given: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    if given == shape[len(shape) - len(given) :]:
        return True
    return len(given) <= len(shape) and all(
        a in (1, b) for a, b in zip(given[::-1], shape[::-1], strict=False)
    )


def first_index(mask: Booleans) -> tuple[int, ...]:
    """Where the first true entry is."""
    return batch_index(int(np.argmax(mask)), mask.shape)


def batch_index(item: int, batch_shape: tuple[int, ...]) -> tuple[int, ...]:
    """Of an item of the flattened batch."""
    return tuple(int(i) for i in np.unravel_index(item, batch_shape)) if batch_shape else ()


def adjoint(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.conj().swapaxes(-1, -2)


def ap_columns(antennas_per_ap: Integers) -> list[slice]:
    """Where each AP's antennas are."""
    ends = np.cumsum(antennas_per_ap).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def sum_per_ap(values: NDArray[Any], antennas_per_ap: Integers) -> NDArray[Any]:
    """Add up the last axis, antennas, within each AP. Booleans are counted."""
    return np.add.reduceat(values, np.cumsum(antennas_per_ap) - antennas_per_ap, axis=-1)


def divide_or_zero(values: Any, divisors: Any) -> NDArray[Any]:
    """The quotients, and zero wherever the divisor is not positive."""
    return np.asarray(values / np.where(divisors > 0, divisors, np.inf))
