"""Plain HDF5 and NetCDF-4 files."""

import importlib
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._channels.source import Picks, picked, picked_shape
from .._util.arrays import as_numeric
from .._util.extras import require
from .._util.parts import record_parts
from .netcdf import decoded, text_attribute
from .variable import DEEPEST, STRING, ContentError, Variable, declared_bytes, empty, kind_of

h5py = require("h5py", "mat")
with suppress(ImportError):
    importlib.import_module("hdf5plugin")  # this gives h5py more compression filters

MOST_SOFT_LINKS = 16  # on the way to one object, as in HDF5 itself


@contextmanager
def open_hdf5(file: IO[bytes]) -> Iterator[list[Variable]]:
    with h5py.File(file, "r") as root:
        # Both keep their arrays transposed, so a plain reading would be a wrong one.
        for _, node in children(root):
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                raise ContentError("it is in Octave's own HDF5 format; write it with save -v7")
            if "MATLAB_class" in node.attrs:
                raise ContentError("it holds MATLAB variables, but has lost its MATLAB header")
        yield members(root, "", partial(_describe, ancestors=(root,)))


def children(group: Any) -> Iterator[tuple[str, Any]]:
    """Without soft and external links."""
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def members(group: Any, prefix: str, describe: Callable[[str, Any], Variable | None]) -> list[Variable]:
    """What ``describe`` makes of each full name in the group and of the object that it leads to."""
    found, own = [], dict(children(group))
    for name in group:
        node = own[name] if name in own else _link_target(group, name)
        if node is None:
            found.append(
                Variable(prefix + name, (), "a link that is broken or leaves the file", is_link=True)
            )
        elif variable := describe(prefix + name, node):
            found.append(replace(variable, is_link=name not in own))
    return found


def _link_target(group: Any, name: str) -> Any:
    """Found step by step, since h5py would also follow a link to another file on the way."""
    node, steps, followed = group, [name], 0
    while steps:
        step = steps.pop(0)
        link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
        if isinstance(link, h5py.HardLink):
            node = node[step]
        elif isinstance(link, h5py.SoftLink) and (followed := followed + 1) <= MOST_SOFT_LINKS:
            node = node.file["/"] if link.path.startswith("/") else node
            steps[:0] = [part for part in link.path.split("/") if part not in ("", ".")]
        else:
            return None
    return node


def values(dataset: Any, selection: Any = ()) -> Any:
    """``dataset[selection]``. A filter that is missing is no fault until a chunk needs it."""
    try:
        return dataset[selection]
    except OSError:
        pipeline = dataset.id.get_create_plist()
        for number, *_, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
            if not h5py.h5z.filter_avail(number):
                named = f"{number} ({label.decode('latin1').partition(';')[0]})" if label else number
                raise ContentError(
                    f"{dataset.name[1:]} needs the HDF5 filter {named}, which is missing; run "
                    "pip install hdf5plugin, or set HDF5_PLUGIN_PATH to the folder of the filter's plugin"
                ) from None
        raise


def dataset_variable(name: str, dataset: Any) -> Variable:
    """With its axes and values as they are stored."""
    if dataset.external or dataset.is_virtual:
        return Variable(name, (), "stored in another file")
    if dataset.shape is None:
        return empty(name)
    try:
        dtype = dataset.dtype
    except TypeError:
        return Variable(name, (), "of a type that NumPy lacks")
    if dtype.kind not in "biufc" and not record_parts(dtype):
        return Variable(name, (), STRING if h5py.check_string_dtype(dtype) else f"of type {dtype}")
    return Variable(
        name,
        dataset.shape,
        kind_of(dtype),
        declared_bytes(dataset.shape, dtype.itemsize),
        read_part=partial(_read, dataset),
        # HDF5 holds a whole chunk in memory, however little of it is wanted.
        least_bytes=declared_bytes(dataset.chunks or (), dtype.itemsize),
    )


def _describe(name: str, node: Any, ancestors: tuple[Any, ...]) -> Variable | None:
    if isinstance(node, h5py.Dataset):
        # NetCDF keeps a dataset without values for each dimension.
        if not text_attribute(node, "NAME").startswith("This is a netCDF dimension but not"):
            return _with_conventions(dataset_variable(name, node), node)
    elif isinstance(node, h5py.Group) and node not in ancestors and len(ancestors) < DEEPEST:
        inside = partial(members, node, f"{name}/", partial(_describe, ancestors=(*ancestors, node)))
        return Variable(name, (), "a group", members=cache(inside))
    return None


def _with_conventions(variable: Variable, dataset: Any) -> Variable:
    """Add the names of the axes, and NetCDF's rules for missing and packed values."""
    if variable.read_part is None:
        return variable
    names = tuple(
        axis.label or (str(axis[0].name).rpartition("/")[2] if len(axis) else "") for axis in dataset.dims
    )
    return replace(
        variable,
        dims=names if any(names) else (),
        read_part=lambda picks: decoded(_read(dataset, picks), dataset),
    )


def _read(dataset: Any, picks: Picks) -> NDArray[Any]:
    lists = {axis: np.sort(pick) for axis, pick in enumerate(picks) if not isinstance(pick, slice)}
    if not lists:
        array = np.asarray(values(dataset, picks))
    else:
        # h5py takes one list, in ascending order: the longest. The others are looped over.
        *looped, _ = sorted(lists, key=lambda axis: len(lists[axis]))
        array = np.empty(picked_shape(dataset.shape, picks), dataset.dtype)
        for places in itertools.product(*(range(len(lists[axis])) for axis in looped)):
            wanted: list[Any] = [lists.get(axis, pick) for axis, pick in enumerate(picks)]
            target = [slice(None)] * len(picks)
            for axis, place in zip(looped, places, strict=True):
                wanted[axis] = slice(lists[axis][place], lists[axis][place] + 1)
                target[axis] = slice(place, place + 1)
            array[tuple(target)] = values(dataset, tuple(wanted))
        asked = (slice(None) if isinstance(p, slice) else np.argsort(np.argsort(p)) for p in picks)
        array = picked(array, tuple(asked))
    return (
        as_numeric(array, dataset.name)
        if array.dtype.names
        else array.astype(array.dtype.newbyteorder("="), copy=False)
    )
