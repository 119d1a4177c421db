"""Precoders side by side, as the records from which the JSON and the table are made."""

import json
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._exact.solution import BatchSolution, Solution
from .._files.solutions import as_records, error_records, write_result
from .._radio.power import PowerModel
from .._study.measurement import promised_sinr
from .._util.arrays import Booleans
from .._util.errors import InfeasibleError
from .._version import __version__

FORMAT = "cfmimo-summary"
FORMAT_VERSION = 1  # keys may be added within a version
UNCERTIFIED = 3  # the exit status where a result exists, but not all of it is certified
_HEAD = {"format": FORMAT, "format_version": FORMAT_VERSION, "library_version": __version__}

T = TypeVar("T")
Record = dict[str, Any]


def timed(call: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def powers(solution: Solution | BatchSolution, model: PowerModel) -> Record:
    """The consumption, under the names that summaries and result files give it."""
    names = {"amplifiers": "amplifier_power", "circuits": "circuit_power", "above_p_max": "above_p_max"}
    return {
        names.get(part, f"{part}_power"): value for part, value in vars(model.consumption(solution)).items()
    }


def feasible_items(solution: Solution | BatchSolution) -> Booleans:
    return solution.feasible if isinstance(solution, BatchSolution) else np.array(True)


def fronthaul(solution: Solution | BatchSolution) -> Record:
    feasible = feasible_items(solution)
    loads = {name: np.zeros(feasible.shape, np.int64) for name in ("fronthaul_load", "fronthaul_links")}
    for item in map(tuple, np.argwhere(feasible)):
        each = solution[item] if isinstance(solution, BatchSolution) else solution
        for name, values in loads.items():
            values[item] = getattr(each, name)
    return loads


def reached(solution: Solution | BatchSolution) -> Record:
    """What `maximize` made of the budget, and the rates of receivers. Nothing for the other solvers."""
    if solution.optimum is None:
        return {}
    own: Record = {"objective": solution.objective, "value": solution.value} if solution.objective else {}
    own |= {"optimum": solution.optimum, "user_rates": solution.user_rates}
    return own if solution.receivers else own | {"sinr": promised_sinr(solution)}


def refusal_json(errors: Mapping[tuple[int, ...], ValueError]) -> str:
    """In place of a summary, where no item has a precoder."""
    return json.dumps(_plain(_HEAD | {"precoders": {}, "errors": as_records(errors)}))


@dataclass
class Summary:
    """The precoders that a command compares, each with a record of its figures."""

    source: Record
    model: PowerModel
    minimize: str | None
    solutions: dict[str, Solution | BatchSolution] = field(default_factory=dict)
    records: dict[str, Record] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # why a precoder has no record
    remarks: list[str] = field(default_factory=list)

    def add(self, name: str, solution: Solution | BatchSolution, seconds: float, **extras: Any) -> None:
        stored = ("active_aps", "antenna_power", "converged", "gap", "gap_scope", "residual", "iterations")
        self.solutions[name] = solution
        self.records[name] = {
            **powers(solution, self.model),
            **{attribute: getattr(solution, attribute) for attribute in stored},
            "status": solution.status,
            "proven_best": solution.proven_best,
            "served_subcarriers": solution.served.sum(axis=-2),
            "errors": error_records(solution),
            "seconds": seconds,
            **extras,
        }
        if name == "conventional" and np.any(np.not_equal(self.model.exponent, 0.5)):
            self.records[name]["gap"] = None  # it bounds the savings of square-root amplifiers only

    def leave_out(self, name: str, error: InfeasibleError) -> None:
        """The message's advice is dropped, since it is not this precoder that was asked for."""
        self.left_out[name] = error._finding

    def save(self, path: str, extras: Record) -> None:
        """Write the optimal precoder, with the power model and what it consumes under that."""
        optimal = self.solutions["optimal"]
        write_result(path, optimal, asdict(self.model) | powers(optimal, self.model) | extras)

    @property
    def exit_status(self) -> int:
        return 0 if np.all(self.solutions["optimal"].converged) else UNCERTIFIED

    def problem(self) -> Record:
        optimal = self.solutions["optimal"]
        *batch, subcarriers, antennas, _ = optimal.precoder.shape
        problem = {
            **self.source,
            "batch_shape": batch,
            "num_subcarriers": subcarriers,
            "num_users": optimal.served.shape[-1],
            "num_antennas": antennas,
            "antennas_per_ap": optimal.antennas_per_ap,
        }
        if layout := optimal._layout:
            problem["receivers"] = layout._asdict()
        return problem

    def json(self) -> str:
        body = {"problem": self.problem(), "precoders": self.records, "left_out": self.left_out}
        return json.dumps(_plain(_HEAD | body))


def _plain(value: Any) -> Any:
    """Lists for arrays, and null for the infinities that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
