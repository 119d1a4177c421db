"""One way to read arrays from any supported file, which is told by its content and not by its name."""

import errno
import math
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any, cast

from numpy.typing import NDArray

from .._channels.source import Cells, Picks, Source, mapped, picked, picked_shape
from .._util.arrays import as_numeric
from .._util.checks import positive_array
from .variable import COMPLEX, TEXT, ContentError, Variable, walk

FilePath = str | os.PathLike[str]
Opener = Callable[[IO[bytes]], AbstractContextManager[list[Variable]]]

MAX_BYTES = 4 * 2**30
MOST_LISTED = 12
FORMATS = ".npy, .npz, MATLAB (v5 to v7.3), HDF5 or NetCDF-4"
CURES = {
    (b"# Created by Octave", b"Octave-1-"): "from Octave, write it with save -v7",
    (b"CDF\x01", b"CDF\x02", b"CDF\x05"): "convert this NetCDF-3 file with nccopy -k nc4",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "unpickle it yourself, and use as_channel",
}


@dataclass(frozen=True)
class ArrayFile:
    path: str
    variables: dict[str, Variable]  # those at the top
    is_matlab: bool
    max_bytes: float

    def numbers(self, name: str) -> NDArray[Any]:
        data = self.data(self.find(name))
        if isinstance(data, Cells):
            if data.grid.size > 1:
                raise ValueError(f"{self.path}: {name} is several arrays; save one plain array of numbers")
            data = cast(Source, data.grid.flat[0])
        return data.whole()

    def text(self, name: str) -> str:
        variable = self.find(name)
        if variable.kind != TEXT:
            raise ValueError(f"{self.path}: {name} is not text")
        self._check_size(variable, max(variable.nbytes, variable.least_bytes))
        assert variable.read is not None
        with _blaming(self.path):
            return "".join(variable.read().ravel().tolist())

    def nested(self, towards: str | None = None) -> dict[str, Variable]:
        """The variables at every depth; given a name, only those on the way to it, and their neighbours."""
        with _blaming(self.path):
            return {variable.name: variable for variable in walk(self.variables.values(), towards)}

    def find(self, name: str) -> Variable:
        if isinstance(name, str):
            for spelling in (name, name.removeprefix("/")):
                if variable := self.nested(spelling).get(spelling):
                    return variable
        raise ValueError(f"{self.path} has no {name!r}; it holds {listing(self.contents())}")

    def contents(self) -> list[Variable]:
        return _worth_naming(self.nested().values())

    def data(self, variable: Variable) -> Source | Cells:
        """Its numbers, still unread. What is then read of them must fit the size limit together."""
        if not variable.is_numeric:
            held = [each for each in self.inside(variable) if each.is_numeric]
            cure = f"name an array in it: {listing(held)}" if held else "save a plain array of numbers"
            raise ValueError(f"{self.path}: {variable.name} is {variable.kind}; {cure}")
        spent = 0

        def read(array: Variable, picks: Picks) -> NDArray[Any]:
            nonlocal spent
            whole, wanted = math.prod(array.shape), math.prod(picked_shape(array.shape, picks))
            read_part = array.read_part if wanted < whole or array.read is None else None
            nbytes = array.nbytes * wanted // max(whole, 1) if read_part else array.nbytes
            self._check_size(variable, spent + max(nbytes, array.least_bytes))
            spent += nbytes
            with _blaming(self.path):
                numbers = read_part(picks) if read_part else picked(cast(Any, array.read)(), picks)
            return numbers.view("u1") if numbers.dtype.kind == "b" else as_numeric(numbers, array.name)

        def source(array: Variable) -> Source:
            return Source(
                array.shape, partial(read, array), array.kind == COMPLEX, array.dims, array.position
            )

        if (cells := variable.cells) is None:
            return source(variable)
        return Cells(mapped(source, cells), True, cells.item(min(1, cells.size - 1)).name)

    def inside(self, container: Variable) -> list[Variable]:
        openings = tuple(container.name + mark for mark in "./{(")
        found = self.nested() | self.nested(container.name)  # the latter goes through links
        return _worth_naming(each for name, each in found.items() if name.startswith(openings))

    def _check_size(self, variable: Variable, nbytes: int) -> None:
        if nbytes > self.max_bytes:
            raise ValueError(
                f"{self.path}: {variable} takes {nbytes:,} bytes, over the size limit of "
                f"{self.max_bytes:,.0f}; raise max_bytes (--max-bytes) to read it"
                + (", or pick a part by index" if variable.read_part else "")
            )


