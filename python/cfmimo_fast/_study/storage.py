"""A study's folder: study.json says what is run, and rows.csv grows as drops finish."""

import csv
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .._util.atomic import IN_USE, errors_naming, is_in_use
from .._util.warn import warn_caller
from .._version import __version__
from .definition import FIRST_MODEL_KEYS, LATER_POINT_DEFAULTS, Study
from .folder_lock import locked
from .keys import POWER_MODEL_KEYS
from .measurement import METRICS, STATUSES, USER_COLUMNS, Measurement
from .result import Finished, Records
from .tables import cell, csv_cell, plain_text, write_csv, write_json

FORMAT = "cfmimo-sweep"
FORMAT_VERSION = 4
STUDY_FILE, ROWS_FILE = "study.json", "rows.csv"
# Earlier releases that draw the same drops and reach the same figures, within the solvers' tolerance.
# Before 0.3.0 the network search may have chosen worse APs, and an empty proven_best marks its rows.
CONTINUED_VERSIONS = ("0.1.0", "0.2.0", "0.3.0")

Columns = tuple[str, ...]  # those between a row's status and its message
_ADDED_IN_VERSION_4 = ("hardening_rate", *USER_COLUMNS.values())


@contextmanager
def study_folder(path: str | os.PathLike[str], records: Records) -> Iterator[Callable[[Finished], None]]:
    """Lock the folder, load its finished drops into ``records``, and sort its rows if the block succeeds.

    The block is given a function that appends finished drops to rows.csv.
    """
    folder = Path(path)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but results go in a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        columns = _resume(folder, records)
        if records.done.all():
            yield lambda finished: None  # so that rows.csv may be open in a spreadsheet
            return
        file = (folder / ROWS_FILE).open("a", encoding="utf-8", newline="")
        try:
            yield partial(_append, file, records.study)
        finally:
            with errors_naming(file.name):  # closing tries a failed write again
                file.close()
        if not is_in_use(folder / ROWS_FILE):  # it has every drop already, and would only be sorted
            _write_rows(folder / ROWS_FILE, records, columns)


def _append(file: TextIO, study: Study, finished: Finished) -> None:
    with errors_naming(file.name):
        for job, outcomes in finished:
            csv.writer(file, lineterminator="\n").writerows(_rows(study, study.columns, *job, outcomes))
        file.flush()


def _resume(folder: Path, records: Records) -> Columns:
    """Returns the folder's columns. One of an earlier release keeps its own until it gains drops."""
    description, columns = records.study.description(), records.study.columns
    version = _format_version(records.study, description)
    header: dict[str, Any] = {"format": FORMAT, "format_version": version}
    header |= {"library_version": __version__, "numpy_version": np.__version__}
    if (folder / STUDY_FILE).exists():
        saved = _read_header(folder / STUDY_FILE)
        # A drop does not depend on how many there are, so a study may be given more.
        earlier, defaults = saved["study"] | {"drops": records.study.drops}, records.study.defaults()
        if difference := _difference(*(_with_defaults(each, defaults) for each in (earlier, description))):
            raise ValueError(f"{folder} holds a different study ({difference}); choose another folder")
        if (folder / ROWS_FILE).exists():
            saved_columns = _read_rows(folder / ROWS_FILE, records)
        _warn_of_lambdas(records.study)
        if records.done.all():
            header, columns = saved, saved_columns
        elif records.done.any():
            header = saved | {"format_version": version}
        if header.get("library_version") != __version__ and not records.done.all():
            if header.get("library_version") not in CONTINUED_VERSIONS:
                raise ValueError(
                    f"{folder} was started with cfmimo-fast {saved.get('library_version')} and this is "
                    f"{__version__}, whose numbers may differ; use that version or another folder"
                )
            header = header | {"continued_with": __version__}
    elif (folder / ROWS_FILE).exists():
        raise ValueError(f"{folder} has a {ROWS_FILE} but no {STUDY_FILE}; choose another folder")
    if in_use := [path for path in (folder / STUDY_FILE, folder / ROWS_FILE) if is_in_use(path)]:
        if records.done.all():
            return columns
        raise PermissionError(f"{in_use[0]} {IN_USE} and run again")
    write_json(folder / STUDY_FILE, header | {"study": description})
    _write_rows(folder / ROWS_FILE, records, columns)  # without the half drop that a kill may have left
    return columns


def _warn_of_lambdas(study: Study) -> None:
    for method in study.recipe.methods:
        if "<lambda>" in method.description().get("function", ""):
            warn_caller(
                f"method {method.label!r} is a lambda, which has no name, so the folder cannot tell whether "
                "its rows came from the same one; define it with def"
            )


