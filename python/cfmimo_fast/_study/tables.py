"""Tables as columns of arrays, and the files that hold them."""

import csv
import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._util.atomic import atomic_path

Table = dict[str, NDArray[Any]]

# Where text begins that a spreadsheet would compute, or that could be taken for such text once it is marked.
# A spreadsheet that splits on another separator than the comma starts a cell there too, even within quotes.
_CELL_START, _BEFORE_FORMULA = r"(?:^|(?<=[;|\t]))", r"""(?=['"\s]*[=+@-])"""
_FORMULA, _MARKED = re.compile(_CELL_START + _BEFORE_FORMULA), re.compile(f"{_CELL_START}'{_BEFORE_FORMULA}")
_NUMBER = re.compile(r"[+-][\d.]+")


def column(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers as a numeric array; anything else as the text that a CSV file would hold."""
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    return np.array([cell(value) for value in values], dtype=object)


def select(table: Table, rows: Any) -> Table:
    return {name: values[rows] for name, values in table.items()}


def concatenate(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def cell(value: Any) -> str:
    """Text that reads back as exactly this value. A missing number is empty."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, list | tuple) or value is None:
        return json.dumps(value)
    return str(value)


def csv_cell(value: Any) -> str:
    """As `cell`, with an apostrophe before text that a spreadsheet would take for a formula."""
    return (
        _FORMULA.sub("'", value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else cell(value)
    )


def plain_text(text: str) -> str:
    """Undo `csv_cell`."""
    return _MARKED.sub("", text)


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_table(path: Path, table: Table) -> None:
    write_csv(path, table, (map(csv_cell, row) for row in zip(*table.values(), strict=True)))


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
