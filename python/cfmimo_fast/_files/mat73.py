"""MATLAB files of version 7.3, which are HDF5 files with every array's axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._util.extras import require
from .hdf5 import children, dataset_variable, members, values
from .netcdf import text_attribute
from .variable import CELL, DEEPEST, STRUCT, TEXT, Variable, element_name, empty, with_stacks

h5py = require("h5py", "mat")

CONTAINERS = {"cell": CELL, "struct": STRUCT}


@contextmanager
def open_mat73(file: IO[bytes]) -> Iterator[list[Variable]]:
    with h5py.File(file, "r") as root:
        # Names such as #refs# are MATLAB's own.
        yield [each for each in members(root, "", _describe) if not each.name.startswith("#")]


def _describe(name: str, node: Any, ancestors: tuple[Any, ...] = ()) -> Variable:
    matlab_class = text_attribute(node, "MATLAB_class")
    is_empty = bool(node.attrs.get("MATLAB_empty"))  # then the data are the array's shape
    if "MATLAB_sparse" in node.attrs:
        return Variable(name, (), "a sparse matrix")
    if matlab_class in CONTAINERS:
        if is_empty or node in ancestors or len(ancestors) >= DEEPEST:
            return Variable(name, (), CONTAINERS[matlab_class], members=list)
        inside = partial(_cells if matlab_class == "cell" else _fields, name, node, (*ancestors, node))
        return Variable(name, (), CONTAINERS[matlab_class], members=cache(inside))
    if not isinstance(node, h5py.Dataset) or "MATLAB_object_decode" in node.attrs:
        return Variable(name, (), "a MATLAB object")
    if is_empty:
        return empty(name)
    stored = dataset_variable(name, node)
    if (read := stored.read_part) is None:
        return stored
    if matlab_class == "char":
        text = partial(_text, node)
        return replace(stored, shape=stored.shape[::-1], kind=TEXT, read=text, read_part=None)
    return replace(stored, shape=stored.shape[::-1], read_part=lambda picks: read(picks[::-1]).T)


def _text(dataset: Any) -> NDArray[Any]:
    return np.array(values(dataset).T.astype("<u2").tobytes().decode("utf-16-le"))


def _targets(references: Any) -> list[Any]:
    """What a dataset of references points to. Its order in the file is MATLAB's own."""
    return [references.file[reference] for reference in values(references).flat]


def _cells(name: str, node: Any, ancestors: tuple[Any, ...]) -> list[Variable]:
    cells = [_describe(element_name(name, CELL, i), each, ancestors) for i, each in enumerate(_targets(node))]
    return with_stacks(name, node.shape[::-1], cells)


def _fields(name: str, group: Any, ancestors: tuple[Any, ...]) -> list[Variable]:
    fields = dict(children(group))
    # In an array of structs, each field is a dataset of references that has no class.
    is_array = bool(fields) and all(
        isinstance(node, h5py.Dataset)
        and h5py.check_ref_dtype(node.dtype)
        and "MATLAB_class" not in node.attrs
        for node in fields.values()
    )
    if not is_array:
        return members(group, f"{name}.", partial(_describe, ancestors=ancestors))
    records = []
    for number, nodes in enumerate(zip(*map(_targets, fields.values()), strict=True)):
        own = element_name(name, STRUCT, number)
        held = [_describe(f"{own}.{field}", n, ancestors) for field, n in zip(fields, nodes, strict=True)]
        records.append(Variable(own, (1, 1), STRUCT, members=held.copy))
    return with_stacks(name, next(iter(fields.values())).shape[::-1], records)
