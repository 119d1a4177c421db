"""What a study's figures share: panels, the styles of curves, and a legend."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._study.keys import SYMBOLS
from .._study.tables import Table, cell, select
from .._util.extras import require
from .canvas import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS_PER_ROW = 3
MOST_LEGEND_ENTRIES = 20
LONGEST_TEXT = 48


def figure_of_panels(titles: list[str], x_label: str, y_label: str) -> tuple["Figure", list["Axes"]]:
    """The panels share their axes."""
    columns = min(len(titles), PANELS_PER_ROW)
    rows = -(-len(titles) // columns)
    figure = new_figure(3.8 + 2.8 * columns, 0.8 + 3.2 * rows)
    for index, title in enumerate(titles):
        first = figure.axes[0] if index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharex=first, sharey=first)
        axes.set(xlabel=x_label, ylabel="" if index % columns else y_label)
        axes.set_title(literal(title), fontsize="medium")
        axes.grid(alpha=0.3)
    return figure, list(figure.axes)


def legend_beside(figure: "Figure", handles: dict[str, Any]) -> None:
    shown = list(handles)[:: -(-len(handles) // MOST_LEGEND_ENTRIES)]
    entries = [handles[name] for name in shown], [literal(name) for name in shown]
    figure.legend(*entries, loc="outside right upper", frameon=False, fontsize="small")


def groups(table: Table, names: list[str]) -> dict[str, Table]:
    """The rows that agree in these columns, under a title."""
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row in range(len(table["method"])):
        rows.setdefault(tuple(table[name][row] for name in names), []).append(row)
    return {
        ", ".join(map(_value_name, names, values)): select(table, chosen) for values, chosen in rows.items()
    }


def _value_name(name: str, value: Any) -> str:
    return str(value) if name == "method" else f"{SYMBOLS.get(name, name)}={cell(value)}"


def literal(text: str) -> str:
    """Short enough to leave room for the curves, and not read as a formula."""
    text = text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "..."
    return text.replace("$", r"\$")


def line_styles(count: int, *, may_coincide: bool) -> list[dict[str, Any]]:
    """Dashes keep a curve visible through another that lies on it."""
    colormaps = require("matplotlib", "plot").colormaps
    few = colormaps["tab10"].colors
    colours = few[:count] if count <= len(few) else colormaps["viridis"](np.linspace(0, 0.9, count))
    dashes = cycle(["-", "--", ":", "-."] if may_coincide else ["-"])
    return [
        {"color": colour, "linestyle": next(dashes), "marker": marker, "markersize": 3.5, "linewidth": 1.3}
        for colour, marker in zip(colours, cycle("os^Dv"))
    ]
