"""NetCDF's conventions for missing and packed values. They hold for any HDF5 variable with its attributes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.arrays import Booleans, as_numeric
from .._util.parts import record_parts
from .._util.warn import warn_caller
from .variable import ContentError

# What an entry holds if it was never written, or written as masked. Single bytes have too few values for one.
_FLOAT_FILL = 1.875 * 2.0**122
_DEFAULT_FILLS = {
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    **dict.fromkeys(("f4", "f8", "c8", "c16"), _FLOAT_FILL),
}


def decoded(stored: NDArray[Any], dataset: Any) -> NDArray[Any]:
    """The values of a part of an h5py dataset, with NaN for those that are missing."""
    attributes, array = dataset.attrs, stored
    if text_attribute(dataset, "_Unsigned").lower() == "true" and stored.dtype.kind == "i":
        array = stored.view(f"u{stored.itemsize}")
    missing = _is_fill(stored, array, dataset) | _is_invalid(stored.dtype, array, dataset)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = _one_number(dataset, "scale_factor", 1), _one_number(dataset, "add_offset", 0)
        array = np.asarray(array.astype(np.result_type(array.dtype, float)) * scale + offset)
    if missing.any():  # the solvers refuse NaN only for a user who is served, and only in that item
        warn_caller(f"{dataset.name[1:]} has missing entries, which are read as NaN")
        array = np.where(missing, np.nan, array)
    return array


def _is_fill(stored: NDArray[Any], array: NDArray[Any], dataset: Any) -> Booleans:
    """``array`` is ``stored``, or its bits as unsigned numbers. A mark may be given either way."""
    marks = [_numbers(dataset, name) for name in ("_FillValue", "missing_value")]
    if "_FillValue" not in dataset.attrs and _is_netcdf(dataset) and stored.dtype.str[1:] in _DEFAULT_FILLS:
        marks.append(np.array([_DEFAULT_FILLS[stored.dtype.str[1:]]], stored.dtype))
    missing = np.zeros((), bool)
    for mark in (each for listed in marks for each in listed):
        with np.errstate(over="ignore"):  # a mark in double precision stands for its nearest in single
            rounded = mark.astype(stored.dtype) if stored.dtype.kind == mark.dtype.kind in "fc" else mark
        missing = missing | (stored == rounded) | (array is not stored and array == rounded)
    return missing


def _is_invalid(stored_type: np.dtype[Any], array: NDArray[Any], dataset: Any) -> Booleans:
    """The valid range is one of the stored values, before they are scaled."""

    def bounds(name: str, count: int) -> Any:
        given = _numbers(dataset, name).real
        if not len(given):
            return [None] * count
        if len(given) == count and stored_type.kind in "iuf":
            for own_type in (stored_type, array.dtype):  # they differ for unsigned bits in a signed type
                with np.errstate(all="ignore"):
                    cast = given.astype(own_type)
                if own_type.kind == "f" or (cast == given).all():
                    return cast.view(array.dtype)
        warn_caller(
            f"{dataset.name[1:]} has a {name} of {given}, which is ignored, as it does not fit the type "
            f"{stored_type}"
        )
        return [None] * count

    low, high = bounds("valid_range", 2)
    if low is None:
        (low,), (high,) = bounds("valid_min", 1), bounds("valid_max", 1)
    return np.asarray((low is not None and array < low) | (high is not None and array > high))


def text_attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode("latin1") if isinstance(value, bytes) else str(value)


def _numbers(dataset: Any, attribute: str) -> NDArray[Any]:
    values = np.ravel(dataset.attrs.get(attribute, ()))
    if values.dtype.kind in "iufc" or record_parts(values.dtype):
        return as_numeric(values, attribute)
    warn_caller(f"{dataset.name[1:]} has a {attribute} that is no number, which is ignored")
    return np.empty(0)


def _one_number(dataset: Any, attribute: str, default: float) -> float:
    try:
        return float(np.asarray(dataset.attrs.get(attribute, default), float).item())
    except ValueError:
        raise ContentError(f"the {attribute} of {dataset.name[1:]} is not one number") from None


def _is_netcdf(dataset: Any) -> bool:
    """Libraries before version 4.4.1 leave their marks only on the variables and dimensions."""
    nodes = (dataset.file, dataset, *(axis[0] for axis in dataset.dims if len(axis)))
    return any(
        name.startswith(("_NCProperties", "_nc3_strict", "_Netcdf4")) for node in nodes for name in node.attrs
    )
