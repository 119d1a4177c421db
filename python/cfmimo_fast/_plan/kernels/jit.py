"""How kernels are compiled and cached, through the public APIs of Numba and llvmlite alone."""

import ctypes
import functools
import sys
import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numba.extending

from ..._util.signals import keep_interruptions

_Function = TypeVar("_Function", bound=Callable[..., Any])
_numba: Any = numba
carray = _numba.carray

# Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
# That of Statistics::Equations in the core.
_SIGNATURE = (
    "float64(CPointer(voidptr), CPointer(int64), CPointer(float64), float64, CPointer(int64), int64, "
    "CPointer(float64), CPointer(float64), CPointer(float64))"
)


def kernel(function: _Function) -> _Function:
    """Lets compiled code call a function. Called from Python, it stays plain Python."""

    def implementation(*_argument_types: Any) -> Any:
        _explain_the_wait()  # Numba comes here only for what is not in its cache
        return function

    _numba.extending.overload(function, jit_options=_OPTIONS, strict=False)(implementation)
    return function


@kernel
def matrix_at(arrays: Any, shapes: Any, index: int, dtype: Any) -> Any:
    """One of the arrays that the core hands on, from its address and its shape."""
    return carray(arrays[index], (shapes[2 * index], shapes[2 * index + 1]), dtype)


_compiled: dict[Callable[..., float], Any] = {}  # which keeps each address valid


def for_the_core(equations: Callable[..., float]) -> int | Callable[..., float]:
    """The address of a C function, which the first use compiles or loads. Under NUMBA_DISABLE_JIT, a Python
    function that takes an integer for each pointer."""
    if _numba.config.DISABLE_JIT:
        return functools.partial(_interpret, equations)
    if equations not in _compiled:
        with keep_interruptions():
            _compiled.setdefault(equations, _load_or_compile(equations))
    return int(_compiled[equations].address)


def _load_or_compile(function: Callable[..., float]) -> Any:
    """From a cache on disk, wherever that is possible."""
    # Numba names its cache after the function, watches only the function's own file, and numbers the files
    # for different processors without a lock. So the name has checksums of all sources and of the processor.
    renamed = types.FunctionType(function.__code__, function.__globals__)
    renamed.__qualname__ += f"_{_SOURCES:08x}_{zlib.crc32(_processor().encode()):08x}"
    cfunc = functools.partial(_numba.cfunc, _SIGNATURE, **_OPTIONS)

    with keep_interruptions(), suppress(Exception):  # a file is damaged, or none can be written
        return cfunc(cache=True)(renamed)
    with keep_interruptions(), suppress(Exception):  # the disk is full, or no folder is writable
        _numba.njit(renamed, cache=True).recompile()  # this only empties the cache of that name
        return cfunc(cache=True)(renamed)
    return cfunc()(renamed)


def _processor() -> str:
    """All that decides which instructions Numba may use."""
    llvm, config = llvmlite.binding, _numba.config
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on some platforms
        features = llvm.get_host_cpu_features().flatten()
    overrides = config.CPU_NAME, config.CPU_FEATURES, bool(config.ENABLE_AVX)
    return f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {features} {overrides}"


class _Address(ctypes.c_void_p):
    """ctypes turns a plain c_void_p into an integer, which carray refuses."""


def _interpret(equations: Callable[..., float], *numbers: Any) -> float:
    reals, integers = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
    kinds = ctypes.POINTER(_Address), integers, reals, None, integers, None, reals, reals, reals
    return equations(*(ctypes.cast(n, kind) if kind else n for n, kind in zip(numbers, kinds, strict=True)))


@functools.cache
def _explain_the_wait() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("cfmimo: compiling the planner; later runs load it from a cache", file=sys.stderr, flush=True)