def _format_version(study: Study, description: dict[str, Any]) -> int:
    """The oldest version that can hold the study, so that earlier releases read what they can."""
    has_total = any("total_power_limit" in method.options for method in study.recipe.methods)
    if (
        "rate" in study.metrics
        or has_total
        or LATER_POINT_DEFAULTS.keys() & {*study.parameters, *description["scenario"]}
    ):
        return 4
    if tuple(description["power_model"]) != FIRST_MODEL_KEYS or set(study.parameters) & set(POWER_MODEL_KEYS):
        return 3
    return 3 if "proven_best" in study.metrics else 1


def _read_header(path: Path) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        saved = None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ValueError(f"{path} is damaged, or was not written by a sweep; choose another folder")
    if saved.get("format_version") not in range(1, FORMAT_VERSION + 1) or not isinstance(
        saved.get("study"), dict
    ):
        raise ValueError(
            f"{path} has format version {saved.get('format_version')}, "
            f"but cfmimo-fast {__version__} reads versions up to {FORMAT_VERSION}"
        )
    return saved


def _with_defaults(saved: Any, defaults: Any) -> Any:
    if not (isinstance(saved, dict) and isinstance(defaults, dict)):
        return saved
    return defaults | {key: _with_defaults(value, defaults.get(key)) for key, value in saved.items()}


def _difference(saved: Any, asked: Any, place: str = "") -> str | None:
    """The first place where two descriptions differ, in words."""
    if saved == asked:
        return None
    if isinstance(saved, dict) and isinstance(asked, dict):
        key = next(k for k in {**asked, **saved} if k not in saved or k not in asked or saved[k] != asked[k])
        return _difference(saved.get(key, "absent"), asked.get(key, "absent"), f"{place}.{key}".lstrip("."))
    if isinstance(saved, list | dict) or isinstance(asked, list | dict):
        return f"it differs in {place}"
    return f"its {place} is {saved}, not {asked}"


def _read_rows(path: Path, records: Records) -> Columns:
    """Load the finished drops, and return the file's columns."""
    study = records.study
    points = {tuple(map(cell, point)): index for index, point in enumerate(study.points)}
    # Version 0.1 wrote labels as they are, and later ones marked only their beginning.
    methods = {spell(label): i for spell in (cell, csv_cell) for i, label in enumerate(study.labels)}
    width, columns = len(study.parameters), study.columns
    before_version_4 = tuple(name for name in columns if name not in _ADDED_IN_VERSION_4)
    before_version_3 = tuple(name for name in before_version_4 if name != "proven_best")
    headings = {_heading(study, each): each for each in (columns, before_version_4, before_version_3)}
    seen = np.zeros(records.outcomes.shape, dtype=bool)
    with path.open("rb") as file:
        for line_number, line in enumerate(file, start=1):
            if not line.endswith(b"\n") or not line.strip():
                continue  # a kill cut the last line short
            try:
                cells = next(csv.reader([line.decode("utf-8-sig")]))
                if tuple(cells) in headings:
                    columns = headings[tuple(cells)]
                    continue
                number, label, status, *numbers, message = cells[width:]
                index = (
                    points[tuple(cells[:width])],
                    int(number),
                    methods[label if label in methods else plain_text(label)],
                )
                if status not in STATUSES or index[1] < 0:
                    raise ValueError
                figures = {name: _figure(name, text) for name, text in zip(columns, numbers, strict=True)}
                outcome = tuple(Measurement(status, **figures, message=plain_text(message)))
            except (ValueError, KeyError, csv.Error):
                raise ValueError(
                    f"line {line_number} of {path} is not a row of this study; "
                    "delete the line, and its drop is computed again"
                ) from None
            if index[1] >= study.drops:
                raise ValueError(
                    f"{path.parent} holds a different study (it has more drops than {study.drops}); "
                    "ask for at least as many as it has, or choose another folder"
                )
            records.outcomes[index], seen[index] = outcome, True
    records.done[:] = seen.all(axis=-1)
    return columns


def _figure(name: str, text: str) -> Any:
    if name in METRICS:
        return float(text or "nan")
    np.array(text.split(), float)  # which refuses any other text than each user's number
    return text


def _write_rows(path: Path, records: Records, columns: Columns) -> None:
    rows = (
        row
        for point, number in zip(*np.nonzero(records.done), strict=True)
        for row in _rows(records.study, columns, point, number, records.outcomes[point, number].tolist())
    )
    write_csv(path, _heading(records.study, columns), rows)


def _heading(study: Study, columns: Columns) -> tuple[str, ...]:
    return (*study.parameters, "drop", "method", "status", *columns, "message")


def _rows(
    study: Study, columns: Columns, point: int, number: int, outcomes: list[Measurement]
) -> Iterator[list[str]]:
    for method, outcome in zip(study.recipe.methods, map(Measurement._make, outcomes), strict=True):
        figures = (getattr(outcome, name) for name in columns)
        values = (*study.points[point], number, method.label, outcome.status, *figures, outcome.message)
        yield [csv_cell(value) for value in values]
