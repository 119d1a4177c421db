"""A function of the user's as a study's method."""

import copy
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._exact.given import as_solution
from .._exact.solution import Solution
from .._radio.power import PowerModel
from .._radio.receivers import Receivers
from .pilots import Problem

_POWER_ROUNDING = 1e-3  # relative, and wide enough for single precision
OwnMethod = Callable[[Problem], Any]


def name_of(function: Any) -> str:
    """The name by which a folder knows a function. It has no module, which differs on a worker."""
    if not isinstance(function, partial):
        return str(getattr(function, "__name__", type(function).__name__))
    given = [*(("", value) for value in function.args), *sorted(function.keywords.items())]
    texts = (f"{name}{name and '='}{_text_of(value)}" for name, value in given)
    return f"{name_of(function.func)}({', '.join(texts)})"


def _text_of(argument: Any) -> str:
    """A text that is the same in every run, which a repr with an address is not."""
    if argument is None or isinstance(argument, int | float | str | np.generic | PowerModel | Receivers):
        return str(argument)
    if isinstance(argument, list | tuple):
        return f"[{', '.join(map(_text_of, argument))}]"
    if isinstance(argument, np.ndarray) and not argument.dtype.hasobject:
        return f"array {zlib.crc32(argument.tobytes()):08x}"
    return name_of(argument)


def solution_from(function: OwnMethod, problem: Problem) -> Solution:
    """The function gets a copy, so that nothing it changes reaches another method or the measurement."""
    made = function(copy.deepcopy(problem))
    if made is None:
        raise ValueError(
            f"{name_of(function)} returned None; it must return a (Q, N, K) precoder or a Solution"
        )
    subcarriers, users, antennas = problem.channel.shape
    shape = tuple(getattr(getattr(made, "precoder", made), "shape", ()))
    if shape and shape != (subcarriers, antennas, users) and (1, *shape) != (subcarriers, antennas, users):
        raise ValueError(
            f"{name_of(function)} returned a precoder of shape {shape}, "
            f"not (Q, N, K) = {(subcarriers, antennas, users)}"
        )
    counts = problem.drop.antennas_per_ap
    solution = made if isinstance(made, Solution) else as_solution(made, counts)
    if not isinstance(solution, Solution) or solution.antennas_per_ap.tolist() != counts.tolist():
        raise ValueError(f"{name_of(function)} returned a solution for other APs; give antennas_per_ap")
    sent, stated = solution.stream_power.sum(dtype=float), solution.antenna_power.sum()
    if abs(sent - stated) > _POWER_ROUNDING * stated:
        raise ValueError(
            f"{name_of(function)} returned a solution of {stated:.4g} W whose precoder sends {sent:.4g} W "
            "over all subcarriers. A study sums over them; after average_power=True, return precoder / "
            "sqrt(Q)"
        )
    return solution
