"""Picks the C++ kernels that suit this processor, and the number of threads."""

import ctypes
import importlib.util
import os
from typing import Any

from .. import _core as core
from .._util.checks import whole_number
from .cores import count_in_variable, usable_cores

__all__ = ["available_instruction_sets", "core", "default_threads", "instruction_set", "thread_count"]

MOST_THREADS = 1024


def _kernels_file(name: str) -> str | None:
    spec = importlib.util.find_spec(f".._kernels_{name}", __package__)
    return spec.origin if spec else None


def available_instruction_sets() -> list[str]:
    """The builds that are installed and that this processor can run, the fastest last."""
    return [name for name in core.instruction_sets() if _kernels_file(name)]


def _choose_instruction_set() -> str:
    available = available_instruction_sets()
    forced = os.environ.get("CFMIMO_ISA", "").strip().lower()
    if not available:
        raise ImportError("this copy of cfmimo-fast was built for another processor; install it with pip")
    if forced and forced not in available:
        raise ImportError(
            f"CFMIMO_ISA is {forced!r}, but this build on this machine can run only {', '.join(available)}"
        )
    return forced or available[-1]


_INSTRUCTION_SET = _choose_instruction_set()
_entry = ctypes.CDLL(_kernels_file(_INSTRUCTION_SET)).cfcore_kernels
core.use_kernels(ctypes.cast(_entry, ctypes.c_void_p).value or 0)


def instruction_set() -> str:
    return _INSTRUCTION_SET


def default_threads() -> int:
    """CFMIMO_NUM_THREADS, or else the cores that this process may use, at most OMP_NUM_THREADS."""
    if own := os.environ.get("CFMIMO_NUM_THREADS", "").strip():
        return whole_number(int(own) if own.isdecimal() else own, "CFMIMO_NUM_THREADS")
    cores = usable_cores()
    return min(cores, count_in_variable("OMP_NUM_THREADS") or cores)


def thread_count(threads: Any) -> int:
    return min(default_threads() if threads is None else whole_number(threads, "threads"), MOST_THREADS)
