"""Reads and checks stacks of Hermitian positive semidefinite matrices."""

from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Complexes, Floats, Integers, adjoint, as_numeric, first_index

# Loose enough for matrices that went through single precision or came from numerical integration.
_ROUNDING = 2e-6
_PIECE_ENTRIES = 2**15
_NEGLIGIBLE = 1e-14  # an eigenvalue this far below zero, relatively, is left as it is

_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array


def stack_padded(value: Any, name: str, *, depth: int) -> tuple[NDArray[Any], Integers]:
    """Square matrices as one array, and their sizes.

    ``depth`` levels of lists may hold matrices of different sizes, which are padded with zeros.
    """
    if isinstance(value, np.ndarray) and value.dtype == object:  # a MATLAB cell array
        value = value.tolist()
    try:
        array = as_numeric(value, name)
    except ValueError:
        if depth == 0 or not isinstance(value, list | tuple):
            raise
        parts = [stack_padded(part, f"{name}[{i}]", depth=depth - 1) for i, part in enumerate(value)]
        return _stack(parts, name)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or array.size == 0:
        is_matlab_order = array.ndim == 4 and array.shape[0] == array.shape[1]
        raise ValueError(
            f"{name} has shape {array.shape}; its last two axes must be a square matrix over an AP's antennas"
            + ("; if it is (M, M, L, K), pass its .transpose(3, 2, 0, 1)" if is_matlab_order else "")
        )
    return array, np.full(array.shape[:-2], array.shape[-1], dtype=np.int64)


def _stack(parts: list[tuple[NDArray[Any], Integers]], name: str) -> tuple[NDArray[Any], Integers]:
    arrays, sizes = zip(*parts, strict=True)
    if len({array.shape[:-2] for array in arrays}) > 1:
        raise ValueError(f"the entries of {name} hold different numbers of matrices")
    largest = max(array.shape[-1] for array in arrays)
    padded = np.zeros((len(arrays), *sizes[0].shape, largest, largest), dtype=np.result_type(*arrays))
    for target, array in zip(padded, arrays, strict=True):
        target[..., : array.shape[-1], : array.shape[-1]] = array
    return padded, np.stack(sizes)


def _hermitian(given: NDArray[Any], name: str, slack: Floats | float) -> Complexes:
    if not np.isfinite(given).all():
        raise ValueError(f"{name}{list(first_index(~np.isfinite(given)))} is NaN or infinite")
    raw = given.astype(np.complex128)
    matrices = np.ascontiguousarray(0.5 * raw + 0.5 * adjoint(raw))
    skewed = np.abs(raw - matrices).max(axis=(-2, -1)) > _ROUNDING * np.abs(raw).max(axis=(-2, -1)) + slack
    if skewed.any():
        raise ValueError(
            f"{name}{list(first_index(skewed)) or ''} is not Hermitian (its last two axes must be antennas)"
        )
    return matrices


def covariances(given: NDArray[Any], name: str, slack: Floats | float = 0.0) -> Complexes:
    """As `semidefinite`, but quicker. It takes pieces, so that one with rounding to clear slows no other."""
    if given.size <= _PIECE_ENTRIES:
        return _piece_of_covariances(given, name, slack)
    flat = given.reshape(-1, *given.shape[-2:])
    slacks = np.broadcast_to(slack, given.shape[:-2]).ravel()
    matrices, step = np.empty(flat.shape, np.complex128), -(-_PIECE_ENTRIES // flat[0].size)
    try:
        for piece in (slice(first, first + step) for first in range(0, len(flat), step)):
            matrices[piece] = _piece_of_covariances(flat[piece], name, slacks[piece])
    except ValueError:
        return semidefinite(given, name, slack)[0]  # whose error has the index in the whole
    return matrices.reshape(given.shape)


def _piece_of_covariances(given: NDArray[Any], name: str, slack: Floats | float) -> Complexes:
    """A Cholesky factor mostly shows, at far less cost than eigenvalues, that there is nothing to clear."""
    matrices = _hermitian(given, name, slack)
    largest = matrices.diagonal(axis1=-2, axis2=-1).real.max(axis=-1)
    shift = np.where(matrices.any(axis=(-2, -1)), _NEGLIGIBLE * largest, 1)
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(over="raise"):
        factors = np.linalg.cholesky(matrices + shift[..., None, None] * np.eye(given.shape[-1]))
        if np.isfinite(factors).all():
            return matrices
    return semidefinite(given, name, slack)[0]


def semidefinite(given: NDArray[Any], name: str, slack: Floats | float = 0.0) -> tuple[Complexes, Floats]:
    """A copy cleared of rounding, and its ascending eigenvalues, zero where they are only rounding.

    ``slack`` is how much asymmetry and negativity is rounding in each matrix, beyond a share of its own size.
    """
    matrices = _hermitian(given, name, slack)
    eigenvalues = np.asarray(np.linalg.eigvalsh(matrices), dtype=np.float64)
    least, greatest = eigenvalues[..., :1], eigenvalues[..., -1:]
    if (negative := least < -_ROUNDING * greatest - np.expand_dims(slack, -1)).any():
        index = first_index(negative)
        raise ValueError(
            f"{name}{list(index[:-1]) or ''} is not positive semidefinite: its eigenvalues run from "
            f"{least[index]:.3g} to {greatest[index]:.3g} (it is linear, not in dB)"
        )
    precision = np.finfo(np.float32 if given.dtype in (np.float32, np.complex64) else np.float64).eps
    noise = np.maximum(-4 * least, 4 * np.sqrt(given.shape[-1]) * precision * greatest)
    indefinite = (least < -_NEGLIGIBLE * greatest)[..., 0]
    if indefinite.any():
        root = square_root(matrices[indefinite]) * matrices[indefinite].any(axis=-1, keepdims=True)
        matrices[indefinite] = root @ adjoint(root)
    eigenvalues[eigenvalues <= noise] = 0
    return matrices, eigenvalues


def square_root(matrices: NDArray[Any]) -> Complexes:
    """The Hermitian root, which unlike other factors is the same with every LAPACK."""
    values, vectors = np.linalg.eigh(matrices)
    scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return np.asarray(scaled @ adjoint(vectors), dtype=np.complex128)
