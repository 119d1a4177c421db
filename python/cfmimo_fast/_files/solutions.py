"""Result files. The variables of a rule, of receivers and of a sensitivity start with those names."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from .._exact.call import Quantity
from .._exact.fields import KEYS, PER_ITEM, SHARED, Fields, GapScope, Item, items_of
from .._exact.rule import Rule
from .._exact.sensitivity import Sensitivity
from .._exact.solution import BatchSolution, Solution
from .._options import Processing
from .._radio.power import ARRAY_HINT
from .._radio.receivers import ReceiverLayout, layout_of
from .._util.arrays import sum_per_ap
from .._util.atomic import atomic_path, check_writable
from .._util.checks import antenna_counts, choice
from .._util.errors import InfeasibleError, unproved
from .._version import __version__
from .array_file import MAX_BYTES, ArrayFile, FilePath, open_arrays

FORMAT = "cfmimo-solution"
FORMAT_VERSION = 4
LARGEST_MAT_VARIABLE = 2**31 - 2**10  # MATLAB's limit for version 5 files, less the variable's header
ARRAYS = {name: item for name, item in PER_ITEM.items() if item.stored}


def save_solution(path: FilePath, solution: Solution | BatchSolution) -> None:
    """Write a solution or a batch as .npz or .mat. A failed write leaves an earlier file as it was.

    Args:
        path: Its ending chooses the format.
        solution: From any solver, or from `Plan.precode`.

    Examples:
        >>> drop = cf.Scenario().draw(seed=0)
        >>> cf.save_solution("result.mat", cf.solve(drop.channel, drop.target_snr, drop.noise_power))
    """
    write_result(path, solution, {})


def is_mat(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".mat"


def check_result_path(path: FilePath) -> None:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must name a file, not be a {type(path).__name__}")
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise ValueError(f"{os.fspath(path)}: the name of a result file must end in .npz or .mat")
    check_writable(path)


def write_result(path: FilePath, solution: Solution | BatchSolution, extras: Mapping[str, Any]) -> None:
    check_result_path(path)
    if not isinstance(solution, Solution | BatchSolution):
        raise ValueError(
            f"solution must be a Solution or a BatchSolution, not {type(solution).__name__}{ARRAY_HINT}"
        )
    if is_mat(path) and solution.precoder.nbytes > LARGEST_MAT_VARIABLE:
        raise ValueError(f"{os.fspath(path)}: a .mat file cannot hold a precoder of over 2 GiB; use .npz")
    contents = {**_contents(solution), **extras}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if is_mat(path):
            import scipy.io

            scipy.io.savemat(file, contents)
        else:
            np.savez(file, **contents)


def _contents(solution: Solution | BatchSolution) -> dict[str, Any]:
    active = np.argwhere(sum_per_ap(solution.antenna_power, solution.antennas_per_ap))
    fields = {
        KEYS.get(name, name): getattr(solution, name) for name in (*ARRAYS, *SHARED) if name != "receivers"
    }
    layout = solution._layout._asdict() if solution._layout else {}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "precoder_shape": solution.precoder.shape,  # MATLAB drops trailing axes of length one
        "active_aps": active if isinstance(solution, BatchSolution) else active[:, 0],
        "errors": json.dumps(error_records(solution)),
        "status": " ".join(np.ravel(solution.status).tolist()),
        **{name: value for name, value in fields.items() if value is not None},
        "served": solution._served_rows,  # also where everyone is served everywhere
        **{f"receivers_{name}": value for name, value in layout.items()},
        **_rule_contents(solution._rules),
        **(_sensitivity_contents(solution.sensitivity) if solution.sensitivity else {}),
    }


def _sensitivity_contents(sensitivity: Sensitivity) -> dict[str, Any]:
    known = {name: values for name, values in vars(sensitivity).items() if values is not None}
    shapes = json.dumps({name: values.shape for name, values in known.items()})
    return {"sensitivity_shapes": shapes, **{f"sensitivity_{name}": values for name, values in known.items()}}


def _read_sensitivity(file: ArrayFile, batch: tuple[int, ...]) -> Sensitivity | None:
    if "sensitivity_shapes" not in file.variables:
        return None
    try:
        shapes = json.loads(file.text("sensitivity_shapes"))
        own = {name: tuple(map(int, shape[len(batch) :])) for name, shape in shapes.items()}
        Sensitivity(**own)
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{file.path} is damaged: sensitivity_shapes cannot be read") from error
    return Sensitivity(
        **{name: _shaped(file, f"sensitivity_{name}", batch + own[name], float) for name in own}
    )


def error_records(solution: Solution | BatchSolution) -> list[dict[str, Any]]:
    return as_records(solution.errors if isinstance(solution, BatchSolution) else {})


def as_records(errors: Mapping[tuple[int, ...], ValueError]) -> list[dict[str, Any]]:
    return [
        {
            "item": [int(i) for i in item],
            "message": str(error),
            "backoff_db": getattr(error, "backoff_db", None),
            "users": getattr(error, "users", []),
            **({"rate_factor": factor} if (factor := getattr(error, "rate_factor", None)) else {}),
        }
        for item, error in errors.items()
    ]


def load_solution(path: FilePath, *, max_bytes: float = MAX_BYTES) -> Solution | BatchSolution:
    """Read what `save_solution` or ``cfmimo solve --out`` wrote.

    Args:
        path: A .npz or .mat file.
        max_bytes: As for `load_channel`.

    Examples:
        >>> cf.save_solution("result.npz", cf.solve(np.eye(3, 4) + 0j, 10, 0.01))
        >>> cf.load_solution("result.npz").precoder.shape
        (1, 4, 3)
    """
    with open_arrays(path, max_bytes) as file:
        if "format" not in file.variables or file.text("format") != FORMAT:
            raise ValueError(f"{file.path} is not a cfmimo result file")
        if (version := _shaped(file, "format_version", (), np.int64)) not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"{file.path} has format version {version}, and cfmimo-fast {__version__} reads versions "
                f"up to {FORMAT_VERSION}; upgrade cfmimo-fast"
            )
        return _solution(file, int(version))


def _solution(file: ArrayFile, version: int) -> Solution | BatchSolution:
    shape = tuple(_shaped(file, "precoder_shape", (-1,), np.int64).tolist())
    if len(shape) < 3:
        raise ValueError(f"{file.path} is damaged: a precoder cannot have the shape {shape}")
    batch, counts = shape[:-3], antenna_counts(file.numbers("antennas_per_ap").ravel(), shape[-2])
    sizes = dict(zip("QNK", shape[-3:], strict=True), L=len(counts), M=int(counts.max()))
    fields: dict[str, Any] = {"gap_scope": choice(file.text("gap_scope"), "gap_scope", get_args(GapScope))}
    sizes["U"] = sizes["K"]
    if "receivers_antennas" in file.variables:
        read = [_shaped(file, f"receivers_{name}", (-1,), np.int64) for name in ReceiverLayout._fields[:3]]
        layout = ReceiverLayout(
            read[0], read[1], read[2], float(_shaped(file, "receivers_max_sinr", (), float))
        )
        fields["receivers"] = layout.as_receivers()
        sizes["U"] = layout_of(fields["receivers"], sizes["Q"], sizes["K"]).users
    # Fields with a default may be missing, except for these.
    expected = {"served": version >= 2, "value": "objective" in file.variables}
    for name, item in ARRAYS.items():
        key, has_default = KEYS[name], hasattr(Fields, name)
        if expected.get(key, key in file.variables or not has_default):
            fields[name] = _shaped(file, key, (*batch, *(sizes[axis] for axis in item.axes)), item.dtype)
    if "objective" in file.variables:
        fields["objective"] = choice(file.text("objective"), "objective", get_args(Quantity))
    status = None
    if version >= 2:
        status = np.array(file.text("status").split(), "U16")
        if status.size != math.prod(batch):
            raise ValueError(f"{file.path} is damaged: it does not have one status for each item")
        status = status.reshape(batch)
    fields["_sensitivity"] = _read_sensitivity(file, batch)
    rules = _read_rules(file, math.prod(batch), sizes)
    errors = _errors(file, status, batch) if batch else {}
    items = BatchSolution(**fields, antennas_per_ap=counts, errors=errors, _status=status, _rules=rules)
    return items if batch else items[()]


def _errors(
    file: ArrayFile, status: NDArray[Any] | None, batch: tuple[int, ...]
) -> dict[tuple[int, ...], ValueError]:
    records = file.text("errors")
    errors: dict[tuple[int, ...], ValueError] = {}
    try:
        for record in json.loads(records):
            item = tuple(record["item"])
            np.ravel_multi_index(item, batch)
            if status is None or status[item] == "infeasible":
                refusal = InfeasibleError(record["message"], record["backoff_db"], record.get("users", ()))
                errors[item] = (
                    unproved(refusal, record["rate_factor"]) if "rate_factor" in record else refusal
                )
            else:
                errors[item] = ValueError(record["message"])
    except (ValueError, TypeError, KeyError) as error:
        raise ValueError(f"{file.path} is damaged: its list of errors cannot be read") from error
    return errors


def _shaped(file: ArrayFile, name: str, shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    array = file.numbers(name)
    if dtype is None and array.dtype != np.complex64:
        dtype = complex
    try:
        return np.asarray(array.reshape(shape), dtype, order="C")
    except ValueError:
        raise ValueError(f"{file.path} is damaged: {name} has shape {array.shape}, not {shape}") from None


def _rule_contents(rules: Sequence[Rule | None]) -> dict[str, Any]:
    present = [rule for rule in rules if rule]
    if not present:
        return {}
    return {
        "rule_processing": present[0].processing,
        "rule_average_power": present[0].average_power,
        "rule_total_power_limit": present[0].total_power_limit,
        "rule_has_covariances": present[0].error_covariance.ndim == 4,
        "rule_present": [rule is not None for rule in rules],
        "rule_mixing": np.concatenate([np.zeros(1), *(rule.mixing for rule in present)]),  # never empty
        "rule_mixing_size": [len(rule.mixing) for rule in present],
        **{f"rule_{name}": np.stack([getattr(rule, name) for rule in present]) for name in items_of(Rule)},
    }


def _read_rules(file: ArrayFile, num_items: int, sizes: Mapping[str, int]) -> tuple[Rule | None, ...]:
    if "rule_processing" not in file.variables:
        return ()
    read = partial(_shaped, file)
    processing: Any = choice(file.text("rule_processing"), "rule_processing", get_args(Processing))
    present, items = read("rule_present", (num_items,), bool), items_of(Rule)
    count, average = int(present.sum()), bool(read("rule_average_power", (), bool))
    if read("rule_has_covariances", (), bool):
        items["error_covariance"] = Item(complex, "KLMM")
    arrays = {
        name: read(f"rule_{name}", (count, *(sizes[axis] for axis in item.axes)), item.dtype)
        for name, item in items.items()
    }
    ends = np.cumsum(read("rule_mixing_size", (count,), np.int64))
    mixings = np.split(read("rule_mixing", (1 + int(ends.max(initial=0)),), complex)[1:], ends[:-1])
    total = (
        float(read("rule_total_power_limit", (), float))
        if "rule_total_power_limit" in file.variables
        else np.inf
    )
    make = partial(Rule, processing, average_power=average, total_power_limit=total)
    rules = (make(mixing=mixings[i], **{name: arrays[name][i] for name in arrays}) for i in range(count))
    return tuple(next(rules) if has_one else None for has_one in present)