def _worth_naming(variables: Iterable[Variable]) -> list[Variable]:
    """No containers, a stack in place of its cells, and links only if there is nothing else."""
    arrays = [each for each in variables if not each.members and not each.is_stacked]
    return [each for each in arrays if not each.is_link] or arrays


def listing(variables: list[Variable]) -> str:
    more = f" and {len(variables) - MOST_LISTED} more" if len(variables) > MOST_LISTED else ""
    largest_first = sorted(variables, key=lambda variable: -variable.nbytes)
    return _printable(", ".join(map(str, largest_first[:MOST_LISTED]))) + more


@contextmanager
def open_arrays(path: FilePath, max_bytes: float) -> Iterator[ArrayFile]:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a file, not be a {type(path).__name__}; as_channel takes arrays")
    limit = positive_array(max_bytes, "max_bytes", allow_inf=True, hint="it is in bytes")
    if limit.ndim:
        raise ValueError(f"max_bytes must be one number, but has shape {limit.shape}")
    name = os.fspath(path)
    if not stat.S_ISREG(os.stat(path).st_mode):  # opening a pipe could wait for ever
        raise ValueError(f"{name} is not a regular file")
    with open(path, "rb") as file, ExitStack() as stack:
        opener, is_matlab = _recognise(file, name)
        file.seek(0)
        with _blaming(name):
            variables = stack.enter_context(opener(file))
        if not variables:
            raise ValueError(f"{name} holds no arrays that can be read from {FORMATS} files")
        yield ArrayFile(name, {variable.name: variable for variable in variables}, is_matlab, float(limit))


def _recognise(file: IO[bytes], name: str) -> tuple[Opener, bool]:
    """The reader, imported only now because h5py loads slowly, and whether it is MATLAB's."""
    start = file.read(128)
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        from .numpy_files import open_npy, open_npz

        return open_npz if start.startswith(b"PK") else open_npy, False
    if start[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        from .mat5 import open_mat5

        return open_mat5, True
    if start[124:] in (b"\x00\x02IM", b"\x02\x00MI"):
        from .mat73 import open_mat73

        return open_mat73, True
    if not start:
        raise ValueError(f"{name} is empty")
    if start.startswith(b"MATLAB"):
        raise ValueError(f"{name} is truncated or damaged: its MATLAB header is incomplete")
    if _is_hdf5(file):
        from .hdf5 import open_hdf5

        return open_hdf5, False
    hint = next((f"; {cure}" for marks, cure in CURES.items() if start.startswith(marks)), "")
    raise ValueError(f"{name} is not a .npy, .npz or MATLAB (v5 to v7.3) file, nor HDF5 or NetCDF-4{hint}")


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature may follow a user's block of 512 bytes, or of twice that, and so on."""
    offset = 0
    while file.seek(offset) == offset and (signature := file.read(8)):
        if signature == b"\x89HDF\r\n\x1a\n":
            return True
        offset = max(512, 2 * offset)
    return False


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """The libraries meet a damaged file with a dozen types of exception; users get one."""
    try:
        yield
    except (MemoryError, TimeoutError, UserWarning):  # the caller's own alarm or filter may raise these
        raise
    except ContentError as error:
        raise ValueError(f"{name}: {_printable(str(error))}") from None
    except Exception as error:
        # The system's own errors have a number. EINVAL is a seek to a damaged offset.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise OSError(error.errno, error.strerror, name) from error
        detail = _printable(str(error))[:200] or type(error).__name__
        is_unsupported = isinstance(error, NotImplementedError)  # such as a zip file's compression method
        problem = "uses a feature that cannot be read, or is" if is_unsupported else "is truncated or"
        raise ValueError(f"{name} {problem} damaged: {detail}") from error


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
