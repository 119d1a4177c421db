"""A function of the user's as a study's method."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from .._exact.given import as_solution
from .._exact.solution import Solution
from .pilots import Problem

OwnMethod = Callable[[Problem], Any]


def name_of(function: Any) -> str:
    """By which a folder knows it again. It has no module, since a script's changes once it is imported."""
    if not isinstance(function, partial):
        return str(getattr(function, "__name__", type(function).__name__))
    given = [*(("", value) for value in function.args), *sorted(function.keywords.items())]
    # The text of any other value could hold an address, which differs from run to run.
    texts = (
        f"{name}{name and '='}{value if isinstance(value, int | float | str) else '...'}"
        for name, value in given
    )
    return f"{name_of(function.func)}({', '.join(texts)})"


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
    return solution
